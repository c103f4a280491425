"""What the outside pass tells: expected counts, span marginals, entropy, and the tree of least risk."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..deduction.precision import SUMS, first_in_range
from ..errors import DivergenceError
from ..grammars.inference import gate_relation
from ..semirings.base import Algebra
from ..semirings.working import expected
from .derivation import Derivation, best_derivations
from .inputs import Paths
from .model import Model, worth_compiling
from .normal_form import NormalForm
from .query import GOAL, Filled, Query


class Counts:
    """How often a derivation of the query uses each item, on average."""

    def __init__(self, query: Query, filled: Filled | None = None):
        self.query = query

        def backward(semiring: Algebra) -> None:
            self.filled = (filled if filled and filled.semiring is semiring else query.fill(semiring)).checked()
            self._outside = self.filled.chart.outside(GOAL, self.filled.inverse)

        first_in_range(SUMS[SUMS.index(filled.semiring) :] if filled else SUMS, backward)

    def of(self, relation: str) -> np.ndarray:
        return expected(self.filled.semiring, self.filled.chart.table(relation).values, self._outside(relation))

    def of_nodes(self) -> np.ndarray:
        """For the facts of the normal form, by their nodes in its equations. These add up over a corpus."""
        normal = self.query.normal
        counts = np.zeros(normal.equations.graph.size)
        for table, rows in normal.rows.items():
            if len(rows.nodes):
                counts[rows.nodes] = self.of(table)
        return counts

    def of_rules(self) -> np.ndarray:
        return rule_counts(self.query.model, self.query.normal, self.of_nodes(), self.query.compiled)

    def of_spans(self) -> dict[tuple[Any, ...], float]:
        """By the index of a label and, for each tape of the chart, the positions of its components."""
        normal = self.query.normal
        numbers = {label: number for number, label in enumerate(normal.labels)}
        label_of = np.array([numbers.get(name.label or (), -1) for name in normal.names])
        result: dict[tuple[Any, ...], float] = defaultdict(float)
        for shape, relation in normal.inferences.items.items():
            args, counts = self.filled.chart.table(relation).args, self.of(relation)
            rows = np.flatnonzero((counts > 0) & (label_of[args[:, 0]] >= 0))
            bounds = list(pairwise(accumulate([2 * n for n in shape], initial=1)))
            for label, row, count in zip(label_of[args[rows, 0]].tolist(), args[rows].tolist(), counts[rows].tolist()):
                result[label, *[tuple(row[a:b]) for a, b in bounds]] += count
        return result


class Tally:
    """A weighted sum of the rule counts of many queries, with one pass back through the transforms for them all."""

    def __init__(self, model: Model):
        self.model, self.rules = model, np.zeros(len(model.grammar.rules))
        self.nodes: dict[tuple[NormalForm, bool, bool], np.ndarray] = {}

    def add(self, query: Query, filled: Filled, factor: float = 1.0) -> Counts:
        counts = Counts(query, filled)
        if query.model is self.model:
            key = query.normal, query.compiled, factor < 0  # a semiring has no negative values
            self.nodes[key] = self.nodes.get(key, 0.0) + abs(factor) * counts.of_nodes()
        else:
            self.rules += factor * _finite(in_own_rules(self.model, query, counts.of_rules()))
        return counts

    def total(self) -> np.ndarray:
        total = self.rules.copy()
        for (normal, compiled, negative), nodes in self.nodes.items():
            total += (-1 if negative else 1) * _finite(rule_counts(self.model, normal, nodes, compiled))
        return total


def _finite(counts: np.ndarray) -> np.ndarray:
    if not np.isfinite(counts).all():
        raise DivergenceError("an expected count is infinite: the grammar is on the very edge of diverging")
    return counts


def rule_counts(model: Model, normal: NormalForm, node_counts: np.ndarray, compiled: bool) -> np.ndarray:
    return normal.equations.weight_counts(
        node_counts, lambda semiring: model.solved(normal, semiring, compiled), worth_compiling(normal, compiled)
    )


def in_own_rules(model: Model, query: Query, counts: np.ndarray) -> np.ndarray:
    """Counts of the rules that were selected for the query, as counts of the rules that they came from."""
    if query.model is model:
        return counts
    origins = np.array(model.grammar._origins(query.model.grammar))
    return np.bincount(origins[origins >= 0], counts[origins >= 0], len(model.grammar.rules))


def _as_seen(query: Query, key: tuple[Any, ...]) -> tuple[Any, ...] | None:
    """A labelled span as a tree shows it: components that touch are one. None if its label is hidden."""
    label = tuple(query.model.grammar.display.get(name, name) for name in query.normal.labels[key[0]])
    spans: list[Any] = [None] * len(label)
    for tape, end, span in zip(query.normal.kept, query.ends, key[1:]):
        span = tuple(p for p in span if span.count(p) == 1) if len(span) > 2 and query.ordered else span
        spans[tape] = tuple(end - p for p in reversed(span)) if query.matches[tape] == "suffix" else span
    return None if None in label else (label if len(label) > 1 else label[0], *spans)


def span_marginals(query: Query, counts: dict[tuple[Any, ...], float] | None = None) -> dict[tuple[Any, ...], float]:
    result: dict[tuple[Any, ...], float] = defaultdict(float)
    for key, count in (counts or Counts(query).of_spans()).items():
        if seen := _as_seen(query, key):
            result[seen] += count
    return dict(result)


def entropy(query: Query) -> float:
    """In bits: ln Z less the expected log weight of a derivation."""
    query.require_derivations()
    counts = Counts(query)
    parts = [(counts.of_rules(), query.model.logs)]
    for tape, source in enumerate(query.inputs):
        if isinstance(source, Paths):
            nodes = np.zeros(source.equations.graph.size)
            nodes[source.arc_nodes] = counts.of(query.normal.inferences.words[tape])
            nodes[source.final_nodes] = counts.of(query.normal.inferences.lengths[tape])
            parts.append((source.equations.weight_counts(nodes, source.solved, False), source.logs))
    if any(np.isinf(used).any() for used, _ in parts):  # the derivations have no finite mean size
        return math.inf
    mean = sum(float(used[used > 0] @ logs[used > 0]) for used, logs in parts)
    return max(0.0, counts.filled.log - mean) / math.log(2)


def least_risk(model: Model, tapes: Sequence[Any], match: Any) -> Derivation:
    """Each node costs the chance that it is wrong, so the best derivation has the fewest wrong nodes to expect."""
    plain = Query(model, tapes, match)
    counts = Counts(plain).of_spans()
    marginals = span_marginals(plain, counts)
    query = Query(model, tapes, match, gates="all tapes")
    true_model, query.model = query.model, query.model.with_logs(np.zeros(len(query.model.logs)))
    for shape in query.normal.gate_shapes:
        keys = [key for key in counts if tuple(len(span) // 2 for span in key[1:]) == shape]
        args = np.array([[key[0], *(p for span in key[1:] for p in span)] for key in keys], np.int64)
        costs = np.array([max(0.0, 1 - marginals[seen]) if (seen := _as_seen(plain, key)) else 0.0 for key in keys])
        query.gates[gate_relation(shape)] = args.reshape(len(keys), 1 + 2 * sum(shape)), -costs
    for source in query.inputs:
        if isinstance(source, Paths):  # paths compete by their nodes alone, as rules do
            source.logs = np.zeros(len(source.logs))
    (best,) = best_derivations(query, 1)
    weights = dict(zip(map(id, true_model.grammar.rules), true_model.logs.tolist()))
    return replace(best, logprob=best.logprob + math.fsum(weights[id(rule)] for rule in best.rules))
