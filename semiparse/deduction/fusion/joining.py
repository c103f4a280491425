"""Joins and duplicates of rows of integers, in NumPy. Each row is first packed into one integer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

COMPARISONS = {"==": np.equal, "!=": np.not_equal, "<=": np.less_equal}
_LARGEST_KEY = 2**62
_CELLS_A_KEY = 4  # keys that lie so close are counted in an array, which is faster than to sort them


class Matches(NamedTuple):
    """For each row of one table, the rows of another that match it: a run of `order`."""

    order: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row of the first table and that of the second, for each match."""
        if self.counts.max(initial=0) <= 1:
            own = np.flatnonzero(self.counts)
            return own, self.order[self.starts[own]]
        own = np.arange(len(self.counts)).repeat(self.counts)
        firsts = self.counts.cumsum() - self.counts
        return own, self.order[np.arange(len(own)) + (self.starts - firsts)[own]]


def packed(columns: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, int]:
    """Return a key for each of `count` rows, in the order of the rows' values, and a number above all keys."""
    keys = np.zeros(count, np.int64)
    size = 1
    for column in columns if count else ():
        least = int(column.min())
        digits = column - least
        radix = int(column.max()) - least + 1
        if size * radix > _LARGEST_KEY:
            keys, size = _ranked(keys)
            digits, radix = _ranked(digits)
        keys = keys * radix + digits
        size *= radix
    return keys, size


def _ranked(values: np.ndarray) -> tuple[np.ndarray, int]:
    different, ranks = np.unique(values, return_inverse=True)
    return ranks, len(different)


def matches(own: Sequence[np.ndarray], count: int, other: Sequence[np.ndarray], other_count: int) -> Matches:
    """Match `count` rows, which are given as columns, with `other_count` rows that have the same columns."""
    keys, size = packed([np.concatenate(pair) for pair in zip(own, other)], count + other_count)
    own_keys = keys[:count]
    other_keys = keys[count:]
    order = np.argsort(other_keys, kind="stable")
    if size <= _CELLS_A_KEY * len(keys):
        by_key = np.bincount(other_keys, minlength=size)
        return Matches(order, (by_key.cumsum() - by_key)[own_keys], by_key[own_keys])
    starts = other_keys[order].searchsorted(own_keys)
    return Matches(order, starts, other_keys[order].searchsorted(own_keys, "right") - starts)


def distinct(columns: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of one row for each distinct row, in their sorted order, and which of those each row is."""
    keys, size = packed(columns, count)
    if size <= _CELLS_A_KEY * count:
        rows = np.full(size, -1)
        rows[keys] = np.arange(count)
        occurs = rows >= 0
        return rows[occurs], (occurs.cumsum() - 1)[keys]
    _, examples, which = np.unique(keys, return_index=True, return_inverse=True)
    return examples, which


def as_rows(columns: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Return some columns, of which there may be none, as an array with `count` rows."""
    return np.stack(columns, axis=1) if columns else np.zeros((count, 0), np.int64)
