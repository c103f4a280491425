"""Large sparse systems x = A x + b over the non-negative reals, solved so that each unknown is right to rounding.

A Krylov method is quick where the graph is well connected, and there an LU factorisation would fill in. Where paths are
long and the unknowns differ widely, it is the other way round. So the first is tried for a while, and is believed only
if every equation then holds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np

from semiparse.deduction.solvers.tolerance import EPSILON, Tolerance
from semiparse.errors import CycleError

_KRYLOV_STEPS, _REFINEMENTS, _POWER_STEPS = 100, 6, 1000
STEPS_FOR_A_JACOBIAN = 400
"""Newton's method would need a factorisation at each step, so for its systems the Krylov method is tried for longer."""
_SAFE = 1e280
_MOST_SCALINGS = 200
_LARGEST_DENSE, LARGEST_FACTORED = 200, 1000
Slack = float | tuple[float, ...]
"""By what factor a solution may be worse than rounding; for several right sides, one for all or one for each."""


class SparseSolver:
    """Solves M x = b for a square sparse matrix M and many b."""

    def __init__(self, matrix: Any, krylov_steps: int = _KRYLOV_STEPS):
        self.krylov_steps = krylov_steps
        self.matrix, self.sizes = matrix.tocsr(), abs(matrix).tocsr()
        self.noise = EPSILON * (16 + 4 * np.sqrt(np.diff(self.matrix.indptr)))

    def iterated(self, b: np.ndarray, slack: float = 1.0, overall: bool = False) -> np.ndarray | None:
        """The solution by BiCGSTAB; None unless each equation soon holds to within `slack` times its rounding.

        With `overall`, that is the rounding of the largest equation, as suits unknowns that are all of one scale.
        """
        x, residual = np.zeros(len(b)), b
        for _ in range(_REFINEMENTS):
            if (step := self.roughly(residual, 1e-15 * slack)) is None:
                return None
            x += step
            residual = b - self.matrix @ x
            rounding = self.noise * (self.sizes @ np.abs(x) + np.abs(b))
            excess = np.abs(residual) - slack * (rounding.max() if overall else rounding)
            if excess.max() <= 0:
                return x
            residual[np.abs(residual) <= rounding / 8] = 0.0  # or the large equations' noise would drown the small
        return None

    def roughly(self, b: np.ndarray, accuracy: float) -> np.ndarray | None:
        """Return a solution whose residual is below `accuracy` times the largest entry of `b`, or None.

        This is BiCGSTAB (van der Vorst 1992). SciPy's takes b as the shadow vector, and so breaks down if b is sparse.
        """
        scale = np.abs(b).max() or 1.0
        x, residual, shadow = np.zeros(len(b)), b / scale, np.random.default_rng(0).random(len(b))
        direction, rho = residual.copy(), shadow @ residual
        with np.errstate(all="ignore"):
            for _ in range(self.krylov_steps):
                if not (error := math.sqrt(residual @ residual)) > accuracy:
                    return x * scale if error <= accuracy else None
                moved = self.matrix @ direction
                alpha = rho / (shadow @ moved)
                residual -= alpha * moved
                bent = self.matrix @ residual
                omega = (bent @ residual) / (bent @ bent or 1.0)
                x += alpha * direction + omega * residual
                residual -= omega * bent
                before, rho = rho, shadow @ residual
                direction = residual + (rho / before) * (alpha / omega) * (direction - omega * moved)
        return None

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        try:
            return splu(self.matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        except RuntimeError:
            return None

    def factored(self, b: np.ndarray) -> np.ndarray:
        """The solution by LU with pivots on the diagonal; NaN if there is none."""
        return np.asarray(self._factors.solve(b)) if self._factors else np.full(b.shape, math.nan)


class Pattern:
    """The places of the entries of square matrices that differ only in their values. Entries at one place add up."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray):
        self.size, self.rows, self.columns = size, rows, columns

    @cached_property
    def _compressed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The number of each entry's place, the column of each place, and the first place of each row."""
        places, numbers = np.unique(self.rows.astype(np.int64) * self.size + self.columns, return_inverse=True)
        firsts = places.searchsorted(np.arange(self.size + 1) * self.size)
        return numbers, (places % self.size).astype(np.int32), firsts

    def matrix(self, entries: np.ndarray) -> Any:
        """Return the sparse matrix with these entries."""
        from scipy.sparse import csr_matrix

        numbers, columns, firsts = self._compressed
        return csr_matrix((np.bincount(numbers, entries), columns, firsts), shape=(self.size, self.size))

    def solve(self, entries: np.ndarray, b: np.ndarray, slack: Slack = 1e3) -> np.ndarray:
        """A^-1 b for the matrix A with these entries; NaN if there is no inverse.

        A large system is solved by iteration if that soon comes within `slack` times the rounding error.
        """
        size = self.size
        try:
            if size <= _LARGEST_DENSE:
                dense = np.bincount(self.rows * size + self.columns, entries, size * size)
                return np.linalg.solve(dense.reshape(size, size), b)
            from scipy.sparse.linalg import splu

            matrix = self.matrix(entries)
            if size > LARGEST_FACTORED:
                solver, sides = SparseSolver(matrix, STEPS_FOR_A_JACOBIAN), b.reshape(size, -1).T
                slacks = np.broadcast_to(slack, len(sides))
                found = [solver.iterated(side, own, overall=True) for side, own in zip(sides, slacks)]
                if not any(x is None for x in found):
                    return np.column_stack(cast(list[np.ndarray], found)).reshape(b.shape)
            return np.asarray(splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-4).solve(b))
        except (np.linalg.LinAlgError, RuntimeError):
            return np.full(b.shape, math.nan)


