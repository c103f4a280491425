"""Leo's shortcut (Leo 1991), which makes right recursion linear. The rule along which that recursion runs is like

    phrase(A, I, K) += waiting(A, C, I, J) * phrase(C, J, K).

Suppose that a phrase A from I can have just one use, wherever it ends, and so can the phrase that this use makes, and
so on. These phrases form a *chain*, whose *top* is the first that has several uses, or none. Only the top is built.
Its symbol and start, and the product of the weights on the way up, are found once and kept with the waiting item.

A waiting item is given by the `block` and the `values` of its column, where its row begins (`at`), and its `row`.
"""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Rules, Trace
from semiparse.deduction.backends.sweep.templates.blocks import COUNT, link_of, of_relation
from semiparse.deduction.backends.sweep.templates.column import STATUS, check_range
from semiparse.deduction.backends.sweep.templates.forest import SKIPPED_START, SKIPPED_SYMBOL, way_to
from semiparse.deduction.backends.sweep.templates.generated import LINKED, PHRASE, sole_use
from semiparse.deduction.backends.sweep.templates.inside import add, entry_of
from semiparse.deduction.compiler.placeholders import Index, inline, load, separate, store, times
from semiparse.semirings.base import Value

# --- kernel ---


@inline
def has_top(block: np.ndarray, at: Index) -> bool:
    """Return whether the top of a waiting item has been found."""
    return bool(block[link_of(at)] >= 0)


@inline
def place_of_product(block: np.ndarray, row: Index) -> Index:
    """Return where the values have the product of the weights from a waiting item up to its top."""
    return block[of_relation(LINKED) + COUNT] + row


@inline
def top_of(block: np.ndarray, values: np.ndarray, at: Index, row: Index) -> tuple[Index, Index, Value]:
    """Return the symbol and the start of a waiting item's top, and the product of the weights up to there."""
    link = link_of(at)
    return np.int64(block[link]), np.int64(block[link + 1]), load(values, place_of_product(block, row))


@inline
def add_to_top(
    rules: Rules,
    column: Column,
    position: Index,
    block: np.ndarray,
    values: np.ndarray,
    at: Index,
    row: Index,
    symbol: Index,
    start: Index,
    value: Value,
) -> None:
    """Complete a waiting item with a phrase of some value. That would make `symbol` from `start`; add to its top."""
    if not has_top(block, at):
        find_top(rules, column, block, values, at, row, symbol, start)
    if has_top(block, at):
        top, top_start, product = top_of(block, values, at, row)
        add(rules, column, position, PHRASE, (top, top_start), times(product, value))


@separate
def find_top(
    rules: Rules,
    column: Column,
    block: np.ndarray,
    values: np.ndarray,
    at: Index,
    row: Index,
    symbol: Index,
    start: Index,
) -> None:
    """Climb from the phrase that a waiting item would make, for as long as each phrase has just one use."""
    symbol = entry_of(rules, column, PHRASE, symbol, start)
    product = load(values, row)
    while start and not column.used[STATUS]:  # the goal may read a phrase that starts at 0
        uses, head, head_start, factor = sole_use(rules, column, symbol, start)
        if uses != 1:
            break
        symbol = head
        start = head_start
        product = times(product, factor)
        check_range(column, product)
    if not column.used[STATUS]:
        block[link_of(at)] = symbol
        block[link_of(at) + 1] = start
        store(values, place_of_product(block, row), product)


@inline
def step_up(
    rules: Rules,
    column: Column,
    block: np.ndarray,
    values: np.ndarray,
    at: Index,
    row: Index,
    symbol: Index,
    start: Index,
) -> tuple[Index, Index, Value]:
    """Return where a climb through a waiting item leads, and its weight: to the top if that is known, or one step."""
    entry = entry_of(rules, column, PHRASE, symbol, start)
    if has_top(block, at):
        return top_of(block, values, at, row)
    return entry, start, load(values, row)


@inline
def way_to_top(
    rules: Rules,
    column: Column,
    trace: Trace,
    position: Index,
    block: np.ndarray,
    at: Index,
    symbol: Index,
    start: Index,
    shortcuts: bool,
) -> Index:
    """Note a way through a waiting item, as `way_to` does.

    With `shortcuts` it leads to the top, as in the inside pass, and records the first phrase that was skipped.
    """
    top = symbol
    top_start = start
    if shortcuts:
        top = np.int64(rules.own[PHRASE, block[link_of(at)]])
        top_start = np.int64(block[link_of(at) + 1])
    way = way_to(rules, column, trace, position, PHRASE, (top, top_start))
    if way >= 0 and (top != symbol or top_start != start):
        trace.ways[way, SKIPPED_SYMBOL] = symbol
        trace.ways[way, SKIPPED_START] = start
    return way
