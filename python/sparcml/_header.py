"""Reads the C interface from `sparcml.h`, which is its one declaration."""

import ctypes
import functools
import re
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).with_name("runtime")

_FUNCTION = re.compile(r"^typedef (\w+) sparcml_([A-Z]\w+)\(([^)]*)\);", re.MULTILINE)
_CONSTANT = re.compile(r"\bSPARCML_(\w+) = (-?\d+)")
_SCALARS = {"void": None, "int": ctypes.c_int, "int64_t": ctypes.c_int64, "double": ctypes.c_double}


def prototype(name: str) -> Any:
    """The ctypes class of a function."""
    result, parameters = _functions()[name]
    arguments = [] if parameters == "void" else [_type_of(re.sub(r"\w+$", "", each).strip()) for each in parameters.split(",")]
    return ctypes.CFUNCTYPE(_type_of(result), *arguments)


@functools.cache
def constant(name: str) -> int:
    return _constants()[name]


@functools.cache
def _functions() -> dict[str, tuple[str, str]]:
    return {name: (result, parameters) for result, name, parameters in _FUNCTION.findall(_text())}


@functools.cache
def _constants() -> dict[str, int]:
    return {name: int(number) for name, number in _CONSTANT.findall(_text())}


def _text() -> str:
    header = FOLDER / "sparcml.h"
    if not header.exists():
        raise RuntimeError(f"There is no {header}. SparCML runs on Linux, from a package that `pip install ./python` has built.")
    return header.read_text()


def _type_of(c_type: str) -> Any:
    if c_type == "const char *":
        return ctypes.c_char_p
    is_address = c_type.endswith("*") or c_type.startswith("sparcml_")
    return ctypes.c_void_p if is_address else _SCALARS[c_type]
