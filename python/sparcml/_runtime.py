"""Loads the .NET runtime that the wheel carries, and binds the C interface in `src/SparCml.Interop`.

Every call through ctypes lets go of the GIL. The runtime is loaded at the first call, so a process may fork freely until then.
"""

import ctypes
import functools
import os
from collections.abc import Callable
from ctypes import c_char_p, c_double, c_int, c_int64, c_void_p
from pathlib import Path
from typing import Any

from ._fork import thread_detacher

_FOLDER = Path(__file__).with_name("runtime")
_GET_FUNCTION_POINTER = 6
_UNMANAGED_CALLERS_ONLY = c_void_p(-1)

# Each function's class in C#, its result and its arguments. Handles and addresses are pointers.
_SIGNATURES: dict[str, tuple[str, Any, list[Any]]] = {
    "Wait": ("Tasks", c_int, [c_void_p, c_int]),
    "Describe": ("Tasks", c_int, [c_void_p, c_void_p, c_int]),
    "Free": ("Tasks", None, [c_void_p]),
    "Join": ("Groups", c_void_p, [c_char_p]),
    "SubGroup": ("Groups", c_void_p, [c_void_p, c_void_p, c_int64, c_char_p]),
    "SetTimeout": ("Groups", c_void_p, [c_void_p, c_double]),
    "Report": ("Groups", c_void_p, [c_void_p]),
    "Regroup": ("Groups", c_void_p, [c_void_p, c_int64]),
    "Leave": ("Groups", c_void_p, [c_void_p]),
    "Barrier": ("Collectives", c_void_p, [c_void_p, c_double]),
    "AllReduce": ("Collectives", c_void_p, [c_void_p, c_void_p, c_int64, c_int, c_int]),
    "Reduce": ("Collectives", c_void_p, [c_void_p, c_void_p, c_int64, c_int, c_int, c_int]),
    "ReduceScatter": ("Collectives", c_void_p, [c_void_p, c_void_p, c_void_p, c_int64, c_int, c_int]),
    "AllReduceRows": ("Collectives", c_void_p, [c_void_p, c_void_p, c_void_p, c_int64, c_int64, c_int64, c_int, c_int]),
    "HoldRows": ("Collectives", c_void_p, [c_void_p, c_void_p, c_void_p, c_int64, c_int64, c_int64, c_int, c_int]),
    "StartHeldRows": ("Collectives", None, []),
    "CountRows": ("Collectives", c_int64, [c_void_p]),
    "CopyRows": ("Collectives", c_void_p, [c_void_p, c_void_p, c_void_p]),
    "Broadcast": ("Collectives", c_void_p, [c_void_p, c_void_p, c_int64, c_int]),
    "AllGather": ("Collectives", c_void_p, [c_void_p, c_void_p, c_void_p, c_int64]),
    "AllToAll": ("Collectives", c_void_p, [c_void_p, c_void_p, c_void_p]),
    "CreateFeedback": ("Compressors", c_void_p, [c_void_p, c_void_p, c_int64, c_int, c_int, c_int64]),
    "StepFeedback": ("Compressors", c_void_p, [c_void_p, c_void_p, c_int64]),
    "ReadResidual": ("Compressors", c_void_p, [c_void_p, c_int64, c_void_p, c_int64]),
    "CreateOuter": ("Compressors", c_void_p, [c_void_p, c_void_p, c_int64, c_int, c_int, c_int, c_double, c_double]),
    "CountStep": ("Compressors", c_int, [c_void_p]),
    "StepOuter": ("Compressors", c_void_p, [c_void_p, c_void_p, c_int64, c_int]),
    "SaveOuter": ("Compressors", c_void_p, [c_void_p, c_void_p, c_int64]),
    "LoadOuter": ("Compressors", c_void_p, [c_void_p, c_void_p, c_int64]),
}

_is_forked = False


def is_forked() -> bool:
    """Whether this process is a fork of one that had loaded the runtime. It has none of the runtime's threads, so any call could hang."""
    return _is_forked


@functools.cache
def function(name: str) -> Callable[..., Any]:
    if _is_forked:
        raise RuntimeError("A forked process cannot use SparCML once its parent has. Start it with multiprocessing's 'spawn'.")
    owner, result, arguments = _SIGNATURES[name]
    pointer = c_void_p()
    type_name = f"SparCml.Interop.{owner}, SparCml.Interop".encode()
    _check(_start()(type_name, name.encode(), _UNMANAGED_CALLERS_ONLY, None, None, ctypes.byref(pointer)), f"find {name}")
    return ctypes.CFUNCTYPE(result, *arguments)(pointer.value or 0)


@functools.cache
def _start() -> Callable[..., int]:
    """Returns the runtime's `get_function_pointer`."""
    library = _FOLDER / "libhostfxr.so"
    if not library.exists():
        raise RuntimeError(f"There is no {library}. SparCML runs on Linux, from a package that `pip install ./python` has built.")
    host = ctypes.CDLL(str(library))
    program = (c_char_p * 1)(os.fsencode(_FOLDER / "SparCml.Interop.dll"))
    context = c_void_p()
    _check(host.hostfxr_initialize_for_dotnet_command_line(1, program, None, ctypes.byref(context)), "start")

    # A debugger's pipes would be left behind, since the runtime never sees the process end.
    os.putenv("DOTNET_EnableDiagnostics", os.environ.get("DOTNET_EnableDiagnostics", "0"))  # noqa: SIM112
    getter = c_void_p()
    status = host.hostfxr_get_runtime_delegate(context, _GET_FUNCTION_POINTER, ctypes.byref(getter))
    if "DOTNET_EnableDiagnostics" not in os.environ:
        os.unsetenv("DOTNET_EnableDiagnostics")
    _check(status, "start")

    os.register_at_fork(after_in_child=_forget)
    os.register_at_fork(after_in_child=thread_detacher(_FOLDER / "libcoreclr.so"))
    return ctypes.CFUNCTYPE(c_int, c_char_p, c_char_p, c_void_p, c_void_p, c_void_p, c_void_p)(getter.value or 0)


def _forget() -> None:
    global _is_forked
    _is_forked = True
    function.cache_clear()


def _check(status: int, action: str) -> None:
    if status < 0:
        raise RuntimeError(f"SparCML's .NET runtime failed to {action}, with status {status & 0xFFFFFFFF:#x}.")
