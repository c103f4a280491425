"""Call machine code from Python. Arguments are passed as 64-bit words, and other threads run during the call."""

from __future__ import annotations

import ctypes
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from semiparse.deduction.compiler.bundle import Bundle, address_of
from semiparse.deduction.compiler.types import BOOL, FLOAT, INT, UINT, Array, OutsideSubset, Tuple, Type
from semiparse.errors import SemiparseError

if TYPE_CHECKING:
    from semiparse.deduction.compiler.machine import Loaded

_IN_C: dict[str, Any] = {
    BOOL.name: ctypes.c_int64,
    INT.name: ctypes.c_int64,
    UINT.name: ctypes.c_uint64,
    FLOAT.name: ctypes.c_double,
}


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


class Call:
    """The arguments of one call, as words. `signature` stands for their types, and is quicker to find than they are."""

    __slots__ = ("copies", "signature", "words")

    def __init__(self, arguments: Sequence[object]):
        self.words: list[object] = []
        self.signature: list[Hashable] = []
        self.copies: list[tuple[np.ndarray, np.ndarray]] = []
        """Each array that is not contiguous, with the copy that the kernel gets."""
        self._add(arguments)

    def _add(self, arguments: Sequence[Any]) -> None:
        words = self.words
        signature = self.signature
        for argument in arguments:
            kind = type(argument)
            if kind is Bundle:
                words.append(argument.address)
                signature.append(argument.signature)
            elif isinstance(argument, np.ndarray):
                if not argument.flags.c_contiguous:
                    self.copies.append((argument, np.ascontiguousarray(argument)))
                    argument = self.copies[-1][1]
                words += (address_of(argument), *argument.shape)
                signature += (argument.dtype, argument.ndim)
            elif isinstance(argument, tuple):
                signature += (tuple, len(argument))
                self._add(argument)
            else:
                if kind is int and not -0x8000000000000000 <= argument <= 0x7FFFFFFFFFFFFFFF:
                    raise OverflowError(f"{argument} does not fit into the 64 bits that a kernel has for an integer")
                words.append(int(argument) if kind is np.bool_ else argument)
                signature.append(kind)


def described(result: Type) -> str:
    """Return the type of a result as text, for the cache: "None", "int64", or for a tuple "int64,bool,"."""
    if isinstance(result, Tuple):
        return "".join(f"{item}," for item in result.items)
    return str(result)


class Entry:
    """A loaded kernel for arguments of some types. `result` is as `described` gives it."""

    def __init__(self, loaded: Loaded, arguments: Sequence[Type], result: str):
        self._loaded = loaded
        self._fault = ctypes.c_bool.from_address(loaded.fault)
        prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *_words_in_c(Tuple(tuple(arguments))))
        self._function = prototype(loaded.entry)
        self._result = result
        self._numbers = [name for name in result.split(",") if name in _IN_C]
        self._room = ctypes.c_int64 * len(self._numbers)

    def __call__(self, call: Call) -> Any:
        room = self._room()
        self._function(room, *call.words)
        for array, copy in call.copies:
            if array.flags.writeable:
                array[...] = copy
        if self._fault.value:  # it stays set, so no thread can miss it
            raise SemiparseError(
                "an operation of the semiring has failed in compiled code: it raised an exception, or it needed an "
                'integer of more than 64 bits. With backend="interpreter", Python runs it and shows which.'
            )
        if self._result == "None":
            return None
        if self._result == INT.name:
            return room[0]
        numbers = [_IN_C[name].from_buffer(room, 8 * n).value for n, name in enumerate(self._numbers)]
        values = tuple(bool(number) if name == BOOL.name else number for name, number in zip(self._numbers, numbers))
        return values[0] if self._result in _IN_C else values


def _words_in_c(type_: Type) -> list[Any]:
    if isinstance(type_, Tuple):
        return [word for item in type_.items for word in _words_in_c(item)]
    if isinstance(type_, Array):
        return [ctypes.c_void_p] + [ctypes.c_int64] * type_.ndim
    return [_IN_C.get(str(type_), ctypes.c_void_p)]
