"""Run a transitive closure over a dense graph by the algorithm of Floyd, Warshall and Kleene.

`path(X, Z) += path(X, Y) * edge(Y, Z).` lets every item depend on itself, so its rule instances could only be solved as
equations. The paths between all pairs of nodes are far cheaper to sum as a matrix, and the rule then needs no
recursion.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from semiparse import tuning
from semiparse.deduction.analysis.rewriting import with_rules
from semiparse.deduction.chart import FactRows
from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.deduction.language.spec import Atom, Rule, Spec
from semiparse.deduction.solvers import all_pairs_template
from semiparse.deduction.solvers.elimination import sum_of_turns
from semiparse.deduction.solvers.tolerance import Rounding, Tolerance
from semiparse.limits import Limits
from semiparse.semirings.base import Algebra, zeros
from semiparse.semirings.ranges import check_no_product_failed

PATHS = "all paths"
"""The relation of facts that holds the sum over the paths of one edge or more."""


class Closing(NamedTuple):
    """A spec in which `PATHS`, the closure of the facts `edges`, stands in for a recursive rule."""

    spec: Spec
    edges: str
    seeds: tuple[str, ...]
    """The relations of facts from which the recursion starts."""


@lru_cache(maxsize=256)
def closing_of(spec: Spec, idempotent: bool) -> Closing | None:
    """Return how a transitive closure in the spec can be taken out; None if it has none."""
    for step in spec.rules:
        name = step.head.relation
        seeds = [rule for rule in spec.rules if rule.head.relation == name and rule is not step]
        if not _composes(step) or not seeds or name in spec.weightless or name in spec.declarations:
            continue
        if not all(len(seed.antecedents) == 1 and seed.antecedents[0].relation not in spec.derived for seed in seeds):
            continue
        read = [atom.relation for atom in step.body]
        copied = seeds[0].body[0].relation if len(seeds) == 1 and _copies(seeds[0]) else None
        # Joining two paths finds each path in many ways, which only a maximum does not count.
        edges = copied if read == [name, name] and idempotent else next((r for r in read if r != name), None)
        if name not in read or edges is None or edges in spec.derived:
            continue
        others = [rule for rule in spec.rules if rule.head.relation != name]
        if edges == copied:
            new = [seeds[0]._replace(body=(Atom(PATHS, seeds[0].head.args),))]
        else:
            body = tuple(Atom("seeds" + PATHS if atom.relation == name else PATHS, atom.args) for atom in step.body)
            renamed = [seed._replace(head=Atom("seeds" + PATHS, seed.head.args)) for seed in seeds]
            new = [*seeds, *renamed, step._replace(body=body)]
        return Closing(with_rules(spec, [*new, *others]), edges, tuple(seed.antecedents[0].relation for seed in seeds))
    return None


def _variables(atom: Atom) -> list[str | None]:
    return [arg.variable for arg in atom.args]


def _composes(rule: Rule) -> bool:
    """Return whether a rule is `a(X, Z) += b(X, Y) * c(Y, Z).`, with its factors in either order."""
    if rule.conditions or rule.needs or [len(atom.args) for atom in (rule.head, *rule.body)] != [2, 2, 2]:
        return False
    (x, z), factors = _variables(rule.head), list(map(_variables, rule.body))
    (start, y), (middle, end) = factors if factors[0][0] == x else factors[::-1]
    return (start, middle, end) == (x, y, z) and len({x, y, z} - {None}) == 3


def _copies(rule: Rule) -> bool:
    plain = not rule.conditions and not rule.needs and len({*_variables(rule.head)} - {None}) == 2
    return plain and rule.body[0].args == rule.head.args


def dense_nodes(closing: Closing, rows: Mapping[str, FactRows], limits: Limits) -> np.ndarray | None:
    """Return the nodes of the graph if it is dense and paths start from many of them; otherwise None."""
    if (edges := rows.get(closing.edges)) is None or len(edges) < tuning.EDGES_WORTH_A_MATRIX:
        return None
    nodes = np.arange(max(edges.shape)) if edges.shape else np.unique(edges.args)
    seeds = sum(len(rows.get(name, ())) for name in closing.seeds)
    fits = 8 * tuning.MATRICES_OF_A_CLOSURE * len(nodes) ** 2 <= limits.max_chart_mb * 2**20
    is_dense = len(edges) >= tuning.LEAST_DENSITY_OF_A_MATRIX * len(nodes) ** 2
    return nodes if fits and is_dense and 2 * seeds >= len(nodes) else None


def all_paths(
    nodes: np.ndarray, edges: FactRows, weights: np.ndarray, semiring: Algebra, rounding: Rounding
) -> tuple[FactRows, np.ndarray]:
    """Return the facts of `PATHS`, in a semiring whose values are single floats."""
    size = len(nodes)
    paths = zeros(semiring, size * size).reshape(size, size)
    if edges.shape:
        paths[: edges.shape[0], : edges.shape[1]] = weights.reshape(edges.shape)
    else:
        paths[tuple(nodes.searchsorted(edges.args.T))] = weights
    allow_node = kernel(preamble(semiring) + template(all_pairs_template), "allow_node", semiring)
    tolerance, onward = Tolerance(rounding, edges.__len__), zeros(semiring, size)
    for node in range(size):
        check_no_product_failed([loop := paths.item(node, node)])
        allow_node(paths, node, sum_of_turns(loop, semiring, tolerance), onward)
    check_no_product_failed(paths)
    is_live = paths != semiring.zero
    if is_live.all() and np.array_equal(nodes, np.arange(size)):
        return FactRows(shape=paths.shape), paths.reshape(-1)
    return FactRows(nodes[np.argwhere(is_live)]), paths[is_live]
