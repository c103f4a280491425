"""The cursor of a context-free language model, which needs neither cut items nor a backward pass for each word."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from semiparse.deduction.chart import Facts, Table
from semiparse.deduction.precision import log_of
from semiparse.lowering.vocabulary import END, NextWord
from semiparse.parsing.pace import Pace
from semiparse.prediction.cursor import Cursor
from semiparse.prediction.history import History
from semiparse.semirings import Log
from semiparse.semirings.base import zeros
from semiparse.semirings.ranges import check_items, check_weights
from semiparse.semirings.working import is_real, log_product

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class ForwardCursor(Cursor):
    """Stolcke's (1995) forward weights: the cell over the whole prefix says how much each symbol is wanted next."""

    def _begin(self) -> None:
        self.chart.push(self._column(0, [self.normal.vocabularies[0].begin]), (1,))
        self.ends = [(1,)]
        self._read: tuple[object, np.ndarray, dict[str, float]] | None = None

    @cached_property
    def _predictions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[int]]:
        """The token, wanted symbol and weight of each rule that predicts a word; and where each token starts."""
        (args, nodes), count = self.normal.predictions, len(self.normal.vocabularies[0].tokens)
        weights = self.rules.values(self.semiring, self.engine.compiled)[nodes]
        if is_real(self.semiring):
            check_weights(weights)
        return args[:, 0].copy(), args[:, 1].copy(), weights, args[:, 0].searchsorted(np.arange(count + 1)).tolist()

    @cached_property
    def _prediction_matrix(self) -> csr_array:
        from scipy.sparse import csr_array

        _, symbols, weights, first = self._predictions
        return csr_array((weights, symbols, first), (len(first) - 1, len(self.normal.names)))

    def _wanted(self) -> tuple[np.ndarray, dict[str, float]]:
        """The weight with which each symbol is wanted here, and that of the words that were asked about."""
        at = self.path[-1] if self.path else None
        if not self._read or self._read[0] is not at:
            symbols, values = self.chart.cell("phrase", (0, self.ends[-1][0]))
            if is_real(self.semiring) and not self.engine.compiled:  # a kernel checks the range itself
                check_items(values)
            wanted = zeros(self.semiring, len(self.normal.names))
            wanted[symbols] = values
            self._read = at, wanted, {}
        return self._read[1:]

    def _predicting(self, codes: list[int]) -> list[tuple[int, float]]:
        """The wanted symbol and the weight of each rule that predicts one of `codes`."""
        _, symbols, weights, first = self._predictions
        rows = [row for code in codes for row in range(first[code // 2], first[code // 2 + 1])]
        return [(symbols.item(row), weights.item(row)) for row in rows]

    def _weight_of(self, word: str) -> float:
        (wanted, known), semiring = self._wanted(), self.semiring
        if word not in known:  # it is asked for the word's probability, and again for its scale
            total = semiring.zero
            for symbol, weight in self._predicting(self.normal.vocabularies[0].codes(word)):
                total = semiring.plus(total, semiring.times(weight, wanted.item(symbol)))
            known[word] = float(total)
        return known[word]

    def _facts(self, word: str, tape: int) -> tuple[Facts, int]:
        power = -math.frexp(self._weight_of(word))[1] if self.scales else 0  # so the prefix weight stays near 1
        return self._column(0, self.normal.vocabularies[0].codes(word), power), power

    def log_weight(self, history: History, closed: Sequence[bool]) -> float:
        if closed[0] or not history.parent:
            self.move_to(history)
            value = self._wanted()[0].item(self.normal.roots["end" if closed[0] else "mass"][0])
        else:
            self.move_to(history.parent)
            value = self._weight_of(history.word)
        return log_of(self.semiring, value, self.exponents[-1])

    def along(self, words: Sequence[NextWord]) -> list[float]:
        """ln of the total mass, and of the weight of each prefix of `words`, from one chart that is filled at once."""
        vocabulary = self.normal.vocabularies[0]
        codes = [[vocabulary.begin], *(vocabulary.codes(word) for word in words if word is not END)]
        powers = [int(self.scales[0][found[0]]) if self.scales and found else 0 for found in codes]
        arcs = [(code, at, at + 1) for at, found in enumerate(codes[: len(words) or 1]) for code in found]
        pace = Pace(self.rules.limits, len(words), self.pace.strategy)
        chart, ends = self.engine.chart([len(words) + 1], pace), [len(words) or 1]
        values = [2.0 ** powers[at] if self.scales else self.semiring.one for _, at, _ in arcs]
        chart.push({"word": Table(np.array(arcs), np.array(values))}, ends)

        totals = [0, *accumulate(powers)]

        def wanted(symbol: int, end: int) -> float:
            return log_of(self.semiring, chart.value(("phrase", symbol, 0, end)), -totals[end])

        logs = [wanted(self.normal.roots["mass"][0], 1)]
        for end, found in enumerate(codes[1:], 1):
            rules = [rule for rule in self._predicting(found) if rule[1] != self.semiring.zero]
            terms = [log_of(self.semiring, weight) + wanted(symbol, end) for symbol, weight in rules]
            logs.append(reduce(Log.plus, terms, -math.inf))
        return [*logs, wanted(self.normal.roots["end"][0], len(words))] if END in words else logs

    def following(self, history: History, closed: Sequence[bool], tape: int) -> np.ndarray:
        self.move_to(history)
        tokens, symbols, weights, first = self._predictions
        if is_real(self.semiring):
            return self._logs(self._prediction_matrix @ self._wanted()[0])
        logs = np.full(len(first) - 1, -math.inf)
        np.logaddexp.at(logs, tokens, log_product(weights, self._wanted()[0].take(symbols)))
        return logs
