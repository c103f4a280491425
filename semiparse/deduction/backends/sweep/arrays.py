"""The arrays that a sweep kernel reads and writes, and the layout of a finished column."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from semiparse.deduction.backends.sweep.plan import SweepPlan


class Rules(NamedTuple):
    """The grammar. A symbol on a cycle of unit rules has a second number, its *entry*, to which other rules add."""

    symbols: int  # how many there are; the entries follow
    set_size: int  # no symbol from here up is in a set, which spares each column the bits of the words
    first: np.ndarray  # by table index and key: where its rows begin
    rows: np.ndarray  # the arguments of each, and last its node in a forest
    weights: np.ndarray
    entry: np.ndarray  # by relation and symbol
    own: np.ndarray  # by relation: the symbol of an entry
    rank: np.ndarray  # by relation and symbol: when it is finished, among the items of one width
    implied_row: np.ndarray  # by member of a set: its row of `implied`, or -1 if it brings in no other
    implied: np.ndarray  # the bits of all that a member brings in
    midway: np.ndarray  # by symbol of a phrase: whether it is of use before the input ends (see right_edge.py)


class Column(NamedTuple):
    """The column that is being filled, and where the finished ones are."""

    used: np.ndarray
    finished: np.ndarray  # by position: the address of its column
    items: np.ndarray  # relation, state, slot in the hash table, stored arguments
    values: np.ndarray
    slots: np.ndarray  # a hash table of items, each as its number plus 1
    agenda: np.ndarray  # a heap of (priority, item)
    bits: np.ndarray  # the sets
    header: np.ndarray  # of the block that it will be copied to


class Inputs(NamedTuple):
    """The facts of the input, in the order of their columns."""

    start: int  # the first column
    first: np.ndarray  # by column, counted from there
    facts: np.ndarray  # relation, node in a forest, stored arguments
    values: np.ndarray


class Trace(NamedTuple):
    """The part of a chart that the goal uses, as it is collected from right to left."""

    used: np.ndarray
    first_node: int
    first_item: np.ndarray  # by position: how many items the columns before it hold
    node_of: np.ndarray  # by item of any column: its node, or 0 while it has no use
    nodes: np.ndarray  # by node: relation, column, stored arguments
    edges: np.ndarray  # head, tails
    # For the column at hand.
    local: np.ndarray  # by item: its node, and its newest way
    ways: np.ndarray  # head, the head's way before this one, the item that a shortcut skips first, tails
    stack: np.ndarray


class ColumnFormat:
    """A finished column is one block of 32-bit integers: a header, the sets, and then each relation's items.

    The header has the block's size; for each relation its count, and where its rows and values begin; and for each
    index the mask of its hash table, and where that begins. A row has the stored arguments, then the next row with
    the same hash in each index, then for a chain's links the symbol and the start of the top.
    """

    def __init__(self, plan: SweepPlan):
        self.plan = plan
        self.number = {relation.name: number for number, relation in enumerate(plan.items)}
        self.linked = plan.chain.lookups[0].atom.relation if plan.chain else None
        self.header = (2 + 3 * len(plan.items) + 2 * len(plan.indexes)) // 2 * 2

    def of_relation(self, name: str) -> int:
        """Where the header has a relation's three fields."""
        return 1 + 3 * self.number[name]

    def of_index(self, name: str, key: tuple[int, ...]) -> int:
        """Where the header has an index's two fields."""
        return 1 + 3 * len(self.plan.items) + 2 * self.plan.indexes.index((name, key))

    def keys(self, name: str) -> list[tuple[int, ...]]:
        """The keys by which a relation is indexed."""
        return [key for relation, key in self.plan.indexes if relation == name]

    def stride(self, name: str) -> int:
        """The length of a row."""
        return len(self.plan.relations[name].stored) + len(self.keys(name)) + 2 * (name == self.linked)
