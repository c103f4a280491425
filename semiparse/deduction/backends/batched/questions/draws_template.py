"""How a walk draws the way to each item. In a kernel this follows `lanes_template.py`, whose sums it reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from semiparse.deduction.compiler.placeholders import inline, view
from semiparse.deduction.compiler.translation import vectors as v

# --- kernel ---
import math  # isort: skip


@inline
def weight_in_lane(place: int, lane: int, doubles: np.ndarray, integers: np.ndarray) -> tuple[Any, Any]:
    """Return the mantissa and the exponent of one entry's weight. The arrays only give those their types."""
    return view(place, doubles)[np.uint64(lane)], view(place + v.BYTES, integers)[np.uint64(lane)]


@inline
def times_in_lane(a: tuple[float, int], b: tuple[float, int]) -> tuple[float, int]:
    """Return the product of two such weights."""
    return a[0] * b[0], a[1] + b[1]


@inline
def merit_of(way: tuple[float, int], item: tuple[float, int]) -> float:
    """Return the weight of a way as a plain float, in the scale of the item that it leads to."""
    twos = way[1] - item[1]
    if -62 <= twos <= 0:  # the usual case spares a call
        return way[0] * float(1 << (62 + twos)) / float(1 << 62)
    return math.ldexp(way[0], min(twos, 1000)) if twos > -1000 else 0.0


@inline
def chosen(w: Any, count: int, entry: int, key: int) -> tuple[int, float]:
    """Return the way that a use of an item draws, by the high bits of its key. A draw has no runner-up."""
    total = 0.0
    for way in range(count):
        total += w.merits[np.uint64(way)]
        w.merits[np.uint64(way)] = total
    chance = float(np.int64(np.uint64(key) >> 11)) / float(1 << 53)
    target = (1 - chance) * total
    drawn = 0
    while w.merits[np.uint64(drawn)] < target:
        drawn += 1
    return drawn, np.inf
