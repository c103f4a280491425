"""How near to the edge of diverging a cycle must be to count as on it.

Weights are rounded, and so is every sum over them. So a cycle that is meant to weigh exactly 1, or a system that is
meant to have a double root, arrives a little to one side, and the side would decide between a number and infinity.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

EPSILON = 2.0**-52
_LEAST_TERMS = 16
_WIDEST_OF_WEIGHTS = 0.02
_WIDEST = 1e-6  # no tolerance for float64 is wider, so further from the edge the terms need not be counted


class Rounding(NamedTuple):
    """What has happened to the weights of a system before it is solved."""

    terms: int = 0
    """How many terms were summed to make them."""
    precision: float = 0.0
    """The machine epsilon of the float type that they come from, if that is narrower than float64."""


EXACT = Rounding()


@dataclass(frozen=True)
class Tolerance:
    """The tolerance for one cycle. `count_terms` is slow, and is called only when the answer may depend on it."""

    rounding: Rounding
    count_terms: Callable[[], int]
    most_terms: float = math.inf
    """A bound on that count."""

    @cached_property
    def _terms(self) -> int:
        return self.rounding.terms + self.count_terms()

    @property
    def of_sums(self) -> float:
        """The relative error that float64 arithmetic may have left."""
        return min(_WIDEST, EPSILON * (_LEAST_TERMS + self._terms))

    def covers(self, distance: float) -> bool:
        """Whether float64 arithmetic alone may have put a cycle this far from the edge."""
        widest = min(_WIDEST, EPSILON * (_LEAST_TERMS + self.rounding.terms + self.most_terms))
        return abs(distance) <= widest and abs(distance) <= self.of_sums

    def covers_with_weights(self, distance: float) -> bool:
        """The same, with the error of the weights themselves added."""
        if not self.rounding.precision or abs(distance) > _WIDEST_OF_WEIGHTS + _WIDEST:
            return self.covers(distance)
        # The weights may come from a softmax, whose sum runs in eight lanes or more.
        of_weights = min(_WIDEST_OF_WEIGHTS, self.rounding.precision * (_LEAST_TERMS + self._terms / 8))
        return abs(distance) <= of_weights + self.of_sums
