"""The number formats in which the loops compute on behalf of a semiring."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semiparse.deduction.backends.dense.printer import Printer
from semiparse.deduction.compiler.kernels import preamble
from semiparse.semirings import Log, Tropical, Viterbi
from semiparse.semirings.base import Algebra, Semiring, dtype_of
from semiparse.semirings.working import MaxLog, is_real

_UNIT = 256 * math.log(2)
WideFloat = tuple[float, float]


def _add(a: float, b: float) -> float:
    return a + b


class _Highest(MaxLog):
    """`MaxLog` where no value is infinite but zero, so that a product needs no test."""

    _unchecked = (Viterbi.plus, _add)


class _Lowest(Tropical):
    """The same for `Tropical`."""

    _unchecked = (Tropical.plus, _add)


class Wide(Semiring):
    """(m, k) is m * 2^(256 k). It has the range of logarithms, but a sum seldom costs more than one addition.

    A stored m lies within 2^128 of 1, so seven of them can be multiplied before the result is settled again.
    """

    zero, one = (0.0, 0.0), (1.0, 0.0)

    @staticmethod
    def plus(a: WideFloat, b: WideFloat) -> WideFloat:
        if a[1] == b[1] or b[0] == 0.0:
            return a[0] + b[0], a[1]
        if a[0] == 0.0:
            return b
        high, low = (a, b) if a[1] > b[1] else (b, a)
        if high[1] - low[1] == 1.0:
            return high[0] + low[0] * 2.0**-256, high[1]
        return high[0] + math.ldexp(low[0], 256 * int(max(low[1] - high[1], -16.0))), high[1]

    @staticmethod
    def times(a: WideFloat, b: WideFloat) -> WideFloat:
        return a[0] * b[0], a[1] + b[1]


SETTLE = """
@inline
def settled(value):
    size, scale = value
    while size > 2.0**128:
        size, scale = size * 2.0**-256, scale + 1
    while 0 < size < 2.0**-128:
        size, scale = size * 2.0**256, scale - 1
    return size, scale
"""


def _widened(logs: np.ndarray) -> np.ndarray:
    wide, live = np.empty(logs.shape, dtype_of(Wide)), logs > -math.inf
    wide["f1"] = scales = np.rint(np.where(live, logs, 0.0) / _UNIT)
    wide["f0"] = live * np.exp((logs - scales * _UNIT).clip(-_UNIT, _UNIT))  # the clip is for logs past 2^53
    return wide


def _as_logs(wide: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(wide["f0"]) + wide["f1"] * _UNIT)


class Arithmetic(NamedTuple):
    """The semiring that a kernel is compiled with, and how values pass into it and out again."""

    semiring: Algebra
    absorbs: bool
    """Whether its zero may enter any sum or product. A user's operations need not allow that."""
    encode: Callable[[np.ndarray], np.ndarray] = np.asarray
    decode: Callable[[np.ndarray], np.ndarray] = np.asarray

    @property
    def preamble(self) -> str:
        """The text with which a kernel in this format begins."""
        return preamble(self.semiring) + SETTLE * (self.semiring is Wide) + "\n"

    @property
    def printer(self) -> Printer:
        """The printer that knows how values of this format are read, written and tested."""
        if not dtype_of(self.semiring).names:
            return Printer()
        records = Printer(load="load({array}, ({index}))", store="store({array}, ({index}), {value})")
        return replace(records, is_live="{}[0] != 0", settled="settled({})") if self.semiring is Wide else records


def arithmetic_for(semiring: Algebra, finite: bool = True) -> Arithmetic:
    """`finite` says that no fact has an infinite weight."""
    operations = semiring.plus, semiring.times
    if is_real(semiring):
        return Arithmetic(semiring, True)
    if finite and operations == (Log.plus, Log.times):
        return Arithmetic(Wide, True, _widened, _as_logs)
    for bare in (_Highest, _Lowest) if finite else ():
        if operations == (bare.plus, bare.times):
            return Arithmetic(bare, True)
    return Arithmetic(semiring, False)
