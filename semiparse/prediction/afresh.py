"""Prefix weights from a new chart for each question, which any strategy can give."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from semiparse.lowering.facts import facts_of, with_any_next_word
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Query, query_of
from semiparse.parsing.chart import fill
from semiparse.prediction.cursor import derivatives
from semiparse.prediction.history import History
from semiparse.semirings.base import Algebra
from semiparse.semirings.working import log_product, to_logs


class Afresh:
    """Answers as a `Cursor` does, for rules of which it is not known that a later word leaves earlier items alone."""

    def __init__(self, prepared: PreparedGrammar, semiring: Algebra, tagged: bool):
        self.prepared, self.semiring, self.tagged = prepared, semiring, tagged

    def log_weight(self, history: History, closed: Sequence[bool]) -> float:
        """ln of the weight of the sentences that begin with `history`, and that end there on each closed tape."""
        return fill(facts_of(self.prepared, _query(history, closed), tagged=self.tagged), self.semiring).log

    def following(self, history: History, closed: Sequence[bool], tape: int) -> np.ndarray:
        """For each token, ln of the prefix weight with it appended."""
        facts = with_any_next_word(self.prepared, _query(history, closed), tape, history.words(tape), self.tagged)
        chart, number = fill(facts, self.semiring), facts.normal.kept.index(tape)
        relation, tokens = facts.normal.inferences.words[number], len(facts.normal.vocabularies[number].tokens)
        outside, exponent = derivatives(chart.items, self.semiring, relation)
        logs = log_product(*(to_logs(self.semiring, part) for part in (outside, chart.items.table(relation).values)))
        return np.asarray(logs[len(logs) - tokens :] + (chart.exponent + exponent) * math.log(2))


def _query(history: History, closed: Sequence[bool]) -> Query:
    tapes = [history.words(tape) for tape in range(len(closed))]
    return query_of(tapes, ["exact" if done else "prefix" for done in closed], len(closed))
