"""The groups of weights that sum to 1 in a proper grammar."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import GrammarError
from ..grammars.base import Grammar


class Distributions:
    """`group[r]` is the distribution of rule r, or -1 for a TAG's tree that only tables, or no choice at all, weigh."""

    def __init__(self, grammar: Grammar):
        numbers: dict[Any, int] = {}
        groups = []
        for rule, keys in zip(grammar.rules, grammar._groups()):
            if len(keys) > 1:
                raise GrammarError(f"{rule[0]} belongs to several distributions; give each site that takes it a table")
            groups.append(numbers.setdefault(keys[0], len(numbers)) if keys else -1)
        self.keys, self.group = list(numbers), np.array(groups, np.int64)

    def totals(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.group + 1, weights, len(self.keys) + 1)[1:]

    def normalized(self, weights: np.ndarray, otherwise: np.ndarray | None = None) -> np.ndarray:
        """A rule in no group, or in one that sums to zero, takes its weight from `otherwise`."""
        totals = np.append(self.totals(weights), 0.0)[self.group]
        return np.asarray(
            np.divide(weights, totals, out=np.array(weights if otherwise is None else otherwise), where=totals > 0)
        )
