"""The weights of a form as equations in the user's weights: the map along which trees and gradients go back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from semiparse.deduction.chart import Edges
from semiparse.deduction.precision import SUMS, first_in_range
from semiparse.deduction.solvers.hypergraph import ONE, Hypergraph, initial_values
from semiparse.deduction.solvers.tolerance import Rounding
from semiparse.semirings.base import Algebra
from semiparse.semirings.working import expected, from_logs, to_logs


class Equations:
    """Polynomial equations over the user's weights. Node 1 + r is the weight of rule r, and the unknowns follow."""

    def __init__(
        self, weights: int, unknowns: int, heads: Sequence[int], rules: Sequence[int], factors: Sequence[Sequence[int]]
    ):
        """Equation e adds to the unknown heads[e] the weight of rules[e], if not -1, times the unknowns factors[e]."""
        self.first = 1 + weights
        counts = np.fromiter(map(len, factors), np.int64, len(factors))
        tails = np.full((len(heads), 1 + int(counts.max(initial=0))), ONE, np.int64)
        tails[:, 0] = np.array(rules, np.int64) + 1
        tails[:, 1:][np.arange(tails.shape[1] - 1) < counts[:, None]] = (
            np.fromiter(chain(*factors), np.int64) + self.first
        )
        self.graph = Hypergraph(np.array(heads, np.int64) + self.first, tails, self.first, self.first + unknowns)

    def solve(
        self, weights: np.ndarray, semiring: Algebra, compiled: bool = False, precision: float = 0.0
    ) -> np.ndarray:
        """The value of each node in the least solution, given the values of the weights."""
        values = initial_values(semiring, self.graph.size)
        values[1 : self.first] = weights
        self.graph.solve(values, semiring, compiled, Rounding(precision=precision))
        return values

    def edges(self, node: int, values: np.ndarray, semiring: Algebra) -> Edges:
        """The equations of `node`. The antecedents of each are its `Use`, then its unknowns."""
        found, scores = self.graph.incoming(node, values, semiring)
        return Edges(scores, lambda edge: self.antecedents(found.item(edge)), canonical=True)

    def antecedents(self, equation: int) -> list[Use | Unknown]:
        """The choice of an equation, then the unknowns that it multiplies."""
        tails = self.graph.tails[equation, 1:].tolist()
        return [Use(self, equation, None), *[Unknown(self, tail) for tail in tails if tail != ONE]]

    def weight_counts(self, counts: np.ndarray, solved: Callable[[Algebra], np.ndarray], compiled: bool) -> np.ndarray:
        """How often each weight is used, given how often each node is. `solved` gives the values in a semiring."""

        def backward(semiring: Algebra) -> np.ndarray:
            values, used = solved(semiring), counts > 0
            seeds = np.full(len(values), -np.inf)
            seeds[used] = np.log(counts[used]) - to_logs(semiring, values[used])
            outside = self.graph.outside(values, from_logs(semiring, seeds), semiring, compiled)
            return expected(semiring, values[1 : self.first], outside[1 : self.first])

        return first_in_range(SUMS, backward)


class Unknown(NamedTuple):
    """A node of some equations, in a forest."""

    equations: Equations
    node: int


class Use(NamedTuple):
    """A leaf of a forest: the choice of one equation."""

    equations: Equations
    equation: int
    padding: None  # so that it never equals an Unknown
