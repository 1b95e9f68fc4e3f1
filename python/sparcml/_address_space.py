"""Fits the .NET runtime under `ulimit -v`, which schedulers set. By itself it reserves most of the limit, and aborts when that is gone."""

import ctypes
import resource
from pathlib import Path

# A test runs three ranks with a little more than this. With less, a clear error is better than the risk of an abort.
_LEAST_BYTES = 1 << 30
_M_ARENA_MAX = -8


def settings_that_fit() -> dict[str, str]:
    """The runtime's variables for what is left of the limit; none if there is no limit."""
    limit_bytes, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit_bytes == resource.RLIM_INFINITY:
        return {}
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    free_bytes = limit_bytes - used_bytes
    if free_bytes < _LEAST_BYTES:
        raise RuntimeError(
            f"SparCML needs {_LEAST_BYTES >> 20} MiB of address space, and the limit (ulimit -v) leaves {max(0, free_bytes) >> 20}."
        )

    # The C library reserves 64 MiB for each new thread that allocates, and the runtime has dozens of threads.
    ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
    heap_bytes = free_bytes // 4
    # Keeping code apart from writable memory maps it twice, in a range of its own.
    return {"DOTNET_GCHeapHardLimit": f"{heap_bytes:x}", "DOTNET_GCRegionRange": f"{heap_bytes:x}", "DOTNET_EnableWriteXorExecute": "0"}