def solve_linear(
    rows: np.ndarray,
    columns: np.ndarray,
    coefficients: np.ndarray,
    constants: np.ndarray,
    lower_bound: Callable[[], np.ndarray],
    tolerance: Tolerance,
) -> np.ndarray | None:
    """The least x, or None if the sum diverges. A is strongly connected, and all numbers are logarithms.

    `lower_bound` gives the weight of some path to each unknown, by which they are scaled if floats cannot hold them.
    Where that is too far below the sum, they are scaled by the last solution.
    """
    from scipy.sparse import csr_matrix, identity

    size = len(constants)
    shares, reached = [0.0, 1.0, 0.5], np.zeros(size)  # a share of the lower bound, or with 0 the scales reached
    for attempt, share in enumerate(shares):
        scales = share * lower_bound() if share else reached
        scales = scales + (constants - scales).max()
        logs = coefficients + scales[columns] - scales[rows]
        if logs.max() > math.log(_SAFE):
            continue
        a, b = csr_matrix((np.exp(logs), (rows, columns)), shape=(size, size)), np.exp(constants - scales)
        solver = SparseSolver(identity(size) - a)
        x = solver.iterated(b)
        if x is None and _surely_diverges(a, tolerance):
            return None
        growth = None if x is None else solver.iterated(x, slack=1e6)
        if x is None or growth is None:
            growth = solver.factored(x := solver.factored(b))
        if np.any(x < 0) or np.any(growth < 0) or (np.isnan(x).all() and not attempt):
            return None
        if x.min() > 1 / _SAFE and growth.max() < _SAFE:
            return None if tolerance.covers((x / growth).min()) else np.log(x) + scales
        if not share and growth.max() < _SAFE and len(shares) < _MOST_SCALINGS:
            reached = scales + np.log(x.clip(1 / _SAFE))  # only underflow, so one more round reaches further
            shares.append(0.0)
    raise CycleError("the weights within one cycle are too far apart for its sum to be found")


def _surely_diverges(a: Any, tolerance: Tolerance) -> bool:
    """Look for a vector that no turn round the cycles makes smaller (Collatz and Wielandt)."""
    if a.sum(axis=0).max() < 1 - 1e-6 or a.sum(axis=1).max() < 1 - 1e-6:
        return False
    vector = np.ones(a.shape[0])
    for _ in range(_POWER_STEPS):
        ratios = (after := a @ vector) / vector
        if ratios.min() >= 1 or tolerance.covers(1 - ratios.min()):
            return True
        vector = (after + vector) / (after + vector).max()
        if ratios.max() < 1 or not vector.min() > 1 / _SAFE:
            break
    return False
