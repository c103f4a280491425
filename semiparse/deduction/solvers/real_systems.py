"""Newton's method for one strongly connected system x = f(x) over the non-negative reals.

The unknowns are kept as logarithms, and each equation is divided by its own unknown, so all errors are relative.

A system is *critical* if the Jacobian of f has the spectral radius 1 at the solution, as for `S -> S S [0.5] | 'a'
[0.5]`. The solution is then a double root. Newton's method finds only half of its digits, and the least rounding
upwards leaves no solution at all. So near that edge we solve another, well-conditioned problem: find the point where
the radius is 1, and see by how much f(x) misses x there. If rounding explains that, the point is the answer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semiparse.deduction.solvers.linear_systems import (
    LARGEST_FACTORED,
    STEPS_FOR_A_JACOBIAN,
    Pattern,
    Slack,
    SparseSolver,
)
from semiparse.deduction.solvers.tolerance import EPSILON, Tolerance
from semiparse.errors import CycleError

_MOST_STEPS = 200
_MOST_STEPS_FROM_A_GUESS = 8
_NEARLY_PROPER = 1e-9
# Where errors grow by less than this factor, rounding in the weights cannot carry a system over the edge.
_FAR_FROM_CRITICAL = 1e6
# A solution further than this from the double root is left as it is, however coarse the weights.
_LARGEST_CORRECTION = 0.01


class Solution(NamedTuple):
    """The least solution of a system."""

    logs: np.ndarray
    critical: bool


@dataclass(frozen=True)
class RealSystem:
    """Term t adds e^`coefficients[t]` times the unknowns `variables[t]` to `heads[t]`. The unknown `size` is 1."""

    size: int
    heads: np.ndarray
    coefficients: np.ndarray
    variables: np.ndarray

    def shares(self, logs: np.ndarray) -> np.ndarray:
        """Each term as a fraction of the unknown that it adds to."""
        return np.asarray(np.exp(self._terms(logs) - logs[self.heads]))

    def solve(self, tolerance: Tolerance) -> Solution | None:
        """The least solution; None if the sum diverges."""
        guessed = self._solution_if_consistent() if self.size > LARGEST_FACTORED else None
        if guessed is not None:
            return Solution(guessed, False)
        logs = None if np.any(self.coefficients == math.inf) else self._best_derivations()
        if logs is None:
            return None
        logs, growth, converged = self._newton(logs)
        if self.variables.shape[1] == 1:
            diverges = not converged or tolerance.covers(1 / growth)
            return None if diverges else Solution(self._exactly_one(logs, growth * self._noise(logs)), False)
        # At a distance d from the edge, the growth is about d^-1/2.
        if tolerance.covers_with_weights(1e-4 / growth**2) and (edge := self._double_root(logs)):
            root, excess = edge
            rounded = tolerance.covers_with_weights(max(0.0, abs(excess) - self._noise(root)))
            if rounded and (excess > 0 or not converged or np.abs(root - logs).max() < _LARGEST_CORRECTION):
                return Solution(self._exactly_one(root, 16 * tolerance.of_sums), True)
            converged = converged and excess < 0
        return Solution(self._exactly_one(logs, growth * self._noise(logs)), False) if converged else None

    def solve_linearised(self, shares: np.ndarray, right_side: np.ndarray, slack: Slack = 1e3) -> np.ndarray:
        """(I - J)^-1 `right_side`, where J is the Jacobian at the point with these shares. NaN if it is singular."""
        return self._pattern.solve(self._entries(shares), right_side, slack)

    def _of_variables(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, 0.0)[self.variables]

    def _terms(self, logs: np.ndarray) -> np.ndarray:
        """ln of each term."""
        padded = np.append(logs, 0.0)
        return np.asarray(self.coefficients + sum(padded[column] for column in self.variables.T))

    @cached_property
    def _occurrences(self) -> tuple[np.ndarray, np.ndarray]:
        """For each place at which an unknown stands in a term: the term, and the unknown."""
        terms, slots = np.nonzero(self.variables < self.size)
        return terms, self.variables[terms, slots]

    @cached_property
    def _pattern(self) -> Pattern:
        """Where I - J has entries."""
        (terms, unknowns), diagonal = self._occurrences, np.arange(self.size)
        return Pattern(self.size, np.append(self.heads[terms], diagonal), np.append(unknowns, diagonal))

    def _entries(self, shares: np.ndarray) -> np.ndarray:
        """The entries of I - J, in the order of `_pattern`."""
        return np.append(-shares[self._occurrences[0]], np.ones(self.size))

    @cached_property
    def _most_terms(self) -> int:
        return int(np.bincount(self.heads).max())

    def _noise(self, logs: np.ndarray) -> float:
        """The rounding error of evaluating the equations once."""
        return 2 * EPSILON * float(2 + np.abs(logs).max() + math.sqrt(self._most_terms))

    def _solution_if_consistent(self) -> np.ndarray | None:
        """Try a short cut for the masses of a probabilistic grammar. Return None if it does not lead to the solution.

        If the grammar is consistent, x = 1 solves nearly every equation. So we start there, and Newton's method needs
        two steps in place of twenty. From that start it could reach any solution, so `_is_least` must then confirm it.
        """
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            totals = np.bincount(self.heads, np.exp(self.coefficients), self.size)
            is_proper = np.abs(totals - 1) < _NEARLY_PROPER
            if is_proper.mean() < 0.5:  # these are no probabilities
                return None
            # A helper may hold only a part of a distribution, as x = 0.1 y + 0.2 z does. Then we guess x = 0.3.
            logs = np.where(is_proper | (totals > 1), 0.0, np.log(totals))
            for _ in range(_MOST_STEPS_FROM_A_GUESS):
                shares = self.shares(logs)
                residual = np.bincount(self.heads, shares, self.size) - 1.0
                if not np.isfinite(residual).all():
                    return None
                solver = SparseSolver(self._pattern.matrix(self._entries(shares)), STEPS_FOR_A_JACOBIAN)
                if np.abs(residual).max() <= self._noise(logs):
                    return logs if _is_least(solver) else None
                step = solver.roughly(residual, 1e-8)  # the next step mends the other half of the digits
                if step is None:
                    return None
                logs = logs + np.log1p(step)  # a step is relative: x becomes x (1 + step)
        return None

    def _best_derivations(self) -> np.ndarray | None:
        """Return the weight of each unknown's best derivation, as a start for Newton's method.

        It is below the solution, but of nearly its scale. It is None if a cycle gains weight with each turn.
        """
        logs = np.full(self.size, -math.inf)
        for _ in range(self.size + 2):
            best = logs.copy()
            np.maximum.at(best, self.heads, self._terms(logs))
            if np.all(np.isfinite(logs) & (best <= logs + 1.0)):
                return best
            if (logs := best).max() > 1e15:
                break
        return None

    def _newton(self, logs: np.ndarray) -> tuple[np.ndarray, float, bool]:
        """Rise to the solution. Returns the last point at which the radius was below 1, the growth there, and
        whether that point is the solution. The growth is the factor by which errors are magnified."""
        last = logs, 1.0
        for _ in range(_MOST_STEPS):
            shares = self.shares(logs)
            residual = np.bincount(self.heads, shares, self.size) - 1.0
            sides = np.column_stack([residual, np.ones(self.size)])
            # Far from the edge a rough step will do, as the next one corrects it, and the growth needs few digits.
            step, growth = self.solve_linearised(shares, sides, (1e8, 1e12) if last[1] < 1e3 else 1e3).T
            if self.size > LARGEST_FACTORED and last[1] < 1e3 and not np.all((growth > 0.5) & (growth < 1e4)):
                step, growth = self.solve_linearised(shares, sides).T
            if not np.all((growth > 0.5) & (growth < 0.25 / EPSILON)):  # the radius has reached 1
                return *last, False
            last = logs, float(growth.max())
            logs = logs + np.log1p(np.maximum(step, -0.5))
            if np.abs(step).max() <= self._noise(logs) * last[1]:
                return logs, last[1], True
        raise CycleError("Newton's method does not converge on a non-linear cycle")

    def _double_root(self, logs: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The point near `logs` where I - J is singular and f(x) = (1 + excess) x, with that excess.

        I - J gets a border of ones, which makes it regular. The bordered systems give its null vectors on both sides,
        and a number `gap` that is zero just where it is singular. Newton's method then drives that to zero too.
        """
        size, everyone = self.size, np.arange(self.size)
        corner = np.append(np.zeros(size), 1.0)
        rows = np.concatenate([self._pattern.rows, everyone, np.full(size, size)])
        columns = np.concatenate([self._pattern.columns, np.full(size, size), everyone])
        bordered, transposed = Pattern(size + 1, rows, columns), Pattern(size + 1, columns, rows)
        for _ in range(40):
            shares = self.shares(logs)
            entries = np.concatenate([self._entries(shares), np.ones(size), np.full(size, 1 / size)])
            residual = np.append(np.bincount(self.heads, shares, size) - 1.0, 0.0)
            solved = bordered.solve(entries, np.column_stack([residual, corner]))
            (step, right), (excess, gap) = solved[:size].T, solved[size]
            left = transposed.solve(entries, corner)[:size]
            weights = left[self.heads] * shares
            bend = self._curvature(weights, right, right)
            if not bend > 0:
                return None
            along = -(gap + self._curvature(weights, step, right)) / bend
            step = step + along * right
            logs = logs + np.log1p(np.clip(step, -0.5, 1.0))
            if np.abs(step).max() < 1e-9:  # the next would be its square
                return (logs, float(excess + along * gap)) if right.min() > -1e-9 else None
        return None

    def _curvature(self, weights: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
        """The second derivative of the terms in two directions, summed with `weights`."""
        a, b = self._of_variables(first), self._of_variables(second)
        return float(weights @ (a.sum(axis=1) * b.sum(axis=1) - (a * b).sum(axis=1)))

    def _exactly_one(self, logs: np.ndarray, doubt: float) -> np.ndarray:
        """A proper system whose solution cannot be told from 1 has the solution 1."""
        totals = np.bincount(self.heads, np.exp(np.minimum(self.coefficients, 1.0)), self.size)
        proper = np.abs(totals - 1.0).max() <= max(self._noise(logs), min(doubt, 1e-12))
        return np.zeros(self.size) if proper and np.abs(logs).max() <= 4 * doubt else logs


def _is_least(identity_less_jacobian: SparseSolver) -> bool:
    """Return whether a solution is surely the least, and far from critical.

    It is the least if the Jacobian J has a spectral radius below 1 there (Booth and Thompson 1973). Any positive g with
    J g < g proves that, so a rough solution of (I - J) g = 1 will do.
    """
    matrix = identity_less_jacobian.matrix
    growth = identity_less_jacobian.roughly(np.ones(matrix.shape[0]), 0.1)
    if growth is None or growth.min() <= 0 or growth.max() > _FAR_FROM_CRITICAL:
        return False
    return bool((matrix @ growth).min() > 0.5)
