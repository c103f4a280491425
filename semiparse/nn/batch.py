"""The inside and outside passes over a batch of sentences, on NumPy arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from semiparse.lowering.facts import QueryFacts, facts_of
from semiparse.lowering.normal_form import Potentials
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Query
from semiparse.nn.bridge import Backward
from semiparse.nn.scores import Places, labels_of, with_span_scores, with_word_scores
from semiparse.parsing.chart import inside_chart
from semiparse.parsing.counts import CountSum, expected_counts_of


@dataclass(frozen=True)
class BatchPass:
    """Its inputs are the log weights of the rules, then each sentence's word scores, then each one's span scores."""

    prepared: PreparedGrammar
    queries: Sequence[Query]
    has_word_scores: bool
    has_span_scores: bool

    def _facts(self, arrays: Sequence[np.ndarray]) -> Iterator[tuple[QueryFacts, dict[int, Places]]]:
        """For each sentence its facts, and by the number of an input, which facts bear its scores."""
        grammars = [self.prepared.with_logs(row) for row in np.atleast_2d(arrays[0])]
        scorers = [with_word_scores] * self.has_word_scores + [with_span_scores] * self.has_span_scores
        labels = labels_of(self.prepared.grammar) if scorers else []
        potentials: Potentials = "first tape" if self.has_span_scores else ""
        for n, query in enumerate(self.queries):
            facts, places = facts_of(grammars[n % len(grammars)], query, potentials, self.has_word_scores), {}
            for kind, with_scores in enumerate(scorers):
                number = 1 + kind * len(self.queries) + n
                facts, places[number] = with_scores(facts, arrays[number], labels)
            yield facts, places

    def forward(self, arrays: list[np.ndarray], keep: bool) -> tuple[list[float], Backward]:
        """The log weight of each sentence, and the backward pass, for which `keep` keeps the charts."""
        logs, kept = [], []
        for facts, places in self._facts(arrays):
            chart = inside_chart(facts)
            logs.append(chart.log)
            if keep:
                chart.items.shrink()
                kept.append((chart, places))

        def backward(factors: np.ndarray) -> list[np.ndarray]:
            sums = [CountSum(len(row)) for row in np.atleast_2d(arrays[0])]
            gradients = [np.zeros_like(array) for array in arrays]
            for n in np.flatnonzero(factors).tolist():
                chart, places = kept[n]
                counts = expected_counts_of(chart)
                sums[n % len(sums)].add(counts, factors[n])
                for number, by_relation in places.items():
                    for relation, (rows, index) in by_relation.items():
                        np.add.at(gradients[number], index, factors[n] * counts.of_relation(relation)[rows])
            return [np.array([part.total() for part in sums]).reshape(arrays[0].shape), *gradients[1:]]

        return logs, backward
