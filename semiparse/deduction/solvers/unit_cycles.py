"""Sum the cycles of unit rules ahead of the input, for every kernel.

A unit rule derives one symbol from another in the same cell. Where such rules form a cycle, each symbol on it gets a
second number, its *entry*, to which all other rules add. Gaussian elimination then replaces the cycle by steps without
one: a pass forward over the entries, and a pass back over the symbols themselves. The steps are about as sparse as the
rules, where the table of all sums from one symbol to another would be dense.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from semiparse.deduction.solvers.components import components
from semiparse.deduction.solvers.elimination import factor
from semiparse.deduction.solvers.tolerance import Rounding, Tolerance
from semiparse.semirings.base import Algebra, array_of


class ClosedUnits(NamedTuple):
    """Unit rules without cycles. The symbols keep their numbers, and the entries follow them."""

    cyclic: np.ndarray
    """For each rule, whether it lies on a cycle, and so gives way to the steps."""
    entry: np.ndarray
    """For each symbol, the number to which rules add. It is the symbol's own unless that lies on a cycle."""
    symbol: np.ndarray
    """For each symbol and then each entry, the symbol that it belongs to."""
    component: np.ndarray
    """For each symbol, a number that it shares with the symbols on the same cycles."""
    order: np.ndarray
    """All symbols and entries, each after those that it is derived from."""
    targets: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    """Step n adds `weights[n]` times the value of `sources[n]` to `targets[n]`."""


def close_units(
    size: int, heads: np.ndarray, children: np.ndarray, weights: np.ndarray, semiring: Algebra, rounding: Rounding
) -> ClosedUnits:
    """Close the rules `heads[n] += weights[n] * children[n]` over `size` symbols.

    Raises `CycleError` if there is a cycle that the semiring cannot sum.
    """
    component = components(size, heads, children)
    cyclic = component[heads] == component[children]
    rules = list(zip(heads[cyclic].tolist(), children[cyclic].tolist(), weights[cyclic].tolist()))
    pivots = factor(sorted({head for head, _, _ in rules}), rules, semiring, Tolerance(rounding, rules.__len__))
    eliminated, entry = np.array([pivot.node for pivot in pivots], np.int64), np.arange(size)
    entry[eliminated] = size + np.arange(len(pivots))
    steps = []
    for node, star, lower, upper in pivots:
        steps.append((node, entry.item(node), star))
        steps += [(entry.item(row), entry.item(node), weight) for row, weight in lower]
        steps += [(node, column, weight) for column, weight in upper]
    targets, sources = np.array([step[:2] for step in steps], np.int64).reshape(-1, 2).T
    symbol, turn = np.append(np.arange(size), eliminated), np.append(np.zeros(size, np.int64), np.arange(len(pivots)))
    turn[eliminated] = 2 * len(pivots) - np.arange(len(pivots))
    order, step_weights = np.lexsort((turn, component[symbol])), array_of(semiring, (step[2] for step in steps))
    return ClosedUnits(cyclic, entry, symbol, component, order, targets, sources, step_weights)
