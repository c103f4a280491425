"""The column that is being filled: its sets, its hash table of items, and its agenda."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Inputs, Rules
from semiparse.deduction.compiler.placeholders import (
    ZERO,
    Index,
    inline,
    load,
    out_of_range,
    plus,
    separate,
    store,
    view,
)
from semiparse.semirings.base import Value

# --- kernel ---

ITEMS, QUEUED, STATUS, NEXT_COLUMN, FREE, ROOM, STEPS, BUDGET, FIRST_END = range(9)  # entries of column.used
CROWDED, NO_ROOM, OUT_OF_RANGE, OUT_OF_ORDER, OVER_BUDGET = range(1, 6)  # why a kernel stops
RELATION, STATE, SLOT, ARGUMENTS = range(4)  # fields of column.items
NEW, WAITING, FINISHED = range(3)


@inline
def mix(code: Index, value: Index) -> Index:
    """Fold one more value into a hash code. Nothing overflows, as a compiler may assume of signed integers."""
    product = ((code ^ value) & 0xFFFFFFFF) * 0x61C88647
    return (product >> 32) ^ (product & 0x7FFFFFFF)


@inline
def holds(column: Column, position: Index, header: int, member: Index) -> bool:
    """Whether a member is in its set at an earlier position."""
    bits = view(column.finished[position] + 4 * header, column.bits)
    return bool((bits[np.uint64(member >> 6)] >> (member & 63)) & 1)


@inline
def include(rules: Rules, column: Column, member: Index) -> None:
    """Put a member into its set here, with all that it brings in."""
    word, bit = np.uint64(member >> 6), 1 << (member & 63)
    if not column.bits[word] & bit:
        column.bits[word] |= bit
        row = rules.implied_row[member]
        if row >= 0:
            include_row(rules, column, row)


@separate
def include_row(rules: Rules, column: Column, row: Index) -> None:
    """Put in all the members of one row of `rules.implied`."""
    bits, implied = column.bits, rules.implied[row]
    for word in range(np.uint64(len(bits))):
        bits[word] |= implied[word]


@inline
def find(column: Column, relation: int, arguments: tuple[Index, ...]) -> Index:
    """Return the number of the item that has some stored arguments. It is entered if it is new."""
    code = relation << 24
    for argument in arguments:
        code = mix(code, argument)
    last_slot = len(column.slots) - 1
    slot = code & last_slot
    while column.slots[slot]:
        item = column.slots[slot] - 1
        if is_item(column, item, relation, arguments):
            return item
        slot = (slot + 1) & last_slot
    return new_item(column, relation, arguments, slot)


@inline
def is_item(column: Column, item: Index, relation: int, arguments: tuple[Index, ...]) -> bool:
    """Return whether an item is of some relation, and has some stored arguments."""
    if column.items[item, RELATION] != relation:
        return False
    field = ARGUMENTS
    for argument in arguments:
        if column.items[item, field] != argument:
            return False
        field += 1  # noqa: SIM113  (a kernel has no enumerate)
    return True


@inline
def new_item(column: Column, relation: int, arguments: tuple[Index, ...], slot: Index) -> Index:
    """Enter an item at a free slot of the hash table. Once the column is crowded, all share the last number."""
    item = column.used[ITEMS]
    if item + 1 < len(column.items):
        column.used[ITEMS] = item + 1
        column.slots[slot] = item + 1
    else:
        column.used[STATUS] = CROWDED
    column.items[item, RELATION] = relation
    column.items[item, STATE] = NEW
    column.items[item, SLOT] = slot
    field = ARGUMENTS
    for argument in arguments:
        column.items[item, field] = argument
        field += 1  # noqa: SIM113
    return item


@inline
def gain(column: Column, item: Index, value: Value) -> bool:
    """Add to an item's value, and return whether the item is new."""
    state = column.items[item, STATE]
    column.used[STEPS] += 1
    if state == NEW:
        column.items[item, STATE] = WAITING
        store(column.values, item, value)
        return not column.used[STATUS]
    if state == FINISHED:
        column.used[STATUS] = OUT_OF_ORDER
    store(column.values, item, plus(load(column.values, item), value))
    return False


@inline
def is_too_early(rules: Rules, column: Column, symbol: Index, position: Index) -> bool:
    """Whether a phrase can only end the whole input, which cannot end here."""
    return bool(position < column.used[FIRST_END] and not rules.midway[symbol])


@inline
def check_range(column: Column, value: Value) -> None:
    """Stop if a guarded float is about to underflow or overflow."""
    if value != ZERO and out_of_range(value):
        column.used[STATUS] = OUT_OF_RANGE


@inline
def enqueue(column: Column, priority: Index, item: Index) -> None:
    """Put an item on the agenda."""
    agenda, at = column.agenda, column.used[QUEUED]
    column.used[QUEUED] = at + 1
    while at and agenda[(at - 1) >> 1, 0] > priority:
        agenda[at, 0], agenda[at, 1] = agenda[(at - 1) >> 1, 0], agenda[(at - 1) >> 1, 1]
        at = (at - 1) >> 1
    agenda[at, 0], agenda[at, 1] = priority, item


@inline
def dequeue(column: Column) -> Index:
    """Take the narrowest item off the agenda. All that it is derived from is finished, and so it is."""
    agenda, size = column.agenda, column.used[QUEUED] - 1
    column.used[QUEUED], item, at = size, agenda[0, 1], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and agenda[child + 1, 0] < agenda[child, 0]
        if agenda[child, 0] >= agenda[size, 0]:
            break
        agenda[at, 0], agenda[at, 1], at = agenda[child, 0], agenda[child, 1], child
    agenda[at, 0], agenda[at, 1] = agenda[size, 0], agenda[size, 1]
    column.items[item, STATE] = FINISHED
    return item


@inline
def clear(column: Column) -> None:
    """Empty the column that is being filled."""
    for item in range(column.used[ITEMS]):
        column.slots[column.items[item, SLOT]] = 0
    for word in range(len(column.bits)):
        column.bits[word] = 0
    column.used[ITEMS] = column.used[QUEUED] = 0


@inline
def facts_at(inputs: Inputs, position: Index) -> range:
    """The input facts that end at a position."""
    return range(inputs.first[position - inputs.start], inputs.first[position - inputs.start + 1])


def close_sets(
    first: np.ndarray, targets: np.ndarray, seeds: np.ndarray, implied: np.ndarray, stack: np.ndarray
) -> None:
    """For each seed, set the bits of all members that it leads to along the edges from `first` to `targets`."""
    for row in range(len(seeds)):
        stack[0], size = seeds[row], 1
        while size:
            size -= 1
            member = stack[size]
            for edge in range(first[member], first[member + 1]):
                target = targets[edge]
                if not (implied[row, target >> 6] >> (target & 63)) & 1:
                    implied[row, target >> 6] |= 1 << (target & 63)
                    stack[size] = target
                    size += 1
