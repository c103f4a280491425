"""Sentence weights, prefix weights and total mass, as differentiable functions of a grammar's log weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..deduction.precision import SUMS, first_in_range
from ..errors import GrammarError, InputError
from ..grammars.base import Grammar
from ..grammars.inference import gate_relation
from ..grammars.tag import TAG
from ..parsing.inputs import Sentence
from ..parsing.marginals import Counts, Tally
from ..parsing.model import Model
from ..parsing.query import Query, tapes_of
from ..transforms.distributions import Distributions
from .bridge import Backward, through_chart

Scores = Tensor | Sequence[Tensor] | None


class TrainableGrammar(torch.nn.Module):
    """`log_weights` has an entry for each weight of the grammar, in float64 until `.float()` is called.

    With `normalize`, the weights of each left side, or each site of a TAG, go through a softmax first. A tree
    that only tables choose is then in no distribution, and keeps its weight: training would raise it without end.
    `options` are `backend`, `max_span`, `assume_consistent` and `limits`, as for `Parser`.
    """

    def __init__(self, grammar: Grammar, normalize: bool = False, **options: Any):
        super().__init__()
        self._grammar, self.normalize, self._options = grammar, normalize, options
        _model(grammar, options)
        if normalize and isinstance(grammar, TAG) and len(grammar.with_tables().rules) > len(grammar.rules):
            raise GrammarError("an adjunction site without a table cannot be normalised; use grammar.with_tables()")
        self._groups = torch.from_numpy(Distributions(grammar).group) + 1 if normalize else None
        self.log_weights = torch.nn.Parameter(torch.tensor(grammar.weights, dtype=torch.float64).log())
        self._given = self.log_weights.detach().clone()

    def forward(
        self, batch: Sequence[Any], match: Any = "exact", word_scores: Scores = None, span_scores: Scores = None
    ) -> Tensor:
        """The log weight of each sentence or pair; see `log_weight`."""
        return log_weight(self._grammar, self._effective(), batch, match, word_scores, span_scores, **self._options)

    def log_mass(self) -> Tensor:
        """ln of the total weight of all derivations."""
        return self.forward([(None,) * 2 if self._grammar.tapes == 2 else None])[0]

    def grammar(self) -> Any:
        """The grammar with the present weights."""
        return self._grammar.with_weights(self._effective().detach().double().exp().tolist())

    @property
    def labels(self) -> list[Any]:
        """The nonterminals, in the order of the last dimension of word and span scores."""
        return _labels(_model(self._grammar, self._options))

    def _effective(self) -> Tensor:
        if self._groups is None:
            return self.log_weights
        logs, groups = self.log_weights, self._groups.to(self.log_weights.device)
        blank = logs.new_full((len(logs) + 1,), -math.inf)
        top = blank.scatter_reduce(0, groups, logs.detach(), "amax").nan_to_num(neginf=0.0)[groups]
        totals = torch.zeros_like(blank).index_add(0, groups, (logs - top).exp())[groups]
        return torch.where(groups > 0, logs - top - totals.where(totals > 0, 1.0).log(), self._given.to(logs))


def log_weight(
    grammar: Grammar,
    log_weights: Tensor,
    batch: Sequence[Any],
    match: Any = "exact",
    word_scores: Scores = None,
    span_scores: Scores = None,
    **options: Any,
) -> Tensor:
    """The log weight of each entry of `batch`: -inf, with a gradient of zero, where there is no parse.

    `log_weights` is (rules,), or (batch, rules) for a grammar of each entry's own; the grammar's weights are not used.
    For entry b, on the first tape, `word_scores[b][i]` is added for word i, and `span_scores[b][i, k]` for each node
    over the words i to k - 1 (for each component, if it has gaps). Either may have a last dimension over `labels`.
    """
    if isinstance(batch, str):
        raise InputError("a batch is a list of sentences, not one string")
    model, entries = _model(grammar, options), [tapes_of(entry, grammar.tapes) for entry in batch]
    if log_weights.shape not in ((len(grammar.rules),), (len(entries), len(grammar.rules))):
        raise InputError(
            f"expected {len(grammar.rules)} log weights, or so many for each entry; not {tuple(log_weights.shape)}"
        )
    scores = [[] if given is None else list(given) for given in (word_scores, span_scores)]
    if any(given is not None and len(given) != len(entries) for given in (word_scores, span_scores)):
        raise InputError("word and span scores need an entry for each sentence of the batch")
    kinds = [kind for kind, given in zip((_score_words, _score_spans), scores) if given]

    def forward(arrays: list[np.ndarray], keep: bool) -> tuple[list[float], Backward]:
        models = [model.with_logs(row) for row in np.atleast_2d(arrays[0])]
        logs, kept = [], []
        for n, tapes in enumerate(entries):
            query = Query(models[n % len(models)], tapes, match, "first tape" if scores[1] else "", bool(scores[0]))
            places = [kind(query, arrays[1 + k * len(entries) + n], _labels(model)) for k, kind in enumerate(kinds)]
            filled = first_in_range(SUMS, query.fill)
            logs.append(filled.log)
            if keep:
                filled.chart.shrink()
                kept.append((query, filled, places))

        def backward(factors: np.ndarray) -> list[np.ndarray]:
            tallies, gradients = list(map(Tally, models)), [np.zeros_like(array) for array in arrays]
            for n in np.flatnonzero(factors).tolist():
                query, filled, places = kept[n]
                counts: Counts = tallies[n % len(models)].add(query, filled, factors[n])
                for k, by_relation in enumerate(places):
                    for relation, (rows, index) in by_relation.items():
                        np.add.at(gradients[1 + k * len(entries) + n], index, factors[n] * counts.of(relation)[rows])
            return [np.array([tally.total() for tally in tallies]).reshape(arrays[0].shape), *gradients[1:]]

        return logs, backward

    return through_chart(forward, log_weights, *scores[0], *scores[1])


def _model(grammar: Grammar, options: dict[str, Any]) -> Model:
    """Of the grammar with every rule present, since a weight of zero may not stay zero."""
    Model(grammar, **options)
    models: dict[Any, Model] = vars(grammar).setdefault("_trainable", {})
    key = tuple(sorted(options.items()))
    if key not in models:
        models[key] = Model(grammar.with_weights([1.0] * len(grammar.rules)), **options)
    return models[key]


def _labels(model: Model) -> list[Any]:
    labels = sorted({name.label for name in model.grammar._form.names if name.label})
    return [label[0] if len(label) == 1 else label for label in labels]


Places = dict[str, tuple[np.ndarray, tuple[np.ndarray, ...]]]
"""For a relation: rows of its facts, and the index in the scores of what each was given."""


def _sentence(query: Query, scores: np.ndarray, dimensions: int, labels: list[Any]) -> Sentence:
    sentence = query.inputs[0]
    if not isinstance(sentence, Sentence) or query.matches[0] not in ("exact", "prefix"):
        raise InputError("scores need words on the first tape, matched exactly or as a prefix")
    size = sentence.end + dimensions - 1
    if (
        scores.shape[dimensions:] not in ((), (len(labels),))
        or scores.ndim < dimensions
        or min(scores.shape[:dimensions]) < size
    ):
        raise InputError(
            f"expected scores of shape {(size,) * dimensions} or more, or with {len(labels)} labels; not {scores.shape}"
        )
    return sentence


def _score_words(query: Query, scores: np.ndarray, labels: list[Any]) -> Places:
    sentence, tokens = _sentence(query, scores, 1, labels), query.normal.vocabularies[0].tokens
    index = [sentence.arcs[:, 1]]
    if scores.ndim > 1:
        if query.model.grammar.tapes > 1:
            raise InputError("for a synchronous grammar, give scores by label as span_scores of width 1")
        numbers = {label: number for number, label in enumerate(labels)}
        index.append(np.array([numbers[tokens[code // 2][1]] for code in sentence.arcs[:, 0].tolist()], np.int64))
    sentence.logs = scores[tuple(index)]
    return {query.normal.inferences.words[0]: (np.arange(len(sentence.arcs)), tuple(index))}


def _score_spans(query: Query, scores: np.ndarray, labels: list[Any]) -> Places:
    length, model, places = _sentence(query, scores, 2, labels).end, query.model, {}
    numbers = np.array([labels.index(label[0] if len(label) == 1 else label) for label in query.normal.labels])
    for shape in query.normal.gate_shapes:
        # Components may touch, so choose among more positions and then close each gap by one.
        spans = np.array(list(combinations(range(length + shape[0]), 2 * shape[0])), np.int64).reshape(-1, 2 * shape[0])
        spans -= np.arange(2 * shape[0]) // 2
        args = np.column_stack([np.repeat(np.arange(len(numbers)), len(spans)), np.tile(spans, (len(numbers), 1))])
        if model.max_span is not None:
            glue = np.array([label in vars(model.grammar)["glue"] for label in query.normal.labels])
            args = args[glue[args[:, 0]] | (args[:, 2] - args[:, 1] <= model.max_span)]
        rows = np.repeat(np.arange(len(args)), shape[0])
        index = (args[:, 1::2].ravel(), args[:, 2::2].ravel(), numbers[args[rows, 0]])[: scores.ndim]
        query.gates[gate_relation(shape)] = args, scores[index].reshape(len(args), shape[0]).sum(axis=1)
        places[gate_relation(shape)] = rows, index
    return places
