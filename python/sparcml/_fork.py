"""Lets a forked process exit, although it has a copy of the .NET runtime without the runtime's threads.

A thread that has called the runtime takes leave of it as it exits, under a lock. If another thread held that lock at the moment of the
fork, the child waits for it for ever. The runtime has no call by which a thread leaves sooner. So the child clears its thread's variables
of the runtime, which makes it a thread that has never called it.
"""

import ctypes
import struct
from collections.abc import Callable
from pathlib import Path

_RTLD_DI_TLS_DATA = 10
_PT_TLS = 7

# Of a 64-bit ELF file: where its segments' headers lie, their size and their count; and a segment's type, stored size and whole size.
_FILE_HEADER = struct.Struct("<32xQ14xHH")
_SEGMENT_HEADER = struct.Struct("<I28xQQ")


def thread_detacher(library: Path) -> Callable[[], None]:
    """Returns a function for the child, which takes no lock and reads no file. The runtime's library is loaded already."""
    start, end = _zeroed_thread_variables(library)
    handle = ctypes.c_void_p(ctypes.CDLL(str(library))._handle)
    dlinfo = ctypes.CDLL("libdl.so.2").dlinfo

    def detach() -> None:
        variables = ctypes.c_void_p()
        if dlinfo(handle, _RTLD_DI_TLS_DATA, ctypes.byref(variables)) == 0 and variables.value:
            ctypes.memset(variables.value + start, 0, end - start)

    return detach


def _zeroed_thread_variables(library: Path) -> tuple[int, int]:
    """The range, within a thread's variables of that library, that a new thread starts with as zeros."""
    with library.open("rb") as file:
        first, size, count = _FILE_HEADER.unpack(file.read(_FILE_HEADER.size))
        file.seek(first)
        segments = [_SEGMENT_HEADER.unpack_from(file.read(size)) for _ in range(count)]
    return next((stored, whole) for kind, stored, whole in segments if kind == _PT_TLS)
