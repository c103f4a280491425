"""The names by which a kernel's object code meets the rest of the process.

LLVM stops the process if it cannot find a name. So each one that a kernel may need is listed here, and is looked up
before any code is loaded.
"""

from __future__ import annotations

import ctypes
import sys

ENTRY = "kernel_entry"

PREFIX = "semiparse_"
MATHEMATICS = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "pow", "ldexp"),
    *("sin", "cos", "tanh", "hypot", "fmod"),
)
"""The functions of C that the translator calls, each with `PREFIX` before its name."""

# LLVM itself may turn a loop into a call, or need one where the processor lacks an instruction.
_CALLED_BY_LLVM = ("memcpy", "memmove", "memset", "floor", "ceil")
_ONLY_ON = {
    "darwin": ("bzero", "memset_pattern16"),
    "win32": ("__chkstk",),  # touches each page of a large stack frame
}


def outside_names(platform: str) -> dict[str, str]:
    """Return each name that object code may need on a platform, with the name that C's libraries have for it."""
    names = {PREFIX + name: name for name in MATHEMATICS}
    return names | {name: name for name in (*_CALLED_BY_LLVM, *_ONLY_ON.get(platform, ()))}


def outside_addresses() -> dict[str, int]:
    """Return the address in this process for each of those names. Raises `OSError` if one is missing."""
    libraries = _libraries()
    addresses = {}
    for name, name_in_c in outside_names(sys.platform).items():
        library = next((library for library in libraries if hasattr(library, name_in_c)), None)
        if library is None:
            raise OSError(f"the C library has no function {name_in_c}")
        addresses[name] = ctypes.cast(library[name_in_c], ctypes.c_void_p).value or 0
    return addresses


def _libraries() -> list[ctypes.CDLL]:
    if sys.platform == "win32":
        return [ctypes.CDLL("ucrtbase"), ctypes.CDLL("ntdll")]
    process = ctypes.CDLL(None)
    if all(hasattr(process, name) for name in MATHEMATICS):
        return [process]
    from ctypes.util import find_library  # slow, and needed only where Python is not linked to the library

    return [process, ctypes.CDLL(find_library("m"))]
