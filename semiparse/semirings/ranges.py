"""What plain floats can hold. Every test of their range is here, and `deduction/precision.py` acts on the outcome.

A kernel multiplies at most two items and one weight before it stores a result. If those are within `SAFE_ITEM` and
`SAFE_WEIGHT` of 1, the product is a normal float, so the kernel need only check what it stores.
"""

from __future__ import annotations

import math

import numpy as np

SAFE_ITEM, SAFE_WEIGHT = 1e120, 1e60
SAFE_PRODUCT = 1e290
"""No product may be further from 1 than this factor, which leaves room to sum many of them."""
_SAFE_LOG = math.log(SAFE_PRODUCT)


class OutOfRange(ArithmeticError):
    """Plain floats cannot hold this computation. It never reaches the user: `deduction/precision.py` handles it.

    `drift` is by how many bits the items had been growing with each position, where that is known.
    """

    def __init__(self, drift: float = 0.0):
        self.drift = drift


def check_items(values: np.ndarray) -> None:
    """Raise `OutOfRange` unless a kernel may take these floats as the values of items."""
    _check_within(values, SAFE_ITEM)


def check_weights(values: np.ndarray) -> None:
    """Raise `OutOfRange` unless a kernel may take these floats as the weights of rules."""
    _check_within(values, SAFE_WEIGHT)


def _check_within(values: np.ndarray, factor: float) -> None:
    if len(values) < 20:  # NumPy's overhead would exceed the cost of feeding a word
        safe = all(1 / factor < value < factor for value in values.tolist() if value)
    else:
        safe = bool(np.all((values == 0) | ((values > 1 / factor) & (values < factor))))
    if not safe:
        raise OutOfRange


def check_logs(least: float, greatest: float) -> None:
    """Raise `OutOfRange` unless a float can be a product whose natural logarithm is anywhere between these two."""
    if not -_SAFE_LOG < least <= greatest < _SAFE_LOG:
        raise OutOfRange


def check_no_product_failed(values: np.ndarray | list[float]) -> None:
    """Raise `OutOfRange` if any value is NaN, which is how `Real.times` marks a product that left the range."""
    if np.isnan(values).any():
        raise OutOfRange


def drift(widths: np.ndarray, values: np.ndarray) -> float:
    """Estimate by how many bits an item grows with each position that it covers, from some items' widths and values."""
    live = values > 0
    widths = widths[live].astype(float)
    return float(widths @ np.log2(values[live])) / (1.0 + float(widths @ widths))
