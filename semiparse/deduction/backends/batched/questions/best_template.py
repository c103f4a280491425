"""The semiring of the best derivation: a weight is a log, a product is a sum, and a sum is a maximum.

The "count" of an item is here the weight of the best derivation through it, so the backward pass finds max-marginals.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from semiparse.deduction.compiler.placeholders import inline, view

# --- kernel ---
from semiparse.deduction.compiler.translation import vectors as v

Vector = Any
FLOAT = np.float64(0)
LANES = 8
HUGE = 1e30


@inline
def zero() -> Vector:
    """Return the weight 0."""
    return v.copies(FLOAT) - np.inf


@inline
def weight_at(place: int) -> Vector:
    """Return the weight at an address."""
    return v.read(place, FLOAT)


@inline
def put(place: int, weight: Vector) -> None:
    """Store a weight at an address."""
    v.write(place, weight)


@inline
def times(a: Vector, b: Vector) -> Vector:
    """Return a product."""
    return a + b


@inline
def plus(a: Vector, b: Vector) -> Vector:
    """Return the better of two weights."""
    return v.greater(a, b)


@inline
def settled(weight: Vector) -> Vector:
    """Return a weight as it is, since logs need no scaling."""
    return weight


@inline
def from_log(log: Vector) -> Vector:
    """Return the weight for a score. NaN and +inf become `HUGE`, which vanishes beside -inf."""
    return v.where_above(np.inf, log, log, HUGE)


@inline
def count_per_weight(count: int, item: int) -> Vector:
    """Return the best weight of all that surrounds an item."""
    inside = weight_at(item)
    return weight_at(count) - v.where_above(inside, -np.inf, inside, 0)


@inline
def add_count(place: int, count: Vector) -> None:
    """Offer the weight of a derivation through the item whose count is at an address."""
    put(place, plus(weight_at(place), count))


as_count = settled
no_count = zero
joined = plus


@inline
def weight_in_lane(place: int, lane: int, doubles: np.ndarray, integers: np.ndarray) -> Any:
    """Return one entry's weight at an address. The arrays only lend their types."""
    return view(place, doubles)[np.uint64(lane)]


@inline
def times_in_lane(a: float, b: float) -> float:
    """Return the product of two such weights."""
    return a + b


@inline
def merit_of(way: float, item: float) -> float:
    """Return what a walk chooses a way by: its weight."""
    return way


@inline
def after(merits: np.ndarray, count: int, last: int) -> int:
    """Return the way that ranks next after `last`, or the best if that is -1. Return -1 if there is none.

    Of ways that tie, the one that is listed first ranks first.
    """
    ceiling = merits[last] if last >= 0 else np.inf
    found = -1
    best = -np.inf
    for way in range(count):
        merit = merits[np.uint64(way)]
        if merit > best and (merit < ceiling or (merit == ceiling and way > last)):
            found = way
            best = merit
    return found


@inline
def chosen(w: Any, count: int, entry: int, key: int) -> tuple[int, float]:
    """Return the way that a use of an item takes, and by how much the next in rank falls short of it."""
    way = after(w.merits, count, -1)
    for detour in range(w.detour_keys.shape[1]):
        if w.detour_keys[entry, detour] == key:
            for _ in range(w.detour_ranks[entry, detour]):
                way = after(w.merits, count, way)
    runner_up = after(w.merits, count, way) if w.lists_options else -1
    return way, w.merits[way] - w.merits[runner_up] if runner_up >= 0 else np.inf
