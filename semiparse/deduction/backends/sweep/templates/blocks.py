"""Copy a finished column into a block of its own, as `ColumnFormat` describes, and index it."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Rules
from semiparse.deduction.backends.sweep.templates.column import (
    ARGUMENTS,
    FREE,
    ITEMS,
    NEXT_COLUMN,
    NO_ROOM,
    RELATION,
    ROOM,
    STATUS,
    check_range,
)
from semiparse.deduction.backends.sweep.templates.generated import (
    HAS_UNITS,
    HEADER,
    INDEXES,
    LINKED,
    RELATIONS,
    SKIPS_AGENDA,
    STORED,
    STRIDE,
    index_row,
)
from semiparse.deduction.compiler.placeholders import Index, inline, load, store, view

# --- kernel ---

COUNT, ROWS, VALUES = range(3)  # the header's fields for each relation
MASK, TABLE = range(2)  # and for each index
FIELDS_A_RELATION = 3
FIELDS_AN_INDEX = 2
BYTES_AN_INT = 4
NO_ROW = -1


@inline
def of_relation(relation: Index) -> Index:
    """Return where the header's fields for a relation begin."""
    return 1 + FIELDS_A_RELATION * relation


@inline
def of_index(index: Index) -> Index:
    """Return where the header's fields for an index begin."""
    return 1 + FIELDS_A_RELATION * len(RELATIONS) + FIELDS_AN_INDEX * index


@inline
def link_of(at: Index) -> Index:
    """Return where the row of a waiting item that begins at `at` has the symbol, and then the start, of its top."""
    return at + STRIDE[LINKED] - 2


@inline
def close(rules: Rules, column: Column, position: Index) -> None:
    """Store the column at hand as that of `position`. If there is no room, say how much is needed."""
    size = lay_out(rules, column)
    if BYTES_AN_INT * size > column.used[ROOM]:
        column.used[STATUS] = NO_ROOM
        column.used[ROOM] = BYTES_AN_INT * size
        return
    address = column.used[FREE]
    column.finished[position] = address
    column.used[FREE] += BYTES_AN_INT * size
    column.used[ROOM] -= BYTES_AN_INT * size
    column.used[NEXT_COLUMN] = position + 1
    block = view(address, column.slots)
    for field in range(HEADER):
        block[field] = column.header[field]
    bits = view(address + BYTES_AN_INT * HEADER, column.bits)
    for word in range(len(column.bits)):
        bits[word] = column.bits[word]
    if sum(INDEXES):
        for slot in range(block[of_index(0) + TABLE], size):
            block[slot] = NO_ROW
    for relation in RELATIONS:
        values = view(address + BYTES_AN_INT * block[of_relation(relation) + VALUES], column.values)
        copy_items(rules, column, relation, block, values)


@inline
def is_kept(rules: Rules, column: Column, item: Index, relation: int) -> bool:
    """Return whether an item is of some relation, and is not just the entry to a cycle of unit rules."""
    if column.items[item, RELATION] != relation:
        return False
    return not HAS_UNITS[relation] or column.items[item, ARGUMENTS] < rules.symbols


@inline
def lay_out(rules: Rules, column: Column) -> Index:
    """Write the header of the block into `column.header`, and return the block's size in integers."""
    header = column.header
    size = HEADER + 2 * len(column.bits)
    for relation in RELATIONS:
        count = 0
        for item in range(column.used[ITEMS]):
            count += is_kept(rules, column, item, relation)
        header[of_relation(relation) + COUNT] = count
        header[of_relation(relation) + VALUES] = size
        # After its own values, a waiting item has the product of the weights up to its top.
        size += count * (column.values.strides[0] // BYTES_AN_INT) * (2 if relation == LINKED else 1)
    for relation in RELATIONS:
        header[of_relation(relation) + ROWS] = size
        size += header[of_relation(relation) + COUNT] * STRIDE[relation]
    index = 0
    for relation in RELATIONS:
        for _ in range(INDEXES[relation]):
            slots = table_size(header[of_relation(relation) + COUNT])
            header[of_index(index) + MASK] = slots - 1
            header[of_index(index) + TABLE] = size
            size += slots
            index += 1
    size += size & 1  # so that the values of the next block are aligned
    header[0] = size
    return size


@inline
def table_size(count: Index) -> Index:
    """Return how many slots a hash table over so many rows has: a power of two."""
    size = 1
    while 2 * size <= count:
        size *= 2
    return size


@inline
def copy_items(rules: Rules, column: Column, relation: int, block: np.ndarray, values: np.ndarray) -> None:
    """Write the rows and the values of one relation."""
    row = 0
    at = block[of_relation(relation) + ROWS]
    for item in range(column.used[ITEMS]):
        if is_kept(rules, column, item, relation):
            for field in range(STORED[relation]):
                block[at + field] = column.items[item, ARGUMENTS + field]
            index_row(block, relation, at, row)
            if relation == LINKED:
                block[link_of(at)] = -1  # its top is not known yet
            if SKIPS_AGENDA[relation]:
                check_range(column, load(column.values, item))
            store(values, row, load(column.values, item))
            row += 1
            at += STRIDE[relation]


@inline
def enter_row(block: np.ndarray, index: int, code: Index, row: Index, following: Index) -> None:
    """Put a row first among those with the same hash code. `block[following]` is its field for the next of them."""
    slot = block[of_index(index) + TABLE] + (code & block[of_index(index) + MASK])
    block[following] = block[slot]
    block[slot] = row
