"""Collect the forest that the goal uses, from right to left.

A column's rule instances are found again, as *ways* to derive its items. Those that lead to an item in use become
edges, which puts their tails in use too.
"""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Inputs, Rules, Trace
from semiparse.deduction.backends.sweep.templates.blocks import COUNT, ROWS, of_relation
from semiparse.deduction.backends.sweep.templates.column import (
    ARGUMENTS,
    ITEMS,
    NO_ROOM,
    RELATION,
    STATUS,
    clear,
    facts_at,
    find,
    is_too_early,
)
from semiparse.deduction.backends.sweep.templates.generated import (
    PHRASE,
    RELATIONS,
    STRIDE,
    find_row,
    note_fact,
    note_item,
)
from semiparse.deduction.compiler.placeholders import Index, inline, separate, view

# --- kernel ---

NODES, EDGES, WAYS, STACKED = range(4)  # entries of trace.used
HEAD, EARLIER_WAY, SKIPPED_SYMBOL, SKIPPED_START, TAILS = range(5)  # fields of trace.ways
NODE, NEWEST_WAY = range(2)  # fields of trace.local; a way is stored as its number plus 1
A_FACT, IN_THIS_COLUMN, IN_ANOTHER = range(3)  # a tail is 4 * its number + one of these
TAG_BITS = 2


def collect(rules: Rules, column: Column, inputs: Inputs, trace: Trace, last: int) -> None:
    """Write the nodes and edges below the items that have a node in `trace.node_of`."""
    for position in range(last, 0, -1):
        if not is_in_use(trace, position):
            continue
        reload(column, trace, position)
        stored = column.used[ITEMS]
        for fact in facts_at(inputs, position):
            note_fact(rules, column, inputs, position, fact, trace)
        for item in range(stored):
            note_item(rules, column, inputs, position, item, trace, True)
        while trace.used[STACKED] and not column.used[STATUS]:
            trace.used[STACKED] -= 1
            keep_ways_to(column, trace, trace.stack[trace.used[STACKED]])

        # The items that shortcuts skipped are all in use, and so is each use of them.
        first_way = trace.used[WAYS]
        skipped = stored
        while skipped < column.used[ITEMS] and not column.used[STATUS]:
            note_item(rules, column, inputs, position, skipped, trace, False)
            skipped += 1
        for way in range(first_way, trace.used[WAYS]):
            keep_way(column, trace, way, trace.ways[way, HEAD])
        trace.used[STACKED] = 0
        describe_nodes(column, trace, position)
        if column.used[STATUS]:
            return


@inline
def is_in_use(trace: Trace, position: Index) -> bool:
    """Return whether some item of a finished column has a node."""
    for number in range(trace.first_item[position], trace.first_item[position + 1]):  # noqa: SIM110
        if trace.node_of[number]:
            return True
    return False


@separate
def reload(column: Column, trace: Trace, position: Index) -> None:
    """Make a finished column the one at hand, and stack those of its items that are in use."""
    block = view(column.finished[position], column.slots)
    for relation in RELATIONS:
        for row in range(block[of_relation(relation) + COUNT]):
            find_row(column, relation, block, block[of_relation(relation) + ROWS] + row * STRIDE[relation])
    for item in range(column.used[ITEMS]):
        node = trace.node_of[trace.first_item[position] + item]
        if node:
            stack(trace, item, node)


@inline
def stack(trace: Trace, item: Index, node: Index) -> None:
    """Give an item of this column its node, and put it among those whose ways are still to be kept."""
    trace.local[item, NODE] = node
    trace.stack[trace.used[STACKED]] = item
    trace.used[STACKED] += 1


