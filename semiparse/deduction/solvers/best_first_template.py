"""Knuth's (1977) generalisation of Dijkstra's algorithm to hyperedges. With equal costs it is a plain agenda."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.compiler.placeholders import inline

# --- kernel ---


@inline
def rise(heap: np.ndarray, places: np.ndarray, costs: np.ndarray, node: int, at: int) -> None:
    """Put a node into the heap, at the place `at` or above."""
    while at and costs[heap[(at - 1) >> 1]] > costs[node]:
        heap[at] = heap[(at - 1) >> 1]
        places[heap[at]], at = at, (at - 1) >> 1
    heap[at], places[node] = node, at


def best_first(
    heads: np.ndarray,
    edge_costs: np.ndarray,
    missing: np.ndarray,
    first_use: np.ndarray,
    uses: np.ndarray,
    costs: np.ndarray,
    best_edges: np.ndarray,
    order: np.ndarray,
    heap: np.ndarray,
    places: np.ndarray,
) -> int:
    """Finish the nodes from the cheapest on, list them in `order`, and return how many there are.

    `missing` counts the unfinished tails of each edge. `places` starts at -1, and is -2 for a finished node.
    """
    size = done = 0
    for node in range(len(costs)):
        if costs[node] < np.inf:
            rise(heap, places, costs, node, size)
            size += 1
    while size:
        node, size, at = heap[0], size - 1, 0
        while 2 * at + 1 < size:
            child = 2 * at + 1 + (2 * at + 2 < size and costs[heap[2 * at + 2]] < costs[heap[2 * at + 1]])
            if costs[heap[child]] >= costs[heap[size]]:
                break
            heap[at] = heap[child]
            places[heap[at]], at = at, child
        rise(heap, places, costs, heap[size], at)
        order[done], places[node], done = node, -2, done + 1
        for use in range(first_use[node], first_use[node + 1]):
            edge = uses[use]
            head = heads[edge]
            edge_costs[edge] += costs[node]
            missing[edge] -= 1
            if not missing[edge] and places[head] != -2 and edge_costs[edge] < costs[head]:
                costs[head], best_edges[head] = edge_costs[edge], edge
                fresh = places[head] < 0
                rise(heap, places, costs, head, size if fresh else places[head])
                size += fresh
    return done
