"""The passes over the chart of a `Program`, as `bridge.py` needs them."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from semiparse.deduction.chart import FilledChart, Item
from semiparse.deduction.precision import SUMS, first_in_range, log_of
from semiparse.deduction.run import Deduction
from semiparse.nn.bridge import Arrays, Passes
from semiparse.parsing.counts import finite_counts
from semiparse.semirings import Expectation
from semiparse.semirings.base import Algebra
from semiparse.semirings.weights import LogWeights
from semiparse.semirings.working import count_changes, expected, inverse


class ProgramPasses(Passes):
    """The passes for the weight of one item. `scores` has the log weights of the relations that are trained."""

    def __init__(self, deduction: Deduction, root: Item, scores: Mapping[str, LogWeights]):
        self.deduction, self.root, self.scores = deduction.reweighted(scores), root, scores
        self.reads = deduction.plans.reading(root[0])
        self.logs = [
            first_in_range(
                SUMS, lambda semiring: log_of(semiring, self.deduction.chart(semiring, self.reads).value(root))
            )
        ]

    def _zeros(self) -> Arrays:
        return [np.zeros_like(weights.logs) for weights in self.scores.values()]

    def gradient(self, factors: np.ndarray) -> Arrays:
        def counts(semiring: Algebra) -> list[np.ndarray]:
            chart = self.deduction.chart(semiring, self.reads)
            outside = chart.outside(self.root, inverse(semiring, chart.value(self.root)))
            return [expected(semiring, chart.values(name), outside(name)) for name in self.scores]

        return (
            [factors[0] * finite_counts(part) for part in first_in_range(SUMS, counts)] if factors[0] else self._zeros()
        )

    def _along(self, directions: Arrays) -> FilledChart:
        """The chart in `Expectation`, in which only the trained facts add to the mean."""
        weights = {name: LogWeights(given.logs) for name, given in self.deduction.weights.items()}
        for (name, given), direction in zip(self.scores.items(), directions):
            weights[name] = LogWeights(given.logs, given.precision, direction)
        return self.deduction.reweighted(weights).chart(Expectation, self.reads)

    def slopes(self, directions: Arrays) -> np.ndarray:
        slope = self._along(directions).value(self.root)[1] if math.isfinite(self.logs[0]) else 0.0
        return finite_counts(np.array([slope]))

    def curvature(self, factors: np.ndarray, directions: Arrays) -> Arrays:
        if not factors[0]:
            return self._zeros()
        chart = self._along(directions)
        log, mean = finite_counts(np.array(chart.value(self.root))).tolist()
        outside = chart.outside(self.root, (-log, -mean))
        return [factors[0] * finite_counts(count_changes(chart.values(n), outside(n))) for n in self.scores]
