"""Forms a group through PyTorch's store: each rank says where it is, and rank 0 answers with the address at which they meet."""

import contextlib
import json
import os
import secrets
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from torch._C._distributed_c10d import PrefixStore, Store, TCPStore
from torch.distributed import DistBackendError, DistStoreError

from . import _network
from ._handles import GroupHandle, configured_seed_port

_ANY_HOST = ("auto", "0.0.0.0", "::")

# They describe the default group. Another that has to form by itself, beside a default group of Gloo, gets its own.
_OF_DEFAULT_GROUP = ("SPARCML_SEED_NODES", "SPARCML_READY_FILE")


def own_variables() -> dict[str, str]:
    """The runtime reads its environment only once, and the program may have changed it since."""
    return {name: value for name, value in os.environ.items() if name.startswith("SPARCML_") and value}


def join_through(store: Store, rank: int, size: int, timeout: timedelta, is_default_group: bool) -> GroupHandle:
    """By the user's own SPARCML_ variables, with rank 0 as the seed unless they name others."""
    deadline = time.monotonic() + timeout.total_seconds()
    variables = own_variables()
    if not is_default_group:
        variables |= dict.fromkeys(_OF_DEFAULT_GROUP, "")
    if size > 1 and not variables.get("SPARCML_SEED_NODES"):
        seed = _lead(store, size, variables, deadline) if rank == 0 else _follow(store, rank, deadline)
        variables = _variables_for(seed, rank, given=variables)
    return GroupHandle.join(variables | {"SPARCML_RANK": str(rank), "SPARCML_RANKS": str(size)}, deadline - time.monotonic())


# A launcher's store outlives its workers, so it may hold any part of an earlier attempt. Each side therefore reads only keys that contain
# a random word which it has itself just made up: rank 0 the round, and each other rank the key of its answer.


def _lead(store: Store, size: int, given: dict[str, str], deadline: float) -> dict[str, Any]:
    round_ = secrets.token_hex(8)
    store.set("round", round_)
    keys = {rank: f"{round_}/{rank}" for rank in range(1, size)}
    if not _wait_until(lambda: store.check(list(keys.values())), deadline):
        missing = [str(rank) for rank, key in keys.items() if not store.check([key])]
        raise DistStoreError(f"The group did not form within its timeout, for want of rank {', '.join(missing)}.")

    greetings = [json.loads(store.get(key)) for key in keys.values()]
    own_network = _network.identity()
    distant = [greeting["addresses"] for greeting in greetings if greeting["network"] != own_network]
    seed = {"host": _own_host(store, given, distant), "port": _own_port(given), "is_local": not distant, "round": round_}
    seed["token"] = secrets.token_hex(16)
    for greeting in greetings:
        store.set(greeting["answer"], json.dumps(seed))
    return seed


def _follow(store: Store, rank: int, deadline: float) -> dict[str, Any]:
    answer = secrets.token_hex(8)
    greeting = json.dumps({"network": _network.identity(), "addresses": _network.own_addresses(_host_of(store)), "answer": answer})
    greeted: set[str] = set()

    def is_answered() -> bool:
        if store.check(["round"]) and (round_ := store.get("round").decode()) not in greeted:
            greeted.add(round_)
            store.set(f"{round_}/{rank}", greeting)
        return store.check([answer])

    if not _wait_until(is_answered, deadline):
        raise DistStoreError("The group did not form within its timeout: rank 0 has not come, or it waits for another rank.")
    return dict(json.loads(store.get(answer)))


def _wait_until(is_done: Callable[[], bool], deadline: float) -> bool:
    """The longer it has waited, the less often it asks, since thousands of ranks may share the store."""
    start = time.monotonic()
    while not is_done():
        if (now := time.monotonic()) > deadline:
            return False
        time.sleep(min(max(0.002, (now - start) / 20), 1))
    return True


def _variables_for(seed: dict[str, Any], rank: int, given: dict[str, str]) -> dict[str, str]:
    # The store has already decided who belongs to the job, whatever ids their schedulers gave them.
    defaults = {
        "SPARCML_TOKEN": seed["token"],
        "SPARCML_JOB_ID": seed["round"],
        "SPARCML_HOST": "127.0.0.1" if seed["is_local"] else "auto",
    }
    if rank == 0:
        defaults["SPARCML_ADVERTISED_HOST"] = seed["host"]
    host = f"[{seed['host']}]" if ":" in seed["host"] else seed["host"]
    ports = {"SPARCML_SEED_NODES": f"{host}:{seed['port']}", "SPARCML_PORT": str(seed["port"] if rank == 0 else 0)}
    return defaults | given | ports


def _own_host(store: Store, given: dict[str, str], distant: list[list[str]]) -> str:
    """`distant` has the addresses of each rank on another machine."""
    host = given.get("SPARCML_ADVERTISED_HOST") or given.get("SPARCML_HOST", "auto")
    if host not in _ANY_HOST:
        return host
    return _network.address_for(distant[0], _host_of(store)) if distant else "127.0.0.1"


def _own_port(given: dict[str, str]) -> int:
    # A setting that is wrong is left for the join to report, since the other ranks wait for an answer and have the same error to give.
    with contextlib.suppress(DistBackendError, ValueError):
        if (port := configured_seed_port(given)) is not None:
            return port
    return _network.free_port()


def _host_of(store: Store) -> str | None:
    while isinstance(store, PrefixStore):
        store = store.underlying_store
    return store.host if isinstance(store, TCPStore) else None
