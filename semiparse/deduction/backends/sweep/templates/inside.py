"""The inside pass: for each position in turn, derive the items that end there, from the narrowest to the widest."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Inputs, Rules
from semiparse.deduction.backends.sweep.templates.blocks import close
from semiparse.deduction.backends.sweep.templates.column import (
    BUDGET,
    NEXT_COLUMN,
    OUT_OF_ORDER,
    OVER_BUDGET,
    QUEUED,
    STATUS,
    STEPS,
    check_range,
    clear,
    dequeue,
    enqueue,
    facts_at,
    find,
    gain,
    is_too_early,
)
from semiparse.deduction.backends.sweep.templates.generated import (
    HAS_UNITS,
    PHRASE,
    SYMBOLS,
    guards_hold,
    start_rules,
    use_fact,
    use_item,
)
from semiparse.deduction.compiler.placeholders import Index, inline, load
from semiparse.semirings.base import Value

# --- kernel ---

RANK_BITS = 26  # an item's priority is its width, and below that its rank


def inside(rules: Rules, column: Column, inputs: Inputs, last: int) -> None:
    """Fill the columns up to `last`. If it stops sooner, it leaves the reason in `column.used[STATUS]`."""
    for position in range(column.used[NEXT_COLUMN], last + 1):
        if position == 0:
            start_rules(rules, column)
        for fact in facts_at(inputs, position):
            use_fact(rules, column, inputs, position, fact, load(inputs.values, fact))
        while column.used[QUEUED] and not column.used[STATUS]:
            item = dequeue(column)
            value = load(column.values, item)
            check_range(column, value)
            use_item(rules, column, inputs, position, item, value)
        if not column.used[STATUS]:
            close(rules, column, position)
        clear(column)
        if not column.used[STATUS] and column.used[STEPS] > column.used[BUDGET]:
            column.used[STATUS] = OVER_BUDGET
        if column.used[STATUS]:
            return


@inline
def add(
    rules: Rules, column: Column, position: Index, relation: int, arguments: tuple[Index, ...], value: Value
) -> None:
    """Add a value to an item that ends here, and put the item on the agenda if it is new."""
    if relation == PHRASE and is_too_early(rules, column, arguments[0], position):
        return
    item = find(column, relation, arguments)
    if gain(column, item, value):
        rank = rules.rank[relation, arguments[0] if HAS_UNITS[relation] else 0]
        enqueue(column, (width_of(relation, arguments, position) << RANK_BITS) + rank, item)


@inline
def width_of(relation: int, arguments: tuple[Index, ...], position: Index) -> Index:
    """Return how many words an item covers: the sum of the ends of its spans, less the sum of their starts."""
    width = position
    place = -SYMBOLS[relation]  # among the positions, where the starts are even
    for argument in arguments:
        if place >= 0:
            width += argument if place & 1 else -argument
        place += 1
    return width


@inline
def entry_of(rules: Rules, column: Column, relation: int, symbol: Index, start: Index) -> Index:
    """Return the symbol that a rule adds to, which on a cycle of unit rules is the entry of its head's symbol.

    The cycle was summed ahead of the input, on the promise that the unit rules' side conditions hold.
    """
    if not HAS_UNITS[relation]:
        return symbol
    entry = np.int64(rules.entry[relation, symbol])
    if entry != symbol and not guards_hold(rules, column, relation, symbol, start):
        column.used[STATUS] = OUT_OF_ORDER
    return entry
