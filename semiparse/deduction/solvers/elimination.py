"""Closure of a linear cycle, x = A x + b, by sparse Gaussian elimination with `star` for division (Lehmann 1977).

Nothing is subtracted, so it holds in any semiring, and a cycle that diverges gives infinity, not a negative weight.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from typing import NamedTuple

from semiparse.deduction.solvers.tolerance import Tolerance
from semiparse.semirings.base import Algebra, Value, has_star, same
from semiparse.semirings.working import log_weight_of

MOST_TURNS = 200
"""How often a cycle is iterated before a semiring without `star` is said not to come to rest on it."""


class Pivot(NamedTuple):
    """Going forward, b[row] += weight * b[node] for `lower`. Going back, x[node] = star * b[node] + `upper` . x."""

    node: int
    star: Value
    lower: list[tuple[int, Value]]
    upper: list[tuple[int, Value]]


def factor(
    nodes: Iterable[int], entries: Iterable[tuple[int, int, Value]], semiring: Algebra, tolerance: Tolerance
) -> list[Pivot]:
    """Eliminate `nodes` from the matrix of (row, column, weight), each time the one that fills in least."""
    plus, times = semiring.plus, semiring.times
    rows: dict[int, dict[int, Value]] = {node: {} for node in nodes}
    columns: dict[int, set[int]] = {node: set() for node in rows}
    for r, c, weight in entries:
        rows[r][c] = plus(rows[r][c], weight) if c in rows[r] else weight
        columns[c].add(r)

    queue = [(len(rows[node]) * len(columns[node]), node) for node in rows]
    heapq.heapify(queue)
    pivots = []
    while queue:
        promised, node = heapq.heappop(queue)
        fill = len(rows[node]) * len(columns[node])
        if fill > promised:
            heapq.heappush(queue, (fill, node))
            continue
        row, users = rows.pop(node), columns.pop(node) - {node}
        star = sum_of_turns(row.pop(node), semiring, tolerance) if node in row else semiring.one
        upper = [(c, times(star, weight)) for c, weight in row.items()]
        lower = []
        for c in row:
            columns[c].discard(node)
            columns[c] |= users
        for r in users:
            target = rows[r]
            into = target.pop(node)
            lower.append((r, times(into, star)))
            for c, weight in upper:
                through = times(into, weight)
                target[c] = plus(target[c], through) if c in target else through
        pivots.append(Pivot(node, star, lower, upper))
    return pivots


def sum_of_turns(loop: Value, semiring: Algebra, tolerance: Tolerance) -> Value:
    """Return the sum 1 + w + w^2 + ... for a loop of weight w.

    A weight that differs from 1 by no more than rounding is taken as 1, so the sum diverges and is not merely huge.
    """
    if semiring.idempotent and not has_star(semiring):
        total = semiring.one
        for _ in range(MOST_TURNS):
            if same(total, total := semiring.plus(semiring.one, semiring.times(loop, total))):
                return total
    log = log_weight_of(semiring, loop)
    return semiring.star(semiring.one if log is not None and tolerance.covers(log) else loop)


def substitute(pivots: list[Pivot], constants: list[Value], semiring: Algebra) -> list[Value]:
    """The least x with x = A x + constants, for nodes numbered from 0."""
    plus, times = semiring.plus, semiring.times
    x = list(constants)
    for node, _, lower, _ in pivots:
        for row, weight in lower:
            x[row] = plus(x[row], times(weight, x[node]))
    for node, star, _, upper in reversed(pivots):
        total = times(star, x[node])
        for column, weight in upper:
            total = plus(total, times(weight, x[column]))
        x[node] = total
    return x
