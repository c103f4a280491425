"""The functions that a kernel calls, with how each is to be compiled."""

from __future__ import annotations

from dataclasses import dataclass, field
from types import FunctionType


@dataclass(frozen=True)
class Helper:
    """A function in the subset, with its options."""

    function: FunctionType
    is_inline: bool = False
    """Whether it is always compiled into its callers. Otherwise LLVM decides."""
    fast_math: bool = False
    """Whether LLVM may reorder its sums and assume that no float is NaN. Infinities are still allowed."""
    checks_integers: bool = False
    """Whether an integer that overflows, or the like, is a fault. Otherwise it is promised not to happen."""
    uses_numpy: bool = False
    """Whether it is a user's function that uses NumPy, so that in Python its bools may be NumPy's."""
    has_short_loops: bool = False
    """Whether its loops take few turns, so that their last vector is best masked, and not done a number at a time."""
    gives_floats: bool = False
    """Whether its result is converted to floats like its first argument, so that `return 0` in `plus` gives 0.0."""


@dataclass(frozen=True)
class Foreign:
    """An operation of a semiring that is machine code already.

    It takes a pointer to the floats of both operands, and writes its result over the first. It returns 0 unless it
    has failed.
    """

    address: int
    owner: object = field(compare=False)
    """Keeps that code in memory."""
