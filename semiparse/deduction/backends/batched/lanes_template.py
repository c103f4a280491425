"""Arithmetic on one weight from each of several entries of a batch, which lie side by side in the *lanes* of a vector.

A weight is a float between 1 and 2, its *mantissa*, times 2 to the power of an integer. So it has the range of a
logarithm, and yet a sum needs no exp or log. Zero has the mantissa 0. Expected counts are plain floats.

A log weight that is NaN or huge is read as a huge weight, and a very low one as higher than it is. That changes nothing
unless the result rests on such a weight, and then its exponent is so far from 0 that the caller knows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from semiparse.deduction.compiler.placeholders import inline, separate

# `lanes_source.py` defines these for each type of float, and for each spec.
FLOAT: Any = np.float32(0)
INTEGER: Any = np.int32(0)
LANES = DIGITS = BIAS = LARGEST = 0
TAYLOR: tuple[float, ...] = ()
LOG_TWO = (0.0, 0.0)
forward: Any = None
backward: Any = None

# --- kernel ---
from semiparse.deduction.compiler.translation import vectors as v  # noqa: E402

Vector = Any
Weight = tuple[Vector, Vector]
OF_ZERO = -8 * LARGEST


@inline
def zero() -> Weight:
    """Return the weight 0."""
    return v.copies(FLOAT), v.copies(INTEGER) + OF_ZERO


@inline
def weight_at(place: int) -> Weight:
    """Return the weight at an address."""
    return v.read(place, FLOAT), v.read(place + v.BYTES, INTEGER)


@inline
def put(place: int, weight: Weight) -> None:
    """Store a weight at an address."""
    v.write(place, weight[0])
    v.write(place + v.BYTES, weight[1])


@inline
def power_of_two(exponent: Vector) -> Vector:
    """Return 2 to a power as a float, which is 0 if it is too small for one."""
    return v.same_bits(v.greater(exponent + BIAS, 0) << DIGITS)


@inline
def times(a: Weight, b: Weight) -> Weight:
    """Return a product. A few can follow each other before the result must be `settled`."""
    mantissa = a[0] * b[0]
    return mantissa, v.where_above(mantissa, 0, a[1] + b[1], OF_ZERO)


@inline
def plus(a: Weight, b: Weight) -> Weight:
    """Return a sum."""
    exponent = v.greater(a[1], b[1])
    return a[0] * power_of_two(a[1] - exponent) + b[0] * power_of_two(b[1] - exponent), exponent


@inline
def settled(weight: Weight) -> Weight:
    """Return the same weight with its mantissa between 1 and 2."""
    bits = v.same_bits(weight[0])
    field = bits >> DIGITS
    exponent = v.lesser(v.greater(weight[1] + (field - BIAS), -LARGEST), LARGEST)
    mantissa = v.same_bits(bits - ((field - BIAS) << DIGITS))
    return v.where_above(field, 0, mantissa, 0), v.where_above(field, 0, exponent, OF_ZERO)


@inline
def from_log(log: Vector) -> Weight:
    """Return e to a power."""
    near = v.greater(v.lesser(log, LARGEST // 8), -LARGEST // 12)
    twos = near * 1.4426950408889634
    exponent = v.same_values(twos + v.where_above(twos, 0, v.copies(FLOAT) + 0.5, -0.5))
    rest = near - v.same_values(exponent) * LOG_TWO[0] - v.same_values(exponent) * LOG_TWO[1]
    mantissa = v.copies(FLOAT)
    for coefficient in TAYLOR:
        mantissa = mantissa * rest + coefficient
    exponent = v.where_above(0 - near, -LARGEST // 8, exponent, LARGEST)
    alive = v.lesser(log, 0)
    return v.where_above(alive, -np.inf, mantissa, 0), v.where_above(alive, -np.inf, exponent, OF_ZERO)


@inline
def count_per_weight(count: int, item: int) -> Weight:
    """Return the count at one address over the weight at another: what a way to that item counts, for a weight of 1."""
    mantissa, exponent = weight_at(item)
    return settled((v.read(count, FLOAT) / v.greater(mantissa, 1), v.where_above(mantissa, 0, 0 - exponent, 0)))


@inline
def as_count(weight: Weight) -> Vector:
    """Return a weight as a plain float."""
    return weight[0] * power_of_two(weight[1])


@inline
def no_count() -> Vector:
    """Return the count 0."""
    return v.copies(FLOAT)


@inline
def joined(a: Vector, b: Vector) -> Vector:
    """Return the sum of two counts."""
    return a + b


@inline
def add_count(place: int, count: Vector) -> None:
    """Add to the count at an address."""
    v.write(place, v.read(place, FLOAT) + count)


@inline
def clear_weights(array: np.ndarray) -> None:
    """Make all weights in an array zero."""
    start = v.address(array, (0,))
    for place in range(start, start + array.shape[0] * array.strides[0], 2 * v.BYTES):
        put(place, zero())


@inline
def clear_counts(array: np.ndarray) -> None:
    """Make all counts in an array zero."""
    start = v.address(array, (0,))
    for place in range(start, start + array.shape[0] * array.strides[0], v.BYTES):
        v.write(place, no_count())


@separate
def take_in(rows: np.ndarray, runs: np.ndarray, table: Any) -> None:
    """Read some runs of the log weights at each address in `rows`. Store them as weights, with counts of zero.

    Each run has a start and a stop, which are `LANES` apart at least.
    """
    for run in range(table.first_run, table.last_run):
        for first in range(runs[run, 0], runs[run, 1], LANES):
            first = min(first, runs[run, 1] - LANES)
            columns = v.transposed(rows, first * (v.BYTES // LANES), FLOAT)
            for n in range(LANES):
                put(table.weights + (first + n) * 2 * v.BYTES, from_log(columns[n]))
                v.write(table.counts + (first + n) * v.BYTES, no_count())


@separate
def give_out(rows: np.ndarray, runs: np.ndarray, table: Any, counts: np.ndarray) -> None:
    """Write the same runs of counts to each address in `rows`. `counts` is room for as many addresses."""
    for lane in range(LANES):
        counts[lane] = table.counts + lane * v.BYTES
    for run in range(table.first_run, table.last_run):
        for first in range(runs[run, 0], runs[run, 1], LANES):
            first = min(first, runs[run, 1] - LANES)
            columns = v.transposed(counts, first * v.BYTES, FLOAT)
            for n in range(LANES):
                v.write(rows[n] + first * (v.BYTES // LANES), columns[n])


@inline
def point_at(rows: np.ndarray, start: int, stride: int, block: int, batch: int) -> None:
    """Put the address of each entry of a block in `rows`. Lanes past the end of the batch repeat its last entry."""
    for lane in range(LANES):
        rows[lane] = start + min(block * LANES + lane, batch - 1) * stride


def blocks(
    c: Any, tables: np.ndarray, runs: np.ndarray, results: np.ndarray, batch: int, first: int, step: int
) -> None:
    """Run every `step`th block of a batch from the `first` on, and store its weights in `results`."""
    for block in range(first, len(results), step):
        if c.stopped[0] != 0:
            break
        is_counting = False
        for n in range(len(tables)):
            point_at(c.rows, tables[n].logs, tables[n].logs_stride, block, batch)
            take_in(c.rows, runs, tables[n])
            is_counting |= tables[n].out != 0
        forward(c)
        put(v.address(results, (block,)), weight_at(v.address(c.result, (0,))))
        if is_counting:
            clear_counts(c.item_counts)
            add_count(v.address(c.result_count, (0,)), no_count() + 1)
            backward(c)
        for n in range(len(tables)):
            if tables[n].out:
                point_at(c.rows, tables[n].out, tables[n].out_stride, block, batch)
                give_out(c.rows, runs, tables[n], c.more_rows)
