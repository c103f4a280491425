"""The weights of a form as equations in the user's weights: the map along which trees and gradients go back."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ..deduction.hypergraph import ONE, Hypergraph, initial_values
from ..deduction.precision import SUMS, first_in_range
from ..grammars.form import Form
from ..semirings.base import Algebra, array_of
from ..semirings.working import MaxReal, Real, from_logs, to_logs
from .binarize import binarize


class Equations:
    """Node 1 + r is the weight of the user's rule r. The unknowns follow; `node(s)` is the s-th of them."""

    def __init__(self, weights: int, unknowns: int, heads: Sequence[int], rules: Sequence[int], factors: Sequence[Sequence[int]]):
        """Equation e adds to the unknown heads[e] the weight of rules[e], if not -1, times the unknowns factors[e]."""
        self.first = 1 + weights
        counts = np.fromiter(map(len, factors), np.int64, len(factors))
        tails = np.full((len(heads), 1 + int(counts.max(initial=0))), ONE, np.int64)
        tails[:, 0] = np.array(rules, np.int64) + 1
        tails[:, 1:][np.arange(tails.shape[1] - 1) < counts[:, None]] = np.fromiter(chain(*factors), np.int64) + self.first
        self.graph = Hypergraph(np.array(heads, np.int64) + self.first, tails, self.first, self.first + unknowns)

    def node(self, unknown: int) -> int:
        return self.first + unknown

    def solve(self, weights: np.ndarray, semiring: Algebra, compiled: bool = False) -> np.ndarray:
        values = initial_values(semiring, self.graph.size)
        values[1 : self.first] = weights
        self.graph.solve(values, semiring, compiled)
        return values


def lifted(weights: Sequence[float], semiring: Algebra) -> np.ndarray:
    if semiring is Real or semiring is MaxReal:
        return np.array(weights, float)
    if getattr(semiring, "_unweighted", False):
        return from_logs(semiring, np.where(np.array(weights) > 0, 0.0, -np.inf))
    return array_of(semiring, (semiring.from_weight(weight) if weight else semiring.zero for weight in weights))


def masses(form: Form, weights: Sequence[float], semiring: Algebra) -> np.ndarray:
    """The total weight of all derivations from each symbol."""
    productions = (short := binarize(form, lambda production: len(production.children) > 4)).productions
    columns = [p.head for p in productions], [p.origin.rule for p in productions], [p.children for p in productions]
    equations = Equations(len(weights), len(short.names), *columns)
    return equations.solve(lifted(weights, semiring), semiring)[equations.first :][: len(form.names)]


def log_masses(form: Form, weights: Sequence[float]) -> np.ndarray:
    return first_in_range(SUMS, lambda semiring: to_logs(semiring, masses(form, weights, semiring)))
