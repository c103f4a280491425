"""Fill the chart of one block of entries, in whichever semiring comes before this in a kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from semiparse.deduction.backends.batched.questions.best_template import FLOAT, LANES, from_log, put, weight_at, zero
from semiparse.deduction.compiler.placeholders import inline, separate, view
from semiparse.deduction.compiler.translation import vectors as v

# `charts.py` and the loops define these.
WEIGHT_BYTES = 0
forward: Any = None
backward: Any = None

# --- kernel ---
PIECE = 64  # so many elements are copied at once, and stay in the nearest cache until they are converted


@inline
def clear_weights(array: np.ndarray) -> None:
    """Make all weights in an array zero."""
    start = v.address(array, (0,))
    for place in range(start, start + array.shape[0] * array.strides[0], WEIGHT_BYTES):
        put(place, zero())


clear_counts = clear_weights  # only maxima have a backward pass here


@separate
def read_table(b: Any, table: Any, size: int, entries: tuple[int, int]) -> None:
    """Store the elements that are read of a table as weights. Lanes past the last entry repeat it."""
    first_entry, last_entry = entries
    room = view(table.weights, b.doubles)
    for run in range(table.first_run, table.last_run):
        stop = min(b.runs[run, 1], size)
        for first in range(b.runs[run, 0], stop, PIECE):
            piece = range(first, min(first + PIECE, stop))
            for lane in range(LANES):
                row = view(table.logs + min(first_entry + lane, last_entry) * table.logs_stride, b.like_logs)
                for element in piece:
                    room[np.uint64(element * (WEIGHT_BYTES // 8) + lane)] = row[np.uint64(element)]
            for element in piece:
                place = table.weights + element * WEIGHT_BYTES
                put(place, from_log(v.read(place, FLOAT)))


@separate
def write_counts(b: Any, table: Any, size: int, entries: tuple[int, int]) -> None:
    """Write the counts of the same elements to the row of each entry."""
    first_entry, last_entry = entries
    counts = view(table.counts, b.doubles)
    for run in range(table.first_run, table.last_run):
        stop = min(b.runs[run, 1], size)
        for first in range(b.runs[run, 0], stop, PIECE):
            for entry in range(first_entry, last_entry + 1):
                row = view(table.out + entry * table.out_stride, b.like_logs)
                for element in range(first, min(first + PIECE, stop)):
                    row[np.uint64(element)] = counts[np.uint64(element * LANES + entry - first_entry)]


def fill(c: Any, b: Any, tables: np.ndarray, entries: tuple[int, int]) -> None:
    """Find the weights of all items, for the entries from a first to a last."""
    for n in range(len(tables)):
        read_table(b, tables[n], b.sizes[n], entries)
    forward(c)


def fill_backwards(c: Any, b: Any, tables: np.ndarray, entries: tuple[int, int]) -> None:
    """Find the max-marginals in a chart of maxima that has been filled, and write out those that are wanted."""
    for n in range(len(tables)):
        for run in range(tables[n].first_run, tables[n].last_run):
            for element in range(b.runs[run, 0], b.runs[run, 1]):
                put(tables[n].counts + element * WEIGHT_BYTES, zero())
    clear_counts(c.item_counts)
    put(v.address(c.result_count, (0,)), weight_at(v.address(c.result, (0,))))
    backward(c)
    for n in range(len(tables)):
        if tables[n].out:
            write_counts(b, tables[n], b.sizes[n], entries)
