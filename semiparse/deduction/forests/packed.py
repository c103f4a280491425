"""A packed forest with every edge written out, for charts whose own storage cannot be walked from the top."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from semiparse.deduction.chart import Edges, Fact, Item, LayeredChart, Outside, Table
from semiparse.deduction.forests.ranking import best_edge, best_edges
from semiparse.deduction.solvers.hypergraph import Hypergraph
from semiparse.deduction.solvers.tolerance import Rounding
from semiparse.semirings import Log
from semiparse.semirings.base import Algebra, Value, array_of, zeros
from semiparse.semirings.working import MaxLog, log_product, to_logs

RelationNodes = tuple[np.ndarray, np.ndarray]
"""The nodes of a relation in rising order, and their arguments."""


@dataclass(frozen=True, eq=False)
class PackedForest:
    """The edge e derives the node `heads[e]` from the nodes `tails[e]`. `given` has the value of each fact."""

    rows: Mapping[str, RelationNodes]
    derived: Collection[str]
    heads: np.ndarray
    tails: np.ndarray
    given: np.ndarray
    semiring: Algebra
    compiled: bool
    rounding: Rounding

    @cached_property
    def graph(self) -> Hypergraph:
        """The edges as equations."""
        return Hypergraph(self.heads, self.tails, int(self.heads.min(initial=len(self.given))), len(self.given))

    @cached_property
    def values(self) -> np.ndarray:
        """The inside weight of each node."""
        values = self.given.copy()
        self.graph.solve(values, self.semiring, self.compiled, self.rounding)
        return values

    def table(self, relation: str) -> Table:
        """The items of a relation that the forest holds."""
        nodes, args = self.rows[relation]
        return Table(args, self.values[nodes])

    def outside(self, head: str, seed: Value) -> Outside:
        """The outside weights below the item `head`, which has no arguments."""
        seeds = zeros(self.semiring, len(self.given))
        seeds[self.rows[head][0]] = array_of(self.semiring, [seed])
        outside = self.graph.outside(self.values, seeds, self.semiring, self.compiled, self.rounding)
        return lambda relation: outside[self.rows[relation][0]]

    def in_logs(self) -> PackedForest:
        """Return the same forest with its weights as logarithms, which can neither underflow nor overflow."""
        semiring = MaxLog if self.semiring.idempotent else Log
        return replace(self, given=to_logs(self.semiring, self.given), semiring=semiring)

    def unfolded(self, relations: Iterable[str]) -> PackedForest:
        """Return the forest without the items of `relations`, which must not be recursive.

        An edge that used such an item is replaced by one edge for each way to derive it.
        """
        inner = np.zeros(len(self.given), bool)
        for relation in relations:
            inner[self.rows[relation][0]] = True
        own = inner[self.heads]
        order = np.argsort(self.heads[own], kind="stable")
        below, counts = self.tails[own][order], np.bincount(self.heads[own], minlength=len(inner))
        below = below[:, below.any(axis=0)]
        starts = np.cumsum(counts) - counts
        heads, tails, column = self.heads[~own], self.tails[~own], 0
        while column < tails.shape[1]:
            if not (pending := inner[tails[:, column]]).any():
                column += 1
                continue
            copies = np.where(pending, counts[tails[:, column]], 1)
            heads, tails, pending = (np.repeat(part, copies, axis=0) for part in (heads, tails, pending))
            turns = np.arange(len(heads)) - np.repeat(np.cumsum(copies) - copies, copies)
            spliced = np.zeros((len(heads), below.shape[1]), tails.dtype)
            spliced[:, 0] = tails[:, column]
            spliced[pending] = below[starts[tails[pending, column]] + turns[pending]]
            tails = np.hstack([tails[:, :column], spliced, tails[:, column + 1 :]])
        return replace(self, heads=heads, tails=tails)

    def with_tails_sorted(self, keys: Mapping[str, int]) -> PackedForest:
        """The forest with the tails of each edge in the order of the keys of their relations, and the padding last."""
        of_node = np.full(len(self.given), np.iinfo(np.int8).max, np.int8)
        for relation, key in keys.items():
            of_node[self.rows[relation][0]] = key
        tails = np.take_along_axis(self.tails, of_node[self.tails].argsort(axis=1, kind="stable"), axis=1)
        return replace(self, tails=tails[:, : max(1, int(tails.any(axis=0).sum()))])


class ForestChart(LayeredChart):
    """A chart that can write its edges out. The span kernel's cannot: it would need far more memory."""

    @abstractmethod
    def as_forest(self) -> PackedForest:
        """The items and edges, at least those that the goal uses."""


class Walk:
    """Reads a forest from the goal down. It knows the goal, and the items that it has given out as tails."""

    def __init__(self, forest: PackedForest):
        self.forest, self._relations = forest, list(forest.rows)
        self._relation, self._row = np.zeros((2, len(forest.given)), np.int32)
        for number, (nodes, _) in enumerate(forest.rows.values()):
            self._relation[nodes], self._row[nodes] = number, np.arange(len(nodes))
        self.nodes: dict[Item, int] = {}
        for node in forest.rows["goal"][0].tolist():
            self.named(node)

    def named(self, node: int) -> Item | Fact:
        """The item or the fact of a node."""
        relation, row = self._relations[self._relation.item(node)], self._row.item(node)
        if relation not in self.forest.derived:
            return Fact(relation, row)
        item = (relation, *self.forest.rows[relation][1][row].tolist())
        self.nodes[item] = node
        return item

    def best_derivation(self) -> list[list[int]] | None:
        """Return the goal's best derivation: for each edge in pre-order, its first tail and then its derived items.

        The forest must hold maxima of logs. This is the derivation that `best_first` would give first, without the
        bookkeeping that a k-best list needs at each node. Returns None if the best edges lead round a cycle, as they
        may where that weighs 1.
        """
        forest, size = self.forest, len(self.forest.given)
        chosen, tied = best_edges(forest.heads, reduce(log_product, forest.values[forest.tails].T), size)
        is_item, is_tied, columns = (chosen >= 0).tolist(), tied.tolist(), forest.tails[chosen].T.tolist()
        found, pending = list[list[int]](), [self.nodes["goal",]]
        while pending and len(found) < size:
            node = pending.pop()
            if is_tied[node]:
                edge = best_edge(self.edges(self.named(node)))
                tails = forest.tails[forest.graph.incoming(node, forest.values, forest.semiring)[0][edge]].tolist()
            else:
                tails = [column[node] for column in columns]
            below = [tail for tail in tails if is_item[tail]]
            found.append([tails[0], *below])
            pending += below[::-1]
        return None if pending else found

    def edges(self, item: Item) -> Edges:
        """The ways to derive an item."""
        forest = self.forest
        found, scores = forest.graph.incoming(self.nodes[item], forest.values, forest.semiring)
        return Edges(scores, lambda edge: [self.named(tail) for tail in forest.tails[found[edge]].tolist() if tail])
