"""Loads the .NET runtime that the wheel carries, and binds the functions of its C interface.

Every call through ctypes lets go of the GIL. The runtime is loaded at the first call, so a process may fork freely until then.
"""

import contextlib
import ctypes
import functools
import os
from collections.abc import Callable, Iterator
from ctypes import c_char_p, c_int, c_void_p
from typing import Any

from ._address_space import settings_that_fit
from ._fork import thread_detacher
from ._header import FOLDER, prototype

_GET_FUNCTION_POINTER = 6
_UNMANAGED_CALLERS_ONLY = c_void_p(-1)

_is_forked = False


def is_forked() -> bool:
    """Whether this process is a fork of one that had loaded the runtime. It has none of the runtime's threads, so any call could hang."""
    return _is_forked


@functools.cache
def function(name: str) -> Callable[..., Any]:
    if _is_forked:
        raise RuntimeError("A forked process cannot use SparCML once its parent has. Start it with multiprocessing's 'spawn'.")
    bound: Callable[..., Any] = prototype(name)(_start()(name.encode()))
    return bound


@functools.cache
def _start() -> Callable[[bytes], int]:
    """Returns the interface's `sparcml_finder`."""
    # A debugger's pipes would be left behind, since the runtime never sees the process end.
    settings = {"DOTNET_EnableDiagnostics": "0"} | settings_that_fit()
    host = ctypes.CDLL(str(FOLDER / "libhostfxr.so"))
    program = (c_char_p * 1)(os.fsencode(FOLDER / "SparCml.Interop.dll"))
    context = c_void_p()
    _check(host.hostfxr_initialize_for_dotnet_command_line(1, program, None, ctypes.byref(context)))

    getter = c_void_p()
    with _by_default(settings):
        _check(host.hostfxr_get_runtime_delegate(context, _GET_FUNCTION_POINTER, ctypes.byref(getter)))
    os.register_at_fork(after_in_child=_forget)
    os.register_at_fork(after_in_child=thread_detacher(FOLDER / "libcoreclr.so"))

    get_function = ctypes.CFUNCTYPE(c_int, c_char_p, c_char_p, c_void_p, c_void_p, c_void_p, c_void_p)(getter.value or 0)
    finder = c_void_p()
    _check(get_function(b"SparCml.Interop.Exports, SparCml.Interop", b"Find", _UNMANAGED_CALLERS_ONLY, None, None, ctypes.byref(finder)))
    return ctypes.CFUNCTYPE(c_void_p, c_char_p)(finder.value or 0)


@contextlib.contextmanager
def _by_default(variables: dict[str, str]) -> Iterator[None]:
    """Sets those variables that the user has not, but only for the runtime's start, so that no child process inherits them."""
    unset = variables.keys() - os.environ.keys()
    for name in unset:
        os.putenv(name, variables[name])
    try:
        yield
    finally:
        for name in unset:
            os.unsetenv(name)


def _forget() -> None:
    global _is_forked
    _is_forked = True
    function.cache_clear()


def _check(status: int) -> None:
    if status < 0:
        raise RuntimeError(f"SparCML's .NET runtime failed to start, with status {status & 0xFFFFFFFF:#x}.")
