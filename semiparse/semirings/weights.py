"""A list of weights, which can be turned into the values of any semiring."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from semiparse.semirings.base import Algebra, Value, array_of, from_log
from semiparse.semirings.standard import Log
from semiparse.semirings.working import MaxLog, MaxReal, Real, from_logs, is_real, is_unweighted


class Weights:
    """Weights as a grammar or a fact gives them."""

    def __init__(self, weights: Sequence[float]):
        self.weights = weights

    @cached_property
    def logs(self) -> np.ndarray:
        """The natural logarithm of each."""
        return np.array([math.log(weight) if weight else -math.inf for weight in self.weights], float)

    def values(self, semiring: Algebra) -> np.ndarray:
        """The value of each in `semiring`."""
        if semiring is Real or semiring is MaxReal:
            return np.array(self.weights, float)
        if semiring is Log or semiring is MaxLog:
            return self.logs
        if is_unweighted(semiring):
            return np.where(np.array(self.weights) > 0, float(semiring.one), float(semiring.zero))
        return array_of(semiring, (semiring.from_weight(w) if w else semiring.zero for w in self.weights))

    def selected(self, origins: np.ndarray, weights: Sequence[float], owners: Sequence[object]) -> Weights:
        """The weights of rules that were made from these: `origins` has the index of each one's source, or -1."""
        return Weights(weights)


class LogWeights(Weights):
    """Weights that are known by their logarithms, as in lattices and in training."""

    def __init__(self, logs: np.ndarray):
        self.logs = logs

    def values(self, semiring: Algebra) -> np.ndarray:
        if is_real(semiring) or is_unweighted(semiring) or semiring is Log or semiring is MaxLog:
            return from_logs(semiring, self.logs)
        return array_of(semiring, (from_log(semiring, log) for log in self.logs.tolist()))

    def selected(self, origins: np.ndarray, weights: Sequence[float], owners: Sequence[object]) -> Weights:
        return LogWeights(np.where(origins >= 0, self.logs[origins], Weights(weights).logs))


Lift = Callable[[Any, float], Value]
"""A user's function from a rule or a fact, and its weight, to a value of their semiring."""


class LiftedWeights(Weights):
    """Weights whose values a user's function gives. `owners` are the rules or facts that they belong to."""

    def __init__(self, weights: Sequence[float], owners: Sequence[object], lift: Lift):
        super().__init__(weights)
        self.owners, self.lift = owners, lift

    def values(self, semiring: Algebra) -> np.ndarray:
        pairs = zip(self.owners, self.weights)
        return array_of(semiring, (self.lift(owner, weight) if weight else semiring.zero for owner, weight in pairs))

    def selected(self, origins: np.ndarray, weights: Sequence[float], owners: Sequence[object]) -> Weights:
        return LiftedWeights(weights, owners, self.lift)


def ones(semiring: Algebra, count: int) -> np.ndarray:
    """An array of the semiring's one."""
    return np.repeat(array_of(semiring, [semiring.one]), count)
