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


def all_paths(
    nodes: np.ndarray, edges: FactRows, weights: np.ndarray, semiring: Algebra, rounding: Rounding
) -> tuple[FactRows, np.ndarray]:
    """Return the pairs that paths of one edge or more connect, and their sums. A value must be a single float."""
    size = len(nodes)
    paths = zeros(semiring, size * size).reshape(size, size)
    if edges.shape:
        sources, targets = edges.shape
        paths[:sources, :targets] = weights.reshape(edges.shape)
    elif edges.mask is not None:
        sources, targets = edges.mask.shape
        paths[:sources, :targets][edges.mask] = weights
    else:
        paths[tuple(nodes.searchsorted(edges.args.T))] = weights
    allow_node = kernel(all_pairs_source(semiring), "allow_node", semiring)
    tolerance = Tolerance(rounding, edges.__len__)
    onward = zeros(semiring, size)
    for node in range(size):
        loop = paths.item(node, node)
        check_no_product_failed([loop])
        allow_node(paths, node, sum_of_turns(loop, semiring, tolerance), onward)
    check_no_product_failed(paths)
    is_live = paths != semiring.zero
    if not np.array_equal(nodes, np.arange(size)):
        return FactRows(nodes[np.argwhere(is_live)]), paths[is_live]
    return FactRows.where(is_live), paths.reshape(-1) if is_live.all() else paths[is_live]
