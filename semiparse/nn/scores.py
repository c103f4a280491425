"""A network's scores for the words and spans of one sentence, as facts."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from semiparse.errors import InputError
from semiparse.grammars.base import Grammar, shared_form
from semiparse.lowering.facts import QueryFacts, SpanPotentials
from semiparse.lowering.inference import potential_relation
from semiparse.lowering.inputs import Sentence
from semiparse.semirings.weights import LogWeights

Label = str | tuple[str, ...]
Places = dict[str, tuple[np.ndarray, tuple[np.ndarray, ...]]]
"""For a relation: rows of its facts, and the index in the scores of what each row was given."""


def labels_of(grammar: Grammar) -> list[Label]:
    """The nonterminals, in the order of the last dimension of word and span scores."""
    labels = sorted({name.label for name in shared_form(grammar).names if name.label})
    return [label[0] if len(label) == 1 else label for label in labels]


def _sentence(facts: QueryFacts, scores: np.ndarray, dimensions: int, labels: list[Label]) -> Sentence:
    sentence = facts.inputs[0]
    if not isinstance(sentence, Sentence) or facts.query.matches[0] not in ("exact", "prefix"):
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


def with_word_scores(facts: QueryFacts, scores: LogWeights, labels: list[Label]) -> tuple[QueryFacts, Places]:
    """The facts with a score on each word of the first tape, or on each word and tag."""
    sentence, tokens = _sentence(facts, scores.logs, 1, labels), facts.normal.vocabularies[0].tokens
    index = [sentence.arcs[:, 1]]
    if scores.logs.ndim > 1:
        if facts.normal.grammar.tapes > 1:
            raise InputError("for a synchronous grammar, give scores by label as span_scores of width 1")
        numbers = {label: number for number, label in enumerate(labels)}
        index.append(np.array([numbers[tokens[code // 2][1]] for code in sentence.arcs[:, 0].tolist()], np.int64))
    inputs = (sentence.scored(scores.mapped(lambda array: array[tuple(index)])), *facts.inputs[1:])
    return replace(facts, inputs=inputs), {facts.normal.inferences.words[0]: (np.arange(len(index[0])), tuple(index))}


def with_span_scores(facts: QueryFacts, scores: LogWeights, labels: list[Label]) -> tuple[QueryFacts, Places]:
    """The facts with a score on each span of the first tape, or on each span and label."""
    length, normal, max_span = (
        _sentence(facts, scores.logs, 2, labels).end,
        facts.normal,
        facts.prepared.options.max_span,
    )
    numbers = np.array([labels.index(label[0] if len(label) == 1 else label) for label in normal.labels])
    potentials, places = {}, {}
    for shape in normal.potential_shapes:
        # Components may touch, so choose among more positions and then close each gap by one.
        spans = np.array(list(combinations(range(length + shape[0]), 2 * shape[0])), np.int64).reshape(-1, 2 * shape[0])
        spans -= np.arange(2 * shape[0]) // 2
        args = np.column_stack([np.repeat(np.arange(len(numbers)), len(spans)), np.tile(spans, (len(numbers), 1))])
        if max_span is not None:
            glue = np.array([label in normal.grammar.glue for label in normal.labels])
            args = args[glue[args[:, 0]] | (args[:, 2] - args[:, 1] <= max_span)]
        rows = np.repeat(np.arange(len(args)), shape[0])
        index = (args[:, 1::2].ravel(), args[:, 2::2].ravel(), numbers[args[rows, 0]])[: scores.logs.ndim]
        potentials[potential_relation(shape)] = SpanPotentials(
            args, scores.mapped(partial(_sum_over_components, index, shape[0]))
        )
        places[potential_relation(shape)] = rows, index
    return replace(facts, potentials=potentials), places


def _sum_over_components(index: tuple[np.ndarray, ...], components: int, scores: np.ndarray) -> np.ndarray:
    return np.asarray(scores[index].reshape(-1, components).sum(axis=1))
