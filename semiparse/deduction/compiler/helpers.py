"""The functions that a kernel calls, with how each is to be compiled."""

from __future__ import annotations

import types
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Helper:
    """A function in the subset, with its options."""

    function: types.FunctionType
    is_inline: bool = False
    """Whether it is always compiled into its callers. Otherwise LLVM decides."""
    is_finite: bool = False
    """Whether it is promised never to meet NaN, and may reorder its sums."""
    is_checked: bool = False
    """Whether an integer that overflows, or the like, is a fault. Otherwise it is promised not to happen."""
    gives_floats: bool = False
    """Whether it is an operation of a semiring, whose result has the type of its operands."""


@dataclass(frozen=True)
class Foreign:
    """An operation of a semiring that is machine code already.

    It takes a pointer to the floats of both operands, and writes its result over the first. It returns 0 unless it
    has failed.
    """

    address: int
    owner: object = field(compare=False)
    """Keeps that code in memory."""
