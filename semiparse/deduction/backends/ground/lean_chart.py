"""A chart that has the weights of its items, and no instance of a rule."""

from __future__ import annotations

from typing import NoReturn

from semiparse.deduction.backends.ground.store import ItemStore
from semiparse.deduction.chart import FilledChart, Item, Table
from semiparse.semirings.base import Algebra, Value
from semiparse.semirings.weights import ones


class LeanChart(FilledChart):
    """The items in a store. If that has no values, each item weighs the semiring's one."""

    def __init__(self, store: ItemStore, semiring: Algebra):
        self._store = store
        self._semiring = semiring

    @property
    def size_in_bytes(self) -> float:
        return self._store.size_in_bytes

    def value(self, item: Item) -> Value:
        node = self._store.find(item)
        if not node:
            return self._semiring.zero
        return self._store.arrays.values.item(node) if self._store.semiring else self._semiring.one

    def table(self, relation: str) -> Table:
        nodes = self._store.nodes(relation)
        values = self._store.arrays.values[nodes] if self._store.semiring else ones(self._semiring, len(nodes))
        return Table(self._store.arguments(relation, nodes), values)

    def outside(self, item: Item, seed: Value, layers: int | None = None) -> NoReturn:
        raise AssertionError("this chart is planned only for questions about weights")

    def edges(self, item: Item) -> NoReturn:
        raise AssertionError("this chart is planned only for questions about weights")
