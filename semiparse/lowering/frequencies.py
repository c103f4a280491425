"""Rough frequencies of rules, to guide pruning. No result depends on their being exact, and they exist for any mass."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_DEPTH, _LEAST = 30, 1e-12


def rule_uses(
    heads: np.ndarray, children: np.ndarray, weights: np.ndarray, size: int, starts: Sequence[int]
) -> np.ndarray:
    """How often each rule is used near the top of a tree, if each of `size` heads picks in proportion to the weights.

    `children` has a row for each rule, padded with -1. Every result is positive.
    """
    shares = (weights / np.bincount(heads, weights, size)[heads]).clip(_LEAST)
    rules, places = np.nonzero(children >= 0)
    sources, targets, factors = heads[rules], children[rules, places], shares[rules]
    level, uses = np.bincount(starts, minlength=size) * 1.0, np.full(size, _LEAST)
    for _ in range(_DEPTH):
        uses, level = uses + level, np.bincount(targets, factors * level[sources], size).clip(max=1e6)
    return np.asarray(uses[heads] * shares)
