"""The expectation semiring (Eisner 2002), for the mean of the log weight of a derivation.

A weight is the mantissa and the exponent of `lanes_template.py`, and then a *moment*: the mantissa times that mean. In
a kernel this follows that template, whose operations it replaces.
"""

from __future__ import annotations

from typing import Any

from semiparse.deduction.backends.batched.lanes_template import FLOAT, INTEGER, LARGEST, Vector, power_of_two
from semiparse.deduction.compiler.placeholders import inline
from semiparse.deduction.compiler.translation import vectors as v

# `charts.py` keeps these operations of the other template under new names.
scaled_zero: Any = None
scaled_times: Any = None
scaled_settled: Any = None
scaled_from_log: Any = None

# --- kernel ---
Triple = tuple[Vector, Vector, Vector]


@inline
def zero() -> Triple:
    """Return the weight 0."""
    mantissa, exponent = scaled_zero()
    return mantissa, exponent, mantissa


@inline
def weight_at(place: int) -> Triple:
    """Return the weight at an address."""
    return v.read(place, FLOAT), v.read(place + v.BYTES, INTEGER), v.read(place + 2 * v.BYTES, FLOAT)


@inline
def put(place: int, weight: Triple) -> None:
    """Store a weight at an address."""
    v.write(place, weight[0])
    v.write(place + v.BYTES, weight[1])
    v.write(place + 2 * v.BYTES, weight[2])


@inline
def times(a: Triple, b: Triple) -> Triple:
    """Return a product, whose mean is the sum of the two means."""
    mantissa, exponent = scaled_times(a, b)
    return mantissa, exponent, a[0] * b[2] + a[2] * b[0]


@inline
def plus(a: Triple, b: Triple) -> Triple:
    """Return a sum."""
    exponent = v.greater(a[1], b[1])
    scale_a = power_of_two(a[1] - exponent)
    scale_b = power_of_two(b[1] - exponent)
    return a[0] * scale_a + b[0] * scale_b, exponent, a[2] * scale_a + b[2] * scale_b


@inline
def settled(weight: Triple) -> Triple:
    """Return the same weight with its mantissa between 1 and 2."""
    mantissa, exponent = scaled_settled(weight)
    scale = power_of_two(v.lesser(weight[1] - exponent, 64))  # the bound matters only where a weight is out of range
    return mantissa, exponent, v.where_above(mantissa, 0, weight[2] * scale, 0)


@inline
def from_log(log: Vector) -> Triple:
    """Return the weight of a fact."""
    mantissa, exponent = scaled_from_log(log)
    return mantissa, exponent, mantissa * v.greater(v.lesser(log, LARGEST), -LARGEST)
