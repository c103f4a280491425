"""Find again the instances of the rules that gave one item its weight, for k-best lists and samples."""

from typing import Any

import numpy as np

from . import ZERO, inline, load, separate, store, times
from .inside import block, directory, gated

# --- kernel ---


@inline
def emit(found: Any, row: int, at: int, value: Any) -> None:
    """Record an instance: its table row, and its split point or input fact."""
    if value != ZERO:
        n = found.size[0]
        if n < len(found.rows):
            found.rows[n], found.ats[n] = row, at
            store(found.values, n, value)
        found.size[0] = n + 1


@inline
def bisect(array: Any, low: Any, high: Any, value: int) -> Any:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if array[middle] < value else (low, middle)
    return low


@inline
def rows_of(grammar: Any, index: Any, head: int, rule: int) -> Any:
    at = head * len(grammar.rule_first) + rule
    return range(bisect(index.keys, 0, len(index.keys), at), bisect(index.keys, 0, len(index.keys), at + 1))


@inline
def scanned(grammar: Any, chart: Any, index: Any, found: Any, head: int, rule: int, key: int) -> None:
    fact = chart.fact_at[key]
    while fact:
        group = grammar.rule_first[rule] + chart.fact_symbol[fact]
        for row in range(grammar.row_first[group], grammar.row_first[group + 1]):
            if grammar.row_head[row] == head:
                emit(found, row, fact, times(load(grammar.row_weight, row), load(chart.fact_value, fact)))
        fact = chart.fact_next[fact]


@inline
def chained(grammar: Any, chart: Any, index: Any, found: Any, head: int, rule: int, key: int) -> None:
    first, last = chart.cells[chart.cell_at[key], 1], chart.cells[chart.cell_at[key] + 1, 1]
    for n in rows_of(grammar, index, head, rule):
        row = index.rows[n]
        item = bisect(chart.item_slot, np.int64(first), np.int64(last), index.left[row])
        if item < last and chart.item_slot[item] == index.left[row]:
            value = times(load(grammar.row_weight, row), load(chart.item_value, item))
            emit(found, row, chart.gates[grammar.row_gate[row]], gated(chart, grammar.row_gate[row], value))


@inline
def projected(grammar: Any, chart: Any, index: Any, found: Any, head: int, rule: int, view: int, key: int) -> None:
    for n in rows_of(grammar, index, head, rule):
        row = index.rows[n]
        offset, low, high = block(chart, directory(chart, view, key)[0] + index.left[row])
        for at in range(low, high):
            emit(found, row, at, times(load(grammar.row_weight, row), load(chart.values, offset + at)))


@separate
def joined(
    grammar: Any, chart: Any, index: Any, found: Any, head: int, rule: int, view: int, left_key: int, right_key: int
) -> None:
    for n in rows_of(grammar, index, head, rule):
        row = index.rows[n]
        left, left_low, left_high = block(chart, directory(chart, view, left_key)[0] + index.left[row])
        right, right_low, right_high = block(chart, directory(chart, view + 1, right_key)[0] + index.right[row])
        for at in range(max(left_low, right_low), min(left_high, right_high)):
            children = times(load(chart.values, left + at), load(chart.values, right + at))
            emit(found, row, at, times(load(grammar.row_weight, row), children))
