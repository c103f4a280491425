"""The least solution of one strongly connected system of polynomial equations.

Newton's method for semirings is due to Esparza, Kiefer and Luttenberger (2010), "Newtonian Program Analysis".
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from semiparse.deduction.solvers.elimination import factor, substitute
from semiparse.errors import CycleError
from semiparse.semirings.base import Algebra, Semiring, Value, dtype_of, has_star, name_of, value_on_a_cycle
from semiparse.semirings.standard import Log
from semiparse.semirings.working import OutOfRange, Real, from_logs, is_real, to_logs

_MAX_STEPS = 200
_EPSILON = 2.0**-52


class Monomial(NamedTuple):
    """One term of the equation for `head`: a coefficient times some variables."""

    head: int
    coefficient: Value
    variables: tuple[int, ...]


def least_solution(constants: list[Value], monomials: list[Monomial], semiring: Algebra) -> list[Value]:
    """Solve x[h] = constants[h] + the monomials of h. Every variable must be non-zero and depend on every other."""
    size = len(constants)
    if (always := value_on_a_cycle(semiring)) is not None:
        return [always] * size
    linear = all(len(m.variables) == 1 for m in monomials)
    if semiring in (Real, Log) and (not linear or size > 24):
        return _newton_in_logs(constants, monomials, semiring)
    if semiring.idempotent and (settled := _iterate(constants, monomials, semiring)):
        return settled
    if linear:
        entries = [(head, variables[0], coefficient) for head, coefficient, variables in monomials]
        return substitute(factor(range(size), entries, semiring), constants, semiring)
    return _newton(constants, monomials, semiring)


def _iterate(constants: list[Value], monomials: list[Monomial], semiring: Algebra) -> list[Value] | None:
    """Apply the equations until nothing changes; None if that takes long enough to be worth a closure."""
    plus, times = semiring.plus, semiring.times
    x = list(constants)
    for _ in range(min(len(x) + 2, 40) if has_star(semiring) else len(x) + _MAX_STEPS):
        before = list(x)
        for head, product, variables in monomials:
            for variable in variables:
                product = times(product, x[variable])
            x[head] = plus(x[head], product)
        if x == before:
            return x
    return None


def _newton(constants: list[Value], monomials: list[Monomial], semiring: Algebra) -> list[Value]:
    plus, times, zero = semiring.plus, semiring.times, semiring.zero
    # Exact values double in length with each step, and reach an irrational limit in none.
    exact = dtype_of(semiring).hasobject and semiring.close is Semiring.close and not semiring.idempotent
    x, residual = [zero] * len(constants), constants
    for _ in range(10 if exact else _MAX_STEPS):
        jacobian = [
            (head, variable, weight)
            for head, coefficient, variables in monomials
            for n, variable in enumerate(variables)
            if (weight := reduce(times, [x[v] for v in variables[:n] + variables[n + 1 :]], coefficient)) != zero
        ]
        step = substitute(factor(range(len(x)), jacobian, semiring), residual, semiring)
        moved = list(map(plus, x, step))
        if all(map(semiring.close, x, moved)):
            return moved
        # What the linearisation missed: the terms that hold two steps or more.
        residual = [zero] * len(x)
        for head, coefficient, variables in monomials:
            none, one, more = coefficient, zero, zero
            for v in variables:
                more = plus(times(more, moved[v]), times(one, step[v]))
                one = plus(times(one, x[v]), times(none, step[v]))
                none = times(none, x[v])
            residual[head] = plus(residual[head], more)
        x = moved
    if is_real(semiring) and any(map(math.isnan, x)):
        raise OutOfRange
    raise CycleError(f"Newton's method does not converge on a non-linear cycle in {name_of(semiring)}")


def _newton_in_logs(constants: list[float], monomials: list[Monomial], semiring: Algebra) -> list[float]:
    size = len(constants)
    degree = max(len(m.variables) for m in monomials)
    padding = (size,) * degree  # a variable fixed at ln 1
    heads = np.array([*range(size), *(m.head for m in monomials)])
    variables = np.array([padding] * size + [(m.variables + padding)[:degree] for m in monomials])
    coefficients = to_logs(semiring, np.array([*constants, *(m.coefficient for m in monomials)]))
    if np.isnan(coefficients).any():
        raise OutOfRange
    solution = None if np.any(coefficients == math.inf) else _solve_in_logs(size, heads, coefficients, variables)
    return [math.inf] * size if solution is None else list(from_logs(semiring, solution).tolist())


def _solve_in_logs(size: int, heads: np.ndarray, coefficients: np.ndarray, variables: np.ndarray) -> np.ndarray | None:
    """ln of the solution, or None if it diverges. Each equation is divided by its variable, so errors are relative."""
    x = np.append(np.full(size, -math.inf), 0.0)
    for _ in range(size + 2):  # start from the best derivations, which are nearly the right scale
        best = x.copy()
        np.maximum.at(best, heads, coefficients + x[variables].sum(axis=1))
        settled = bool(np.all(np.isfinite(x) & (best <= x + 1.0)))
        x = best
        if settled or x.max() > 1e15:
            break
    if not settled:
        return None

    terms, slots = np.nonzero(variables < size)
    for _ in range(_MAX_STEPS):
        shares = np.exp(coefficients + x[variables].sum(axis=1) - x[heads])
        residual = np.bincount(heads, shares, size) - 1.0
        noise = 2 * _EPSILON * (2 + np.abs(x).max() + math.sqrt(np.bincount(heads).max()))
        right_sides = np.column_stack([residual, np.ones(size)])
        step, growth = _solve_linear(size, heads[terms], variables[terms, slots], shares[terms], right_sides).T
        if not np.all((growth > 0.5) & (growth < 0.25 / _EPSILON)):  # the Jacobian's spectral radius has reached 1
            return None
        x[:size] += np.log1p(np.maximum(step, -0.5))
        doubt = noise * growth.max()
        if np.abs(step).max() <= doubt:
            if doubt > 1e-5:  # rounding decides the answer: the system is on the edge of diverging
                return None
            # On the edge of consistency Newton gains only half the digits; but there the answer is exactly 1.
            proper = np.abs(np.bincount(heads, np.exp(np.minimum(coefficients, 1.0)), size) - 1.0).max() <= noise
            return np.zeros(size) if proper and np.abs(x).max() <= 4 * doubt else x[:size]
    raise CycleError("Newton's method does not converge on a non-linear cycle")


def _solve_linear(size: int, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(I - A)^-1 b, or NaN if there is no inverse."""
    try:
        if size <= 200:
            matrix = np.eye(size)
            np.subtract.at(matrix, (rows, columns), weights)
            return np.linalg.solve(matrix, b)
        from scipy.sparse import csc_matrix, identity
        from scipy.sparse.linalg import splu

        sparse = identity(size, format="csc") - csc_matrix((weights, (rows, columns)), shape=(size, size))
        return np.asarray(splu(sparse, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(b))
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(b.shape, math.nan)
