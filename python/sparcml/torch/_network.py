"""Finds the addresses of this machine that others can reach, with no need for its name to resolve."""

import contextlib
import fcntl
import ipaddress
import os
import socket
import struct
from pathlib import Path

_SIOCGIFADDR = 0x8915
_GLOBAL_SCOPE = "00"
_ANY_PORT = 9


def identity() -> str:
    """The same for processes that share a loopback interface. Containers on one machine share a kernel, and may share a name."""
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text()} {os.stat('/proc/self/ns/net').st_ino}"


def own_addresses(store_host: str | None) -> list[str]:
    """The likeliest come first: those of the interfaces that the user has named for Gloo, and the one that leads to the store."""
    return [*_named_addresses(), *_route_to(store_host), *(address for _, address in _interfaces())]


def address_for(distant: list[str], store_host: str | None) -> str:
    """This machine's address for another, which has given its `own_addresses`."""
    # One that both machines have, as Docker's bridge does, leads to neither.
    own = {address for _, address in _interfaces()}
    routes = [route for address in distant if address not in own for route in _route_to(address)]
    if not (found := [*_named_addresses(), *_route_to(store_host), *routes]):
        raise ValueError(f"This machine has no route to another rank's, at {', '.join(distant) or 'no address'}. Set SPARCML_HOST.")
    return found[0]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _named_addresses() -> list[str]:
    names = os.environ.get("GLOO_SOCKET_IFNAME", "").split(",")
    return [address for name, address in _interfaces() if name in names]


def _route_to(host: str | None) -> list[str]:
    """The address from which this machine reaches that one, unless it has none or it is loopback. Connecting by UDP sends nothing."""
    with contextlib.suppress(OSError):
        family, _, _, _, destination = min(socket.getaddrinfo(host, _ANY_PORT, type=socket.SOCK_DGRAM))
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(destination)
            address = probe.getsockname()[0]
        return [] if ipaddress.ip_address(address).is_loopback else [address]
    return []


def _interfaces() -> list[tuple[str, str]]:
    """Names and addresses, of IPv4 first, without loopback."""
    found = []
    with socket.socket() as asker:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                request = fcntl.ioctl(asker, _SIOCGIFADDR, struct.pack("40s", name.encode()))
                found.append((name, socket.inet_ntoa(request[20:24])))
    with contextlib.suppress(OSError):
        for line in Path("/proc/net/if_inet6").read_text().splitlines():
            address, _, _, scope, _, name = line.split()
            if scope == _GLOBAL_SCOPE:
                found.append((name, str(ipaddress.IPv6Address(int(address, 16)))))
    return [(name, address) for name, address in found if not ipaddress.ip_address(address).is_loopback]
