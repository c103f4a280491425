"""The parts of a sweep kernel that are the same for every spec. `arrays.py` describes what they work on."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Inputs, Rules, Trace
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
NODES, EDGES, WAYS, STACKED = range(4)  # entries of trace.used
HEAD, EARLIER_WAY, SKIPPED_SYMBOL, SKIPPED_START, TAILS = range(5)  # fields of trace.ways
A_FACT, IN_THIS_COLUMN, IN_ANOTHER = range(3)  # a tail is 4 * its number + one of these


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
def new_item(column: Column, relation: int, slot: Index) -> Index:
    """Enter an item at a free slot of the hash table. Once the column is crowded, all share the last number."""
    item = column.used[ITEMS]
    if item + 1 < len(column.items):
        column.used[ITEMS], column.slots[slot] = item + 1, item + 1
    else:
        column.used[STATUS] = CROWDED
    column.items[item, RELATION], column.items[item, STATE], column.items[item, SLOT] = relation, NEW, slot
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


@inline
def table_size(count: Index) -> Index:
    """The slots of a finished column's hash table over so many items: a power of two."""
    size = 1
    while 2 * size <= count:
        size *= 2
    return size


@inline
def new_way(column: Column, trace: Trace, head: Index) -> Index:
    """Note one more way to derive an item of this column. Its tails are still to be written."""
    way = trace.used[WAYS]
    if way + 1 < len(trace.ways):
        trace.used[WAYS] = way + 1
    else:
        column.used[STATUS] = NO_ROOM
    for field in range(TAILS, trace.ways.shape[1]):
        trace.ways[way, field] = 0
    trace.ways[way, HEAD], trace.ways[way, SKIPPED_SYMBOL] = head, -1
    trace.ways[way, EARLIER_WAY], trace.local[head, 1] = trace.local[head, 1], way + 1
    return way


@inline
def new_node(column: Column, trace: Trace) -> Index:
    """The next node of the forest."""
    if trace.used[NODES] + 1 < len(trace.nodes):
        trace.used[NODES] += 1
    else:
        column.used[STATUS] = NO_ROOM
    return trace.first_node + trace.used[NODES] - 1


@inline
def node_here(column: Column, trace: Trace, item: Index) -> Index:
    """Return the forest's node for an item of this column.

    If the item had none, it gets one now, and goes on the stack of items whose derivations are still to be found.
    """
    if not trace.local[item, 0]:
        trace.local[item, 0] = new_node(column, trace)
        trace.stack[trace.used[STACKED]] = item
        trace.used[STACKED] += 1
    return trace.local[item, 0]


@separate
def keep_way(column: Column, trace: Trace, way: Index, head: Index) -> None:
    """Make a way into an edge of the forest."""
    edge = trace.used[EDGES]
    if edge == len(trace.edges):
        column.used[STATUS] = NO_ROOM
        return
    trace.used[EDGES], trace.edges[edge, 0] = edge + 1, node_here(column, trace, head)
    for field in range(TAILS, trace.ways.shape[1]):
        number, kind = trace.ways[way, field] >> 2, trace.ways[way, field] & 3
        if kind == IN_ANOTHER and not trace.node_of[number]:
            trace.node_of[number] = new_node(column, trace)
        node = (
            number
            if kind == A_FACT
            else trace.node_of[number]
            if kind == IN_ANOTHER
            else node_here(column, trace, number)
        )
        trace.edges[edge, 1 + field - TAILS] = node


@inline
def describe_nodes(column: Column, trace: Trace, position: Index) -> None:
    """Write down which item each node of this column is, and forget the column."""
    for item in range(column.used[ITEMS]):
        if trace.local[item, 0]:
            node = trace.local[item, 0] - trace.first_node
            trace.nodes[node, 0], trace.nodes[node, 1] = column.items[item, RELATION], position
            for field in range(ARGUMENTS, column.items.shape[1]):
                trace.nodes[node, 2 + field - ARGUMENTS] = column.items[item, field]
        trace.local[item, 0] = trace.local[item, 1] = 0
    trace.used[WAYS] = 0
    clear(column)


def count_items(column: Column, relations: int, last: int, first_item: np.ndarray) -> None:
    """For each position, how many items the columns before it hold."""
    for position in range(last + 1):
        block = view(column.finished[position], column.slots)
        first_item[position + 1] = first_item[position]
        for relation in range(relations):
            first_item[position + 1] += block[1 + 3 * relation]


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
