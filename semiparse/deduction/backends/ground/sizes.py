"""Estimate, from the items found so far, how many a look-up will find."""

from __future__ import annotations

from collections.abc import Callable, Set
from functools import cache

import numpy as np

from semiparse.deduction.language.join_order import Sizes
from semiparse.deduction.language.spec import FIRST_NAME, Atom

_SAMPLE = 2000
_TOO_FEW_TO_JUDGE = 16
_MULTIPLIER = 0x2545F4914F6CDD1D


class SampledSizes(Sizes):
    """The sizes of relations whose items `rows` gives.

    A relation that is still `growing` may have hardly begun. It is then taken to reach `likely_size`.
    """

    def __init__(self, rows: Callable[[str], np.ndarray], growing: Set[str], likely_size: int):
        self._rows = cache(rows)
        self._growing = growing
        self._likely_size = max(likely_size, _TOO_FEW_TO_JUDGE**2)
        self._matches: dict[tuple[str, tuple[int, ...]], float] = {}

    def matches(self, relation: str, columns: tuple[int, ...]) -> float:
        if (relation, columns) not in self._matches:
            self._matches[relation, columns] = self._estimate(relation, columns)
        return self._matches[relation, columns]

    def holds_names(self, atom: Atom, column: int) -> bool:
        rows = self._rows(atom.relation)
        is_culprit = rows[:, column] >= FIRST_NAME
        for other, term in enumerate(atom.args):
            if not term.variables:
                is_culprit &= rows[:, other] == term.constant
        return bool(is_culprit.any())

    def _estimate(self, relation: str, columns: tuple[int, ...]) -> float:
        """Return how many items share their key with an item that is drawn at random. So common keys count most."""
        rows = self._rows(relation)
        if relation in self._growing and len(rows) < _TOO_FEW_TO_JUDGE:
            return float(self._likely_size ** (1 - len(columns) / max(1, rows.shape[1])))
        if not columns or len(rows) < 2:
            return len(rows)
        sample = rows
        if len(rows) > _SAMPLE:
            sample = rows[np.random.default_rng(0).choice(len(rows), _SAMPLE, replace=False, shuffle=False)]
        codes = np.zeros(len(sample), np.int64)
        for column in columns:
            codes = codes * _MULTIPLIER + sample[:, column]
        codes.sort()
        equal_pairs = int(np.searchsorted(codes, codes, "right").sum() - np.searchsorted(codes, codes).sum())
        chance_of_equality = (equal_pairs - len(sample)) / (len(sample) * (len(sample) - 1))
        return 1 + (len(rows) - 1) * chance_of_equality