@inline
def way_to(
    rules: Rules, column: Column, trace: Trace, position: Index, relation: int, arguments: tuple[Index, ...]
) -> Index:
    """Note one more way to derive an item of this column, and return its number. Its tails are still to be written.

    Return -1 for an item that the inside pass does not build here.
    """
    if relation == PHRASE and is_too_early(rules, column, arguments[0], position):
        return -1
    head = find(column, relation, arguments)
    way = trace.used[WAYS]
    if way + 1 < len(trace.ways):
        trace.used[WAYS] = way + 1
    else:
        column.used[STATUS] = NO_ROOM
    for field in range(TAILS, trace.ways.shape[1]):
        trace.ways[way, field] = 0
    trace.ways[way, HEAD] = head
    trace.ways[way, SKIPPED_SYMBOL] = -1
    trace.ways[way, EARLIER_WAY] = trace.local[head, NEWEST_WAY]
    trace.local[head, NEWEST_WAY] = way + 1
    return way


@inline
def keep_ways_to(column: Column, trace: Trace, item: Index) -> None:
    """Make each way to an item into an edge. A shortcut's edge leads to the first phrase that it skipped."""
    way = trace.local[item, NEWEST_WAY] - 1
    while way >= 0:
        head = item
        if PHRASE >= 0 and trace.ways[way, SKIPPED_SYMBOL] >= 0:
            head = find(column, PHRASE, (trace.ways[way, SKIPPED_SYMBOL], trace.ways[way, SKIPPED_START]))
        keep_way(column, trace, way, head)
        way = trace.ways[way, EARLIER_WAY] - 1


@separate
def keep_way(column: Column, trace: Trace, way: Index, head: Index) -> None:
    """Make a way into an edge of the forest."""
    edge = trace.used[EDGES]
    if edge == len(trace.edges):
        column.used[STATUS] = NO_ROOM
        return
    trace.used[EDGES] = edge + 1
    trace.edges[edge, 0] = node_here(column, trace, head)
    for field in range(TAILS, trace.ways.shape[1]):
        trace.edges[edge, 1 + field - TAILS] = node_of_tail(column, trace, trace.ways[way, field])


@inline
def node_of_tail(column: Column, trace: Trace, tail: Index) -> Index:
    """Return the forest's node for a tail of a way. An item that had none gets one now."""
    number = tail >> TAG_BITS
    tag = tail & ((1 << TAG_BITS) - 1)
    if tag == A_FACT:
        return number
    if tag == IN_THIS_COLUMN:
        return node_here(column, trace, number)
    if not trace.node_of[number]:
        trace.node_of[number] = new_node(column, trace)
    return trace.node_of[number]


@inline
def node_here(column: Column, trace: Trace, item: Index) -> Index:
    """Return the forest's node for an item of this column. If it had none, it gets one now, and is stacked."""
    if not trace.local[item, NODE]:
        stack(trace, item, new_node(column, trace))
    return trace.local[item, NODE]


@inline
def new_node(column: Column, trace: Trace) -> Index:
    """Return the next node of the forest."""
    if trace.used[NODES] + 1 < len(trace.nodes):
        trace.used[NODES] += 1
    else:
        column.used[STATUS] = NO_ROOM
    return trace.first_node + trace.used[NODES] - 1


@inline
def describe_nodes(column: Column, trace: Trace, position: Index) -> None:
    """Write down which item each node of this column is, and forget the column."""
    for item in range(column.used[ITEMS]):
        if trace.local[item, NODE]:
            node = trace.local[item, NODE] - trace.first_node
            trace.nodes[node, 0] = column.items[item, RELATION]
            trace.nodes[node, 1] = position
            for field in range(ARGUMENTS, column.items.shape[1]):
                trace.nodes[node, 2 + field - ARGUMENTS] = column.items[item, field]
        trace.local[item, NODE] = 0
        trace.local[item, NEWEST_WAY] = 0
    trace.used[WAYS] = 0
    clear(column)


def count_items(column: Column, last: int, first_item: np.ndarray) -> None:
    """Write, for each position, how many items the columns before it hold."""
    for position in range(last + 1):
        block = view(column.finished[position], column.slots)
        first_item[position + 1] = first_item[position]
        for relation in RELATIONS:
            first_item[position + 1] += block[of_relation(relation) + COUNT]
