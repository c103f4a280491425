"""The marginals of labelled spans, and the derivation that has the fewest wrong spans to expect."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from semiparse.lowering.facts import QueryFacts, SpanPotentials, facts_of
from semiparse.lowering.inference import potential_relation
from semiparse.lowering.paths import Paths
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Query
from semiparse.parsing.chart import inside_chart, with_own_items
from semiparse.parsing.counts import expected_counts_of
from semiparse.parsing.derivation import Derivation
from semiparse.parsing.search import best_derivations
from semiparse.semirings.weights import LogWeights

LabelledSpan = tuple[Any, ...]
"""A label, then the positions on each tape, as `Parser.span_marginals` describes."""


class ChartSpan(NamedTuple):
    """A labelled span in the terms of the chart."""

    label: int
    """An index into the normal form's labels."""
    positions: tuple[tuple[int, ...], ...]
    """For each tape of the chart, the start and end of each component."""


def span_marginals(facts: QueryFacts) -> dict[LabelledSpan, float]:
    """The expected number of nodes with each label over each span."""
    return _as_in_trees(facts, span_counts(facts))


def span_counts(facts: QueryFacts) -> dict[ChartSpan, float]:
    """The same, in the terms of the chart."""
    counts, normal = expected_counts_of(with_own_items(inside_chart(facts), inside_chart)), facts.normal
    numbers = {label: number for number, label in enumerate(normal.labels)}
    label_of = np.array([numbers.get(name.label or (), -1) for name in normal.names])
    result: dict[ChartSpan, float] = defaultdict(float)
    for shape, relation in normal.inferences.items.items():
        if relation not in counts.chart.facts.strategy.spec.derived:
            continue
        args, found = counts.chart.items.table(relation).args, counts.of_relation(relation)
        rows = np.flatnonzero((found > 0) & (label_of[args[:, 0]] >= 0))
        bounds = list(pairwise(accumulate([2 * n for n in shape], initial=1)))
        for label, row, count in zip(label_of[args[rows, 0]].tolist(), args[rows].tolist(), found[rows].tolist()):
            result[ChartSpan(label, tuple([tuple(row[a:b]) for a, b in bounds]))] += count
    return result


def _as_in_trees(facts: QueryFacts, counts: Mapping[ChartSpan, float]) -> dict[LabelledSpan, float]:
    result: dict[LabelledSpan, float] = defaultdict(float)
    for span, count in counts.items():
        if seen := _as_in_a_tree(facts, span):
            result[seen] += count
    return dict(result)


def _as_in_a_tree(facts: QueryFacts, span: ChartSpan) -> LabelledSpan | None:
    """A labelled span as a tree shows it: components that touch are one. None if its label is hidden."""
    normal = facts.normal
    label = tuple(normal.grammar.display.get(name, name) for name in normal.labels[span.label])
    by_tape: list[tuple[Hashable, ...] | None] = [None] * len(label)
    for tape, source, positions in zip(normal.kept, facts.inputs, span.positions):
        if len(positions) > 2 and facts.ordered:
            positions = tuple(p for p in positions if positions.count(p) == 1)
        if facts.query.matches[tape] != "free":
            by_tape[tape] = source.named(positions, mirrored=facts.query.matches[tape] == "suffix")
    return None if None in label else (label if len(label) > 1 else label[0], *by_tape)


def span_potentials(facts: QueryFacts, logs: Mapping[ChartSpan, float], kept: list[int]) -> dict[str, SpanPotentials]:
    """The facts that give some spans a log weight, and forbid the others. The spans are over the tapes `kept`."""
    potentials, tapes = {}, [kept.index(tape) for tape in facts.normal.kept]
    for shape in facts.normal.potential_shapes:
        spans = [span for span in logs if tuple(len(span.positions[tape]) // 2 for tape in tapes) == shape]
        args = np.array([[span.label, *chain(*span.positions)] for span in spans], np.int64)
        weights = LogWeights(np.array([logs[span] for span in spans]))
        potentials[potential_relation(shape)] = SpanPotentials(args.reshape(len(spans), 1 + 2 * sum(shape)), weights)
    return potentials


def minimum_risk(prepared: PreparedGrammar, query: Query) -> Derivation:
    """The best derivation when rules weigh nothing and each node costs the chance that it is wrong (Goodman 1996)."""
    plain = facts_of(prepared, query, spans=True)
    counts = span_counts(plain)
    marginals = _as_in_trees(plain, counts)

    def cost(span: ChartSpan) -> float:
        seen = _as_in_a_tree(plain, span)
        return max(0.0, 1 - marginals[seen]) if seen else 0.0

    logs = plain.rules.weights.logs
    built_in = plain.prepared.options.spec if isinstance(plain.prepared.options.spec, str) else "auto"
    unweighted = plain.prepared.with_options(spec=built_in).with_logs(LogWeights(np.where(logs > -math.inf, 0.0, logs)))
    facts = facts_of(unweighted, query, "all tapes")
    potentials = span_potentials(facts, {span: -cost(span) for span in counts}, plain.normal.kept)
    inputs = tuple(source.unweighted() if isinstance(source, Paths) else source for source in facts.inputs)
    (best,) = best_derivations(replace(facts, inputs=inputs, potentials=potentials), 1)
    log_of_rule = dict(zip(map(id, plain.normal.grammar.rules), logs.tolist()))
    return replace(best, logprob=best.logprob + math.fsum(log_of_rule[id(rule)] for rule in best.rules))
