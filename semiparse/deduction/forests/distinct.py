"""The best derivations that differ in some respect, such as their strings.

An agenda holds derivations of nodes, ordered by the best whole derivation that could use them (Pauls and Klein 2009).
A node keeps one derivation for each signature, so spurious ambiguity costs nothing, and cycles need no care.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import count, product
from typing import Any, NamedTuple

from semiparse.deduction.chart import Edges, ForestNode
from semiparse.deduction.forests.ranking import Ranking, rounded
from semiparse.deduction.forests.search import Choice, Forest, Proof

Signature = Any
"""Whatever hashable value tells two derivations apart."""


class _Partial(NamedTuple):
    """A derivation of one node."""

    loss: float
    """Its log weight below that of its node's best."""
    signature: Signature
    choice: Choice
    children: tuple[_Partial, ...]


def best_distinct(
    forest: Forest,
    root: ForestNode,
    sign: Callable[[Choice, list[Signature]], Signature],
    enough: Callable[[Signature, int], bool],
) -> Iterator[Proof]:
    """The best derivation of `root` for each signature, best first.

    `sign` computes a signature from the children's. `enough(signature, n)` says that n of its kind will do.
    """
    agenda: list[tuple[float, int, int, Any]] = []  # (loss at the root, 0 for a derivation or 1 for an edge, turn, it)
    turn = count()
    distance: dict[Hashable, float] = {}
    found: dict[Hashable, dict[Hashable, _Partial]] = defaultdict(dict)
    users: dict[Hashable, list[tuple[Choice, float, int]]] = defaultdict(list)

    def offer(choice: Choice, slack: float, options: list[Iterable[_Partial]]) -> None:
        for children in product(*options):
            loss = slack + sum(child.loss for child in children)
            heapq.heappush(agenda, (rounded(distance[choice.node] + loss), 0, next(turn), (loss, choice, children)))

    def offer_next_edge(node: ForestNode, into: Edges, order: Iterator[int], top: float) -> None:
        edge = next(order, None)
        if edge is not None:
            slack = top - into.scores.item(edge)
            heapq.heappush(agenda, (rounded(distance[node] + slack), 1, -next(turn), (node, into, order, top, edge)))

    def visit(node: ForestNode, loss: float) -> None:
        distance[node], into = loss, forest(node)
        if into is None:
            offer(Choice(node, -1, ()), 0.0, [])
        else:
            offer_next_edge(node, into, iter(Ranking(into)), float(into.scores.max()))

    visit(root, 0.0)
    while agenda:
        _, is_edge, _, entry = heapq.heappop(agenda)
        if is_edge:
            node, into, order, top, edge = entry
            offer_next_edge(node, into, order, top)
            choice, slack = Choice(node, edge, into.tails(edge)), top - into.scores.item(edge)
            for position, tail in enumerate(choice.tails):
                users[tail].append((choice, slack, position))
                if tail not in distance:
                    visit(tail, distance[node] + slack)
            offer(choice, slack, [found[tail].values() for tail in choice.tails])
            continue
        loss, choice, children = entry
        signature, known = sign(choice, [child.signature for child in children]), found[choice.node]
        if signature in known or enough(signature, len(known)):
            continue
        partial = known[signature] = _Partial(loss, signature, choice, children)
        if choice.node == root:
            yield _flattened(partial)
        for user, slack, position in users[choice.node]:
            offer(user, slack, [[partial] if n == position else found[t].values() for n, t in enumerate(user.tails)])


def _flattened(root: _Partial) -> Proof:
    proof, pending = [], [root]
    while pending:
        partial = pending.pop()
        proof.append(partial.choice)
        pending.extend(reversed(partial.children))
    return proof
