"""Best and sampled derivations, read top-down from a chart whose inside weights are known."""

from __future__ import annotations

import heapq
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice, takewhile
from typing import NamedTuple, TypeVar

import numpy as np

from semiparse.deduction.chart import Edges, ForestNode
from semiparse.deduction.forests.ranking import Ranking, best_edge, rounded
from semiparse.limits import Limits, Tally

Forest = Callable[[ForestNode], Edges | None]
"""The edges into a node, or None at a leaf."""

T = TypeVar("T")
_Open = tuple[ForestNode, "_Open"] | None  # a linked list of nodes
_NEARLY_BEST = 1e-10  # where the best edge leads round a cycle of weight 1, one this near must lead out
BYTES_A_STEP = 400
"""What one node of a derivation takes, in the search and in the tree that is made of it."""
BYTES_IN_A_GRAPH = 600
"""What a node or a link of a forest takes in networkx."""


class Choice(NamedTuple):
    """The edge that a derivation takes into one node."""

    node: ForestNode
    edge: int
    tails: Sequence[ForestNode]


Proof = list[Choice]
"""A derivation in pre-order. A leaf has edge -1."""


def fold(proof: Proof, combine: Callable[[Choice, list[T]], T]) -> T:
    """Evaluate a derivation bottom-up, without recursion."""
    stack: list[T] = []
    for choice in reversed(proof):
        stack.append(combine(choice, [stack.pop() for _ in choice.tails]))
    return stack[0]


class _Memo(dict[ForestNode, Edges | None]):
    """The edges into each node, found once."""

    def __init__(self, forest: Forest):
        self.forest = forest

    def __missing__(self, node: ForestNode) -> Edges | None:
        edges = self[node] = self.forest(node)
        return edges


def best_first(forest: Forest, root: ForestNode, tally: Tally | None = None) -> Iterator[tuple[float, Proof]]:
    """Each derivation once, with its log weight relative to the best. The chart must hold Viterbi weights.

    This is Lawler's (1972) scheme. A candidate follows an earlier derivation up to some node, takes the next best
    edge there, and the best edge everywhere after; its weight is known before it is built. Cycles need no care.
    `tally` counts their memory, as even one derivation may be exponentially larger than its chart.
    """
    edges = _Memo(forest)
    best: dict[ForestNode, Choice] = {}
    rankings: dict[ForestNode, tuple[list[int], Iterator[int]]] = {}

    def edge_at(rank: int, node: ForestNode, into: Edges) -> int | None:
        """The edge that `_choose_best` took comes first, which on a cycle may be out of turn."""
        if node not in rankings:
            first = best[node].edge
            rankings[node] = [first], (edge for edge in Ranking(into) if edge != first)
        known, rest = rankings[node]
        known += islice(rest, max(0, rank + 1 - len(known)))
        return known[rank] if rank < len(known) else None

    tiebreak = count(1)
    # (rounded loss, tiebreak, loss, the earlier derivation, where to leave it, the rank to take there, the open nodes)
    queue: list[tuple[float, int, float, Proof, int, int, _Open]] = [(0.0, 0, 0.0, [], 0, 0, (root, None))]
    while queue:
        _, _, loss, earlier, at, rank, pending = heapq.heappop(queue)
        proof, branches = earlier[:at], []
        if tally:
            tally.hold(BYTES_A_STEP * at)
        while pending:
            node, rest = pending
            if node not in best:
                _choose_best(node, edges, best)
            choice, into = best[node], edges[node]
            if into is not None and len(into.scores) > 1:
                if rank:
                    edge = rankings[node][0][rank]
                    choice = Choice(node, edge, into.tails(edge))
                branches.append((len(proof), rank + 1, pending, into))
            proof.append(choice)
            if tally:
                tally.hold(BYTES_A_STEP)
            for tail in reversed(choice.tails):
                rest = (tail, rest)
            pending, rank = rest, 0
        yield -loss, proof
        for at, rank, pending, into in branches:
            if (other := edge_at(rank, pending[0], into)) is not None:
                total = loss + max(0.0, into.scores.item(proof[at].edge) - into.scores.item(other))
                heapq.heappush(queue, (rounded(total), next(tiebreak), total, proof, at, rank, pending))


def _choose_best(root: ForestNode, edges: _Memo, best: dict[ForestNode, Choice]) -> None:
    """Give `root` and what it needs a best edge each, such that they form no loop even where a cycle weighs 1."""

    def attempt(node: ForestNode) -> Iterator[ForestNode]:
        into = edges[node]
        if into is None:
            best[node] = Choice(node, -1, ())
            return
        for edge in _best_edges(into):
            tails = into.tails(edge)
            for tail in tails:
                if edges[tail] is None:
                    best[tail] = Choice(tail, -1, ())
                elif tail not in best and tail not in open_nodes and tail not in failed:
                    yield tail
                if tail not in best:
                    break
            else:
                best[node] = Choice(node, edge, tails)
                failed.clear()
                return
        failed.add(node)

    failed: set[ForestNode] = set()
    open_nodes = {root: attempt(root)}
    stack = [root]
    while stack:
        needed = next(open_nodes[stack[-1]], None)
        if needed is None:
            del open_nodes[stack.pop()]
        else:
            open_nodes[needed] = attempt(needed)
            stack.append(needed)


def _best_edges(into: Edges) -> Iterator[int]:
    yield (first := best_edge(into))
    top = into.scores.item(first)
    floor = top - _NEARLY_BEST * max(1.0, abs(top))
    yield from takewhile(lambda edge: into.scores[edge] >= floor, (edge for edge in Ranking(into) if edge != first))


def samples(forest: Forest, root: ForestNode, random: np.random.Generator, limits: Limits) -> Iterator[Proof]:
    """Derivations drawn in proportion to their weight. The chart must hold sums."""
    edges = _Memo(forest)
    cumulative: dict[ForestNode, tuple[Ranking, list[float]]] = {}
    while True:
        proof, pending = [], [root]
        while pending:
            node = pending.pop()
            into = edges[node]
            if into is None:
                proof.append(Choice(node, -1, ()))
                continue
            if node not in cumulative:
                ranking = Ranking(into)
                cumulative[node] = ranking, np.cumsum(np.exp(ranking.scores - ranking.scores[0])).tolist()
            ranking, sums = cumulative[node]
            edge = ranking[bisect_right(sums, random.random() * sums[-1], hi=len(sums) - 1)]
            proof.append(Choice(node, edge, into.tails(edge)))
            pending.extend(reversed(proof[-1].tails))
            limits.check("max_sample_size", len(proof), "the size of a sampled derivation")
        yield proof
