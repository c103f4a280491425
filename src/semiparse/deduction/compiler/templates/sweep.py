"""Evaluate ground equations that are already in topological order."""

from typing import Any

from . import load, plus, store, times

# --- kernel ---


def sweep(heads: Any, tails: Any, values: Any) -> None:
    for edge in range(len(heads)):
        product = load(values, tails[edge, 0])
        for column in range(1, tails.shape[1]):
            product = times(product, load(values, tails[edge, column]))
        store(values, heads[edge], plus(load(values, heads[edge]), product))
