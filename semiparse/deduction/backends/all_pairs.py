"""Sum the paths between all pairs of nodes, by the algorithm of Floyd, Warshall and Kleene."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.chart import FactRows
from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.deduction.solvers import all_pairs_template
from semiparse.deduction.solvers.elimination import sum_of_turns
from semiparse.deduction.solvers.tolerance import Rounding, Tolerance
from semiparse.semirings.base import Algebra, zeros
from semiparse.semirings.ranges import check_no_product_failed


def all_pairs_source(semiring: Algebra) -> str:
    """Return the Python that is compiled."""
    return preamble(semiring) + template(all_pairs_template)


def _as_matrix(nodes: np.ndarray, edges: FactRows, weights: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Write the weights of the edges into a square matrix that has none yet, and return it."""
    if edges.shape:
        sources, targets = edges.shape
        matrix[:sources, :targets] = weights.reshape(edges.shape)
    elif edges.mask is not None:
        sources, targets = edges.mask.shape
        matrix[:sources, :targets][edges.mask] = weights
    else:
        matrix[tuple(nodes.searchsorted(edges.args.T))] = weights
    return matrix


def _as_pairs(nodes: np.ndarray, has_path: np.ndarray) -> FactRows:
    if np.array_equal(nodes, np.arange(len(nodes))):
        return FactRows.where(has_path)
    return FactRows(nodes[np.argwhere(has_path)])


def connected_pairs(nodes: np.ndarray, edges: FactRows) -> FactRows:
    """Return the pairs that `all_paths` does. This needs no weights and no compiler, as each row is a set of bits."""
    size = len(nodes)
    has_edge = _as_matrix(nodes, edges, np.ones(len(edges), bool), np.zeros((size, size), bool))
    reached = np.packbits(has_edge, axis=1, bitorder="little")
    for node in range(size):
        byte, bit = divmod(node, 8)
        leads_here = (reached[:, byte] & (1 << bit)) != 0
        reached[leads_here] |= reached[node]
    return _as_pairs(nodes, np.unpackbits(reached, axis=1, count=size, bitorder="little").astype(bool))


def all_paths(
    nodes: np.ndarray, edges: FactRows, weights: np.ndarray, semiring: Algebra, rounding: Rounding
) -> tuple[FactRows, np.ndarray]:
    """Return the pairs that paths of one edge or more connect, and their sums. A value must be a single float."""
    size = len(nodes)
    paths = _as_matrix(nodes, edges, weights, zeros(semiring, size * size).reshape(size, size))
    allow_node = kernel(all_pairs_source(semiring), "allow_node", semiring)
    tolerance = Tolerance(rounding, edges.__len__)
    onward = zeros(semiring, size)
    for node in range(size):
        loop = paths.item(node, node)
        check_no_product_failed([loop])
        allow_node(paths, node, sum_of_turns(loop, semiring, tolerance), onward)
    check_no_product_failed(paths)
    is_live = paths != semiring.zero
    return _as_pairs(nodes, is_live), paths.reshape(-1) if is_live.all() else paths[is_live]
