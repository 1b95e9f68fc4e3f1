"""Finds the oldest Linux that a folder's programs run on, as the platform tag of PEP 600."""

import platform
import re
from pathlib import Path

_ELF = b"\x7fELF"
_GLIBC_VERSION = re.compile(rb"\0GLIBC_2\.(\d+)")


def platform_tag(folder: Path) -> str:
    """Microsoft's runtime needs only glibc and the C++ library of its time. One that a distribution has built may need more."""
    programs = [content for path in folder.iterdir() if path.is_file() and (content := path.read_bytes()).startswith(_ELF)]
    versions = [int(minor) for program in programs for minor in _GLIBC_VERSION.findall(program)]
    links_to_more = any(re.search(rb"\0lib(brotli\w+|unwind[\w-]*|z)\.so\.\d\0", program) for program in programs)
    if not versions or links_to_more:
        return f"linux_{platform.machine()}"
    return f"manylinux_2_{max(versions)}_{platform.machine()}"
