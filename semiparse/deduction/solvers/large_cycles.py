"""One large strongly connected component over floats, held in arrays. Small ones are quicker in `newton.py`."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.deduction.solvers import best_first_template
from semiparse.deduction.solvers.evaluation import evaluation_kernel, grouped
from semiparse.deduction.solvers.linear_systems import solve_linear
from semiparse.deduction.solvers.real_systems import RealSystem
from semiparse.deduction.solvers.tolerance import Tolerance
from semiparse.semirings import Log, Probability, Tropical
from semiparse.semirings.base import Algebra, value_on_a_cycle
from semiparse.semirings.ranges import check_no_product_failed
from semiparse.semirings.standard import ROUNDING
from semiparse.semirings.working import MaxLog, MaxReal, Real, from_logs, is_real, is_unweighted, log_product, to_logs

_HUGE_LOG = 1e200  # only a gaining cycle gets this far


def is_built_in(semiring: Algebra) -> bool:
    """Whether the values are floats that stand for weights, so that `LargeCycle` can take them."""
    return semiring in (Real, MaxReal, Log, MaxLog, Tropical) or is_unweighted(semiring)


def _distinct(nodes: np.ndarray) -> np.ndarray:
    """As `np.unique`, which hashes, and so is several times slower."""
    ordered = np.sort(nodes)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])]


class LargeCycle:
    """The edges within one component. `values` has their constant terms, and the values of all that they use."""

    def __init__(self, heads: np.ndarray, tails: np.ndarray, values: np.ndarray, semiring: Algebra):
        self.edges, self.values, self.semiring = (heads, tails), values, semiring
        self.nodes = _distinct(heads)
        self.size = size = len(self.nodes)
        numbers = np.zeros(len(values), np.int32)  # zeros cost nothing until they are touched, and cycles may be many
        numbers[self.nodes] = np.arange(-size, 0)
        self.heads, self.variables = numbers[heads] + size, numbers[tails] + size
        """`size` stands for a tail outside the component."""
        self.constants, self.coefficients = self._logs(values[self.nodes]), np.zeros(len(heads))
        for column, variables in zip(tails.T, self.variables.T):
            factors = np.where(variables == size, self._logs(values[column]), 0.0)
            self.coefficients = log_product(self.coefficients, factors)
        self.degrees = np.count_nonzero(self.variables < size, axis=1)

    def _logs(self, values: np.ndarray) -> np.ndarray:
        if is_real(self.semiring):
            check_no_product_failed(values)
        return -values if self.semiring is Tropical else to_logs(self.semiring, values)

    @cached_property
    def _search(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """ln of the weight of some derivation of each node, its last edge, and the nodes that have any, in order.

        Where no weight exceeds 1, these are the best derivations.
        """
        edges, slots = np.nonzero(self.variables < self.size)
        first_use, uses = grouped(self.variables[edges, slots], self.size)
        costs, edge_costs = (-logs.clip(max=_HUGE_LOG) for logs in (self.constants, self.coefficients))
        best_edges, order, heap, places = np.full((4, self.size), -1)
        search = kernel(preamble(Probability) + template(best_first_template), "best_first")
        counts = np.array(self.degrees, np.int64)
        found = search(self.heads, edge_costs, counts, first_use, edges[uses], costs, best_edges, order, heap, places)
        return -costs, best_edges, order[:found]

    def live_edges(self) -> np.ndarray:
        """For each edge, whether none of its factors is zero."""
        live = self.coefficients > -math.inf
        if self.degrees.max() == 1 and live.all():  # then any node leads to all
            return np.asarray(live & (self.constants.max() > -math.inf))
        return np.asarray(live & np.append(self._search[0] > -math.inf, True)[self.variables].all(axis=1))

    def solve(self, tolerance: Tolerance) -> None:
        """Complete `values` in place. All edges must be live."""
        semiring, infinity = self.semiring, -math.inf if self.semiring is Tropical else math.inf
        if (always := value_on_a_cycle(semiring)) is not None:
            self.values[self.nodes] = always
        elif math.inf in (self.constants.max(), self.coefficients.max()):
            self.values[self.nodes] = infinity
        elif semiring.idempotent:
            if not self._find_best():
                self.values[self.nodes] = infinity
        else:
            logs = self._sums(tolerance)
            self.values[self.nodes] = infinity if logs is None else from_logs(semiring, logs)

    def _find_best(self) -> bool:
        """Best first, and then, if a weight exceeds 1, rounds of Bellman and Ford. False if a cycle gains."""
        (heads, tails), (_, best_edges, order) = self.edges, self._search
        evaluate, chosen = evaluation_kernel(self.semiring), best_edges[order]
        evaluate(heads[chosen[chosen >= 0]], tails[chosen[chosen >= 0]], self.values)
        if self.coefficients.max() <= 0 and (self.degrees.max() == 1 or self.constants.max() <= 0):
            return True
        ranks = np.empty(self.size, np.int64)
        ranks[order] = np.arange(self.size)
        in_order = np.argsort(ranks[self.heads], kind="stable")
        heads, tails, before = heads[in_order], tails[in_order], self._logs(self.values[self.nodes])
        for _ in range(self.size + 1):
            evaluate(heads, tails, self.values)
            after = self._logs(self.values[self.nodes])
            if after.max() > _HUGE_LOG:
                return False
            if np.all(after - before <= ROUNDING * (1 + np.abs(after))):  # a cycle of weight 1 may gain by rounding
                return True
            before = after
        return False

    def _sums(self, tolerance: Tolerance) -> np.ndarray | None:
        variables = np.sort(self.variables, axis=1)[:, : self.degrees.max()]
        if variables.shape[1] == 1:
            system = self.heads, variables[:, 0], self.coefficients, self.constants
            return solve_linear(*system, lambda: self._search[0], tolerance)
        heads, padding = (
            np.append(np.arange(self.size), self.heads),
            np.full((self.size, variables.shape[1]), self.size),
        )
        logs = np.append(self.constants, self.coefficients)
        solution = RealSystem(self.size, heads, logs, np.vstack([padding, variables])).solve(tolerance)
        return solution and solution.logs
