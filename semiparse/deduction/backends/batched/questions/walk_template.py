"""Walk from the goal down to the facts in a filled chart, for one entry at a time.

An item is known by the address of its weight. Each use of one has a *key*, which is a hash of its path from the root.
What the walk chooses for a use depends on that key alone, and so not on the order in which an executor meets the uses.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from semiparse.deduction.backends.batched.questions.best_template import chosen
from semiparse.deduction.compiler.placeholders import inline
from semiparse.deduction.compiler.translation import vectors as v

# `charts.py` and `walk_source.py` define these.
WEIGHT_BYTES = 0
list_ways: Any = None

# --- kernel ---
GOLDEN = 0x9E3779B97F4A7C15
MIXERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
OPTION = -1
"""Stands for the table in a row that tells of a use of an item which has another way."""
NO_ROOM = -1


@inline
def key_of_factor(key: int, number: int) -> Any:
    """Return the key of one factor of a use, by SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = np.uint64(key) + np.uint64(number + 1) * np.uint64(GOLDEN)
    bits = (bits ^ (bits >> 30)) * np.uint64(MIXERS[0])
    bits = (bits ^ (bits >> 27)) * np.uint64(MIXERS[1])
    return np.int64(bits ^ (bits >> 31))


@inline
def holds(array: np.ndarray, item: int) -> Any:
    """Return whether an item is in an array."""
    return 0 <= item - v.address(array, (0,)) < array.shape[0] * array.strides[0]


@inline
def index_of(array: np.ndarray, item: int, axis: int) -> Any:
    """Return the index of an item along one axis of its array."""
    offset = np.uint64(item - v.address(array, (0,)))
    return np.int64(offset // np.uint64(array.strides[axis]) % np.uint64(array.shape[axis]))


@inline
def note_factor(w: Any, way: int, number: int, item: int) -> None:
    """Note one factor of a way. The item 0 follows its last."""
    w.factors[np.uint64(way), number] = item


@inline
def table_of(b: Any, tables: np.ndarray, item: int) -> int:
    """Return the number of the table that has a fact, or -1 for a derived item."""
    for n in range(len(tables)):
        if 0 <= item - tables[n].weights < b.sizes[n] * WEIGHT_BYTES:
            return n
    return -1


@inline
def write_row(rows: np.ndarray, row: int, values: tuple[int, ...]) -> None:
    """Write some integers to one row of an array."""
    for column in range(len(values)):
        rows[np.uint64(row), column] = values[column]


@inline
def walk_one(c: Any, b: Any, w: Any, tables: np.ndarray, root: int, lane: int, size: int) -> int:
    """Add the rows of one derivation to the `size` that `w.found` has, and return the new size."""
    entry = w.entries[root]
    write_row(w.stack, 0, (v.address(c.result, (0,)), 0, w.keys[root]))
    height = 1
    while height > 0:
        if max(size + w.factors.shape[1] - len(w.found), height + w.factors.shape[1] - len(w.stack)) > 0:
            return NO_ROOM
        height -= 1
        item = w.stack[height, 0]
        depth = w.stack[height, 1]
        key = w.stack[height, 2]
        way, loss = chosen(w, list_ways(c, w, item, lane), entry, key)
        if loss < np.inf:
            write_row(w.found, size, (OPTION, root, depth, key, 0))
            w.losses[size] = loss
            size += 1
        number = 0
        while w.factors[way, number] != 0:
            factor = w.factors[way, number]
            table = table_of(b, tables, factor)
            if table < 0:
                write_row(w.stack, height, (factor, depth + 1, key_of_factor(key, number)))
                height += 1
            elif w.is_wanted[table]:
                place = (factor - tables[table].weights) // WEIGHT_BYTES
                write_row(w.found, size, (table, root, depth + 1, key_of_factor(key, number), place))
                size += 1
            number += 1
    return size


def walk(c: Any, b: Any, w: Any, tables: np.ndarray, entries: tuple[int, int], size: int) -> int:
    """Walk from each root whose entry is in this block. Return the new size of `w.found`, or `NO_ROOM`."""
    first_entry, last_entry = entries
    for root in range(len(w.entries)):
        if size != NO_ROOM and first_entry <= w.entries[root] <= last_entry:
            size = walk_one(c, b, w, tables, root, w.entries[root] - first_entry, size)
    return size
