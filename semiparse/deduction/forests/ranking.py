"""The edges into a node, best first, in an order that is the same on every back end.

Back ends find edges in different orders, and round their sums differently. So weights that differ only by rounding
are a tie, and a tie goes to the edge whose antecedents sort first.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from semiparse.deduction.chart import Edges

Scores = TypeVar("Scores", float, np.ndarray)
ABSOLUTE_MARGIN = 1e-12
RELATIVE_MARGIN = 1e-14


def tie_margin(score: Scores) -> Scores:
    """By how much rounding may have moved a log weight of this size."""
    return ABSOLUTE_MARGIN + RELATIVE_MARGIN * abs(score)


def rounded(loss: float) -> float:
    """A difference of log weights as a key for an agenda, on which ties must stay ties."""
    return round(loss, 10)


def best_edge(edges: Edges) -> int:
    """The first edge of the ranking, without ranking the others."""
    if len(edges.scores) == 1:
        return 0
    top = edges.scores.item(edges.scores.argmax())
    return _in_order(edges, (edges.scores >= top - tie_margin(top)).nonzero()[0].tolist())[0]


def best_edges(heads: np.ndarray, scores: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the best edge into each of `size` nodes at once, or -1; and whether another edge ties with it.

    Edge n leads into `heads[n]`, and its best derivation has the log weight `scores[n]`.
    """
    top, chosen = np.full(size, -math.inf), np.full(size, -1)
    np.maximum.at(top, heads, scores)
    best = top[heads]
    (near,) = np.nonzero((best > -math.inf) & (scores >= best - 2 * tie_margin(best.clip(-1e300))))
    winners = near[scores[near] == best[near]]
    chosen[heads[winners]] = winners
    return chosen, np.bincount(heads[near], minlength=size) > 1


def _in_order(edges: Edges, tied: list[int]) -> list[int]:
    if edges.canonical or len(tied) == 1:
        return sorted(tied)
    key = edges.key or tuple
    return sorted(tied, key=lambda edge: list(map(key, edges.tails(edge))))


class Ranking:
    """The edges whose weight is not zero. A run of ties is put in order only when one of them is asked for."""

    def __init__(self, edges: Edges):
        self.edges = edges
        order = np.argsort(-edges.scores, kind="stable")[: np.count_nonzero(edges.scores > -math.inf)]
        self.scores = edges.scores[order]
        """The log weight at each rank."""
        self._order: list[int] = order.tolist()
        falls = self.scores[:-1] - self.scores[1:] > tie_margin(self.scores[1:])
        self._runs: list[int] = [0, *(falls.nonzero()[0] + 1).tolist(), len(order)]
        self._settled: set[int] = set()

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, rank: int) -> int:
        run = bisect_right(self._runs, rank)
        if run not in self._settled:
            start, stop = self._runs[run - 1 : run + 1]
            self._order[start:stop] = _in_order(self.edges, self._order[start:stop])
            self._settled.add(run)
        return self._order[rank]

    def __iter__(self) -> Iterator[int]:
        return map(self.__getitem__, range(len(self)))
