"""Call machine code from Python. Other threads run during the call.

A kernel gets a pointer to one *frame* of 64-bit words. It reads its arguments there, and writes its result over them.
It returns 0, unless there was a fault. The caller for `kernel(array, 0.5)`, with one axis of float64, amounts to this:

    def call(argument0, argument1):
        if not (type(argument0) is np.ndarray and argument0.dtype == np.float64 and ... and type(argument1) is float):
            return OTHER_TYPES
        frame = Frame()  # three words
        struct.pack_into("=Qqd", frame, 0, address_of(argument0), len(argument0), argument1)
        status = function(frame)
        if status:
            raise SemiparseError(message_for(status))
        return struct.unpack_from("=d", frame)[0]
"""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from semiparse.deduction.compiler.bundle import Bundle, address_of
from semiparse.deduction.compiler.faults import message_for
from semiparse.deduction.compiler.types import BOOL, FLOAT, INT, UINT, Array, OutsideSubset, Tuple, Type
from semiparse.errors import SemiparseError

if TYPE_CHECKING:
    from semiparse.deduction.compiler.machine import Loaded

Caller = Callable[..., Any]
OTHER_TYPES = object()
"""What a caller returns for arguments that it was not made for."""

_FORMATS: dict[Type, str] = {BOOL: "?7x", INT: "q", UINT: "Q", FLOAT: "d"}
"""How the module `struct` packs each number into a word. "?7x" is a bool with 7 bytes of padding."""
_CALLER = """
def call({parameters}):
    if not ({tests}):
        return OTHER_TYPES
    frame = Frame()
    pack_into(frame, 0, {words})
    status = function(frame)
    if status:
        raise SemiparseError(message_for(status))
    return {result}
"""


def type_of(argument: object) -> Type:
    """Return the type that an argument has in a kernel."""
    if isinstance(argument, Bundle):
        return argument.type
    if isinstance(argument, np.ndarray) and argument.ndim and not argument.dtype.hasobject:
        return Array(argument.dtype, argument.ndim)
    if isinstance(argument, bool | np.bool_):
        return BOOL
    if isinstance(argument, int | np.integer):
        return UINT if isinstance(argument, np.uint64) else INT
    if isinstance(argument, float):
        return FLOAT
    if isinstance(argument, tuple):
        return Tuple(tuple(map(type_of, argument)))
    raise OutsideSubset(f"a kernel cannot take {argument!r}")


def format_of(result: Type) -> str:
    """Return how a result lies in the frame, as a format of `struct`. That of a tuple is in brackets."""
    if isinstance(result, Tuple):
        return f"({''.join(map(format_of, result.items))})"
    return _FORMATS.get(result, "")


def caller_for(loaded: Loaded, result: str, arguments: Sequence[object], operations: str = "an operation") -> Caller:
    """Return a function that calls a kernel with arguments like these. `result` is as `format_of` gives it.

    `operations` names those that a fault is blamed on.

    Many calls take only a few microseconds. So the function is written out for these arguments, and has no loop.
    """
    source = _CallerSource()
    parameters = [f"argument{position}" for position in range(len(arguments))]
    for parameter, argument in zip(parameters, arguments):
        source.add(parameter, argument)
    given = struct.Struct("=" + source.format)
    returned = struct.Struct("=" + result.strip("()"))
    names: dict[str, Any] = source.names | {
        "__name__": __name__,  # which debuggers and tracers expect of every frame
        "OTHER_TYPES": OTHER_TYPES,
        "SemiparseError": SemiparseError,
        "message_for": partial(message_for, operations=operations),
        "Frame": ctypes.c_int64 * (max(given.size, returned.size) // 8),
        "address_of": address_of,
        "pack_into": given.pack_into,
        "unpack_from": returned.unpack_from,
        "function": ctypes.CFUNCTYPE(ctypes.c_uint8, ctypes.c_void_p)(loaded.entry),
        "loaded": loaded,  # which keeps the code in memory
    }
    if not result:
        value = "None"
    elif result.startswith("("):
        value = "unpack_from(frame)"
    else:
        value = "unpack_from(frame)[0]"
    tests = " and ".join(source.tests) or "True"
    words = ", ".join(source.words)
    exec(_CALLER.format(parameters=", ".join(parameters), tests=tests, words=words, result=value), names)
    return names["call"]


class _CallerSource:
    """The source of a caller, as it is collected: the tests on the arguments, and the words that they become."""

    def __init__(self) -> None:
        self.tests: list[str] = []
        self.words: list[str] = []
        self.format = ""
        self.names: dict[str, Any] = {}

    def add(self, text: str, example: object) -> None:
        """Add the argument for which `text` is the expression."""
        self.tests.append(f"type({text}) is {self._name(type(example))}")
        if isinstance(example, tuple):
            self.tests.append(f"len({text}) == {len(example)}")
            for position, item in enumerate(example):
                self.add(f"{text}[{position}]", item)
        elif isinstance(example, Bundle):
            self.tests.append(f"{text}.signature is {self._name(example.signature)}")
            self.words.append(f"{text}.address")
            self.format += "Q"
        elif isinstance(example, np.ndarray):
            dtype = self._name(example.dtype)
            self.tests.append(f"({text}.dtype is {dtype} or {text}.dtype == {dtype})")
            self.tests.append(f"{text}.ndim == {example.ndim} and {text}.flags.c_contiguous")
            self.words += [f"address_of({text})", f"len({text})"]
            self.words += [f"{text}.shape[{axis}]" for axis in range(1, example.ndim)]
            self.format += "Q" + "q" * example.ndim
        else:
            self.words.append(text)
            self.format += _FORMATS[type_of(example)]

    def _name(self, thing: object) -> str:
        name = f"expected{len(self.names)}"
        self.names[name] = thing
        return name
