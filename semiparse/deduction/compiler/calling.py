"""Call machine code from Python. Other threads run during the call.

A kernel gets a pointer to one *frame* of 64-bit words. It reads its arguments there, and writes its result over them.
"""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from semiparse.deduction.compiler.bundle import Bundle, address_of
from semiparse.deduction.compiler.types import BOOL, FLOAT, INT, UINT, Array, OutsideSubset, Tuple, Type
from semiparse.errors import SemiparseError

if TYPE_CHECKING:
    from semiparse.deduction.compiler.machine import Loaded

Caller = Callable[..., Any]
OTHER_TYPES = object()
"""What a caller returns for arguments that it was not made for."""

_FORMATS: dict[Type, str] = {BOOL: "?7x", INT: "q", UINT: "Q", FLOAT: "d"}  # those of the module `struct`
_CALLER = """
def call({parameters}):
    if not ({tests}):
        return OTHER_TYPES
    frame = Frame()
    pack_into(frame, 0, {words})
    function(frame)
    if fault.value:
        raise Fault(FAULT)
    return {result}
"""
_FAULT = (
    "an operation of the semiring has failed in compiled code: it raised an exception, or it needed an integer of more "
    'than 64 bits. With backend="interpreter", Python runs it and shows which.'
)


class Fault(SemiparseError):
    """Compiled code has come to a place where Python would have raised, or would have needed more than 64 bits."""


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


def caller_for(loaded: Loaded, result: str, arguments: Sequence[object]) -> Caller:
    """Return a function that calls a kernel with arguments like these. `result` is as `format_of` gives it.

    Many calls take only a few microseconds. So the function is written out for these arguments, and has no loop.
    """
    frame = _Frame()
    parameters = [f"argument{position}" for position in range(len(arguments))]
    for parameter, argument in zip(parameters, arguments):
        frame.add(parameter, argument)
    given = struct.Struct("=" + frame.format)
    returned = struct.Struct("=" + result.strip("()"))
    names: dict[str, Any] = frame.names | {
        "__name__": __name__,  # which debuggers and tracers expect of every frame
        "OTHER_TYPES": OTHER_TYPES,
        "Fault": Fault,
        "FAULT": _FAULT,
        "Frame": ctypes.c_int64 * (max(given.size, returned.size) // 8),
        "address_of": address_of,
        "pack_into": given.pack_into,
        "unpack_from": returned.unpack_from,
        "function": ctypes.CFUNCTYPE(None, ctypes.c_void_p)(loaded.entry),
        "fault": ctypes.c_bool.from_address(loaded.fault),  # it stays set, so that no thread can miss it
        "loaded": loaded,  # which keeps the code in memory
    }
    value = "None" if not result else "unpack_from(frame)" if result.startswith("(") else "unpack_from(frame)[0]"
    tests = " and ".join(frame.tests) or "True"
    words = ", ".join(frame.words)
    exec(_CALLER.format(parameters=", ".join(parameters), tests=tests, words=words, result=value), names)
    return names["call"]


class _Frame:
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


def with_copies(call: Callable[..., Any], arguments: Sequence[object]) -> Any:
    """Make a call with a copy of each array that is not contiguous, and write back what the kernel has changed."""
    copies = [np.ascontiguousarray(argument) if is_scattered(argument) else argument for argument in arguments]
    result = call(*copies)
    for argument, copy in zip(arguments, copies):
        if isinstance(argument, np.ndarray) and copy is not argument and argument.flags.writeable:
            argument[...] = copy
    return result


def is_scattered(argument: object) -> bool:
    """Return whether an argument is an array that a kernel cannot take as it lies in memory."""
    return isinstance(argument, np.ndarray) and not argument.flags.c_contiguous
