"""Tell whether the derivations of a forest can be listed, without listing them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from semiparse.deduction.chart import ForestNode
from semiparse.deduction.forests.search import Forest


def has_more_derivations(forest: Forest, root: ForestNode, most: int) -> bool:
    """Return whether a node has more than `most` derivations. It has infinitely many if it can reach a cycle."""
    counts: dict[ForestNode, int] = {}

    def count(node: ForestNode) -> Iterator[ForestNode]:
        """Yield each node whose count is needed first, and then record the count of this one."""
        edges = forest(node)
        if edges is None:
            counts[node] = 1
            return
        total = 0
        for edge in np.flatnonzero(edges.scores > -math.inf).tolist():
            tails = edges.tails(edge)
            yield from (tail for tail in tails if tail not in counts)
            total += math.prod(counts[tail] for tail in tails)
        counts[node] = total

    open_nodes = {root: count(root)}  # a stack, as a forest may be too deep for recursion
    while open_nodes:
        node = next(reversed(open_nodes))
        needed = next(open_nodes[node], None)
        if needed is None:
            del open_nodes[node]
            if counts[node] > most:
                return True
        elif needed in open_nodes:
            return True
        else:
            open_nodes[needed] = count(needed)
    return False
