"""Multiply the weights in the lanes by a matrix of plain floats, with one instruction for each of its elements.

The rows of one product get one exponent, the greatest, and each column of the matrix has a scale of its own. A float
that is then far below the others is raised to `FLOOR`, unless it is zero. So nothing underflows, what is impossible
stays so, and the result is too large if anything. The backward pass leaves what the caller needs to bound the excess.

A *vector* here is a weight for each row or each column. It has two addresses: of those weights, and of as many floats.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from semiparse.deduction.backends.batched.lanes_template import (
    FLOAT,
    INTEGER,
    Vector,
    as_count,
    no_count,
    put,
    settled,
    times,
    weight_at,
    zero,
)
from semiparse.deduction.compiler.placeholders import inline, separate
from semiparse.deduction.compiler.translation import vectors as v

# `matrices_source.py` defines these for each type of float. The matrix comes multiplied by 2 to the power `LIFT`.
FLOOR = TWO_TO_THE_LIFT = 0.0
LIFT = 0

# --- kernel ---
Four = tuple[Vector, Vector, Vector, Vector]


@inline
def with_terms(sums: Four, factor: Vector, matrix: np.ndarray, first: int, term: Any) -> Four:
    """Add one term to the sums for each of four lines of a matrix."""
    return (
        sums[0] + factor * matrix[np.uint64(first), term],
        sums[1] + factor * matrix[np.uint64(first + 1), term],
        sums[2] + factor * matrix[np.uint64(first + 2), term],
        sums[3] + factor * matrix[np.uint64(first + 3), term],
    )


@separate
def multiply(matrix: np.ndarray, floats: int, results: int, stride: int) -> None:
    """Write the product of a matrix and some floats to `results`, `stride` bytes apart.

    Eight sums at once keep the processor's multipliers busy. The last eight may overlap those before them.
    """
    for first in range(0, matrix.shape[0], 8):
        first = min(first, matrix.shape[0] - 8)
        low = (no_count(), no_count(), no_count(), no_count())
        high = low
        for term in range(matrix.shape[1]):
            factor = v.read(floats + term * v.BYTES, FLOAT)
            low = with_terms(low, factor, matrix, first, np.uint64(term))
            high = with_terms(high, factor, matrix, first + 4, np.uint64(term))
        for n in range(4):
            v.write(results + (first + n) * stride, low[n])
            v.write(results + (first + 4 + n) * stride, high[n])


@inline
def greatest_exponent(weights: int, count: int) -> Vector:
    """Return the greatest exponent of some weights."""
    exponent = zero()[1]
    for n in range(count):
        exponent = v.greater(exponent, weight_at(weights + n * 2 * v.BYTES)[1])
    return exponent


@separate
def rows_to_columns(
    transposed: np.ndarray, scales: int, rows: int, row_floats: int, columns: int, column_floats: int
) -> None:
    """Find the weights of the columns from those of the rows. The columns' floats keep the plain product."""
    top = greatest_exponent(rows, transposed.shape[1])
    for n in range(transposed.shape[1]):
        mantissa, exponent = weight_at(rows + n * 2 * v.BYTES)
        plain = v.greater(as_count((mantissa, exponent - top)), FLOOR)
        v.write(row_floats + n * v.BYTES, v.where_above(mantissa, 0, plain, 0))
    multiply(transposed, row_floats, column_floats, v.BYTES)
    for n in range(transposed.shape[0]):
        product = settled((v.read(column_floats + n * v.BYTES, FLOAT), top - LIFT))
        put(columns + n * 2 * v.BYTES, settled(times(product, weight_at(scales + n * 2 * v.BYTES))))


@inline
def divide_count(column_float: int, count: Vector) -> None:
    """Replace a column's plain product by its count over that product, as it would be without the lift."""
    product = v.read(column_float, FLOAT)
    v.write(column_float, v.where_above(product, 0, count * TWO_TO_THE_LIFT / product, 0))


@separate
def columns_to_rows(matrix: np.ndarray, rows: int, row_floats: int, column_floats: int) -> None:
    """Replace the weight of each row by its count over that weight. Its float gets the weight, without a floor."""
    top = greatest_exponent(rows, matrix.shape[0])
    for n in range(matrix.shape[0]):
        mantissa, exponent = weight_at(rows + n * 2 * v.BYTES)
        v.write(row_floats + n * v.BYTES, as_count((mantissa, exponent - top)))
    multiply(matrix, column_floats, rows, 2 * v.BYTES)
    for n in range(matrix.shape[0]):
        place = rows + n * 2 * v.BYTES
        put(place, settled((v.read(place, FLOAT), v.copies(INTEGER) - top - LIFT)))
