"""Pass arrays that are not contiguous in memory, such as one column of a matrix. A kernel takes copies of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from semiparse.deduction.compiler.bundle import Bundle, address_of
from semiparse.deduction.compiler.types import OutsideSubset


def is_scattered(argument: object) -> bool:
    """Return whether an argument is an array that a kernel cannot take as it lies in memory."""
    return isinstance(argument, np.ndarray) and not argument.flags.c_contiguous


def with_copies(call: Callable[..., Any], arguments: Sequence[object]) -> Any:
    """Make a call with a copy of each scattered array, and then write each copy back.

    An array that is passed twice gets one copy. Any other overlap is lost in a copy, so it is an error for the kernel
    to change an array that overlaps with another.
    """
    copies: dict[object, _Copy] = {}
    passed = list(arguments)
    for position, argument in enumerate(arguments):
        if isinstance(argument, np.ndarray) and is_scattered(argument):
            view = _view_of(argument)
            if view not in copies:
                copies[view] = _Copy(argument, arguments)
            passed[position] = copies[view].contiguous
    result = call(*passed)
    for copy in copies.values():
        copy.write_back()
    return result


class _Copy:
    """A contiguous copy of one of the arguments of a call."""

    def __init__(self, original: np.ndarray, arguments: Sequence[object]):
        self.original = original
        self.contiguous = np.ascontiguousarray(original)
        near = [other for other in _arrays_in(arguments) if np.may_share_memory(original, other)]
        overlaps = any(_view_of(other) != _view_of(original) and np.shares_memory(original, other) for other in near)
        self.must_remain = original.tobytes() if overlaps else None

    def write_back(self) -> None:
        if self.must_remain is None:
            if self.original.flags.writeable:
                self.original[...] = self.contiguous
        elif not self.must_remain == self.original.tobytes() == self.contiguous.tobytes():
            raise OutsideSubset("a kernel has changed an array that is not contiguous, and that overlaps with another")


def _view_of(array: np.ndarray) -> object:
    """Return what two arrays have in common if they show the same elements in the same way."""
    return address_of(array), array.shape, array.strides, array.dtype


def _arrays_in(arguments: Sequence[object]) -> Iterator[np.ndarray]:
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield argument
        elif isinstance(argument, Bundle):
            yield from _arrays_in(argument.fields)
        elif isinstance(argument, tuple):
            yield from _arrays_in(argument)
