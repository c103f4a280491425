"""Why an input has no parse."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from semiparse.deduction.forests.search import best_first, fold
from semiparse.deduction.precision import EXISTENCE
from semiparse.grammars.base import InOrder
from semiparse.grammars.features.plain import FeatureClash
from semiparse.grammars.lattice import Lattice
from semiparse.grammars.tagged import Tagged
from semiparse.lowering.facts import facts_of, with_any_next_word
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Query
from semiparse.lowering.vocabulary import END, NextWord
from semiparse.parsing.chart import GOAL, fill, viterbi_chart
from semiparse.parsing.reading import ProofReader, step_of


@dataclass(frozen=True)
class Explanation:
    """Either some words are `unknown`, or no sentence goes on as the input does at `position` (from 0) of `tape`."""

    unknown: tuple[str, ...] = ()
    tape: int = 0
    position: int | None = None
    word: NextWord | None = None
    """The word at that position, or END."""
    expected: tuple[NextWord, ...] = ()
    """What could have stood there; empty if the grammar has no sentence that fits at all."""
    barren: str | None = None
    """If the grammar derives nothing at all: why, with the symbols that lack rules."""
    clashes: tuple[FeatureClash, ...] = ()
    """If only features block a parse: the `node`, the `feature` and the two `values` of each clash, in a parse that
    has the fewest."""

    def __str__(self) -> str:
        if self.clashes:
            return "; ".join(map(str, self.clashes))
        if self.barren:
            return self.barren
        if self.unknown:
            return f"unknown word{'s' * (len(self.unknown) > 1)}: {', '.join(map(repr, self.unknown))}"
        if self.position is None:
            return "no derivation matches the input"
        options = ["the end" if word is END else repr(word) for word in self.expected]
        listed = ", ".join(options[:10]) + (f" or {len(options) - 10:,} others" if len(options) > 10 else "")
        side = " on the target side" if self.tape else ""
        what = "ends here" if self.word is END else f"goes on with {self.word!r} at word {self.position + 1}"
        return f"no sentence {what}{side}; expected {listed or 'nothing: no sentence fits at all'}"


def explain(prepared: PreparedGrammar, query: Query) -> Explanation | None:
    """Why the query has no derivation; None if it has one."""
    if blocked := _fault_of_features(prepared, query):
        return blocked
    found = _fault_of_input(prepared, query)
    whole = found and not found.expected and prepared.for_input(query.known_words(), query.known_prefix()) is prepared
    return replace(found, barren=prepared.forms.why_barren) if found and whole else found


def _fault_of_features(prepared: PreparedGrammar, query: Query) -> Explanation | None:
    """A feature grammar is instantiated for the whole sentence, so its prefixes would tell nothing."""
    words = query.known_words()[0]
    if (
        not isinstance(words, InOrder)
        or prepared.grammar.tapes > 1
        or (relaxed := prepared.grammar.relaxed(words)) is None
    ):
        return None
    if fill(facts_of(prepared, query), EXISTENCE).value:
        return None
    for grammar in relaxed:
        weighted = PreparedGrammar(grammar.with_weights([0.5] * len(grammar.rules)), limits=prepared.options.limits)
        if (chart := viterbi_chart(facts_of(weighted, query))).log > -math.inf:
            reader = ProofReader(chart)
            (root,) = fold(next(best_first(reader.forest, GOAL))[1], reader.combiner(step_of))
            return Explanation(clashes=tuple(cast(Sequence[FeatureClash], weighted.grammar.clashes_in(root))))
    return Explanation(tuple(dict.fromkeys(prepared.grammar.lacking(words))))


def _fault_of_input(prepared: PreparedGrammar, query: Query) -> Explanation | None:
    facts = facts_of(prepared, query, spans=True)
    if fill(facts, EXISTENCE).value:
        return None
    sentences = {tape: text for tape, text in enumerate(query.texts) if isinstance(text, list)}
    for tape, vocabulary in zip(facts.normal.kept, facts.normal.vocabularies):
        lacking = (word for word in sentences.get(tape, ()) if not vocabulary.codes(word))
        if unknown := [f"{word}/{word.tag}" if isinstance(word, Tagged) else word for word in lacking]:
            return Explanation(tuple(dict.fromkeys(unknown)), tape)
    if not sentences or any(isinstance(t, Lattice) for t in query.texts) or {"suffix", "infix"} & set(query.matches):
        return Explanation()
    # The source is to blame only if it has no translation at all.
    if len(sentences) == 2 and (found := _fault_of_input(prepared, query.with_tape(1, [], "prefix"))):
        return found
    tape = max(sentences)
    return _first_fault(
        facts.prepared if tape else facts.prepared.with_options(max_span=None), query, tape, sentences[tape]
    )


def _first_fault(prepared: PreparedGrammar, query: Query, tape: int, words: list[str]) -> Explanation:
    """Find, by bisection, the first word after which no sentence can be finished."""

    def possible(length: int, match: str) -> bool:
        return bool(fill(facts_of(prepared, query.with_tape(tape, words[:length], match)), EXISTENCE).value)

    position = bisect_left(range(len(words)), True, key=lambda n: not possible(n + 1, "prefix"))
    can_end = possible(position, "exact")
    if position == len(words) and (can_end or query.matches[tape] != "exact"):
        return Explanation()
    following: tuple[NextWord, ...] = tuple(_next_words(prepared, query, tape, words[:position]))
    expected = (END, *following) if can_end else following
    return Explanation((), tape, position, words[position] if position < len(words) else END, expected)


def _next_words(prepared: PreparedGrammar, query: Query, tape: int, before: list[str]) -> list[str]:
    """The words that can follow: put all of them at the end of the prefix, and see which have an outside weight."""
    facts = with_any_next_word(prepared, query, tape, before)
    number = facts.normal.kept.index(tape)
    vocabulary, chart = facts.normal.vocabularies[number], fill(facts, EXISTENCE)
    outside = chart.items.outside(GOAL, EXISTENCE.one)(facts.normal.inferences.words[number])
    places = vocabulary.word_of_token[outside[len(outside) - len(vocabulary.tokens) :] > 0]
    return [vocabulary.words[place] for place in np.unique(places).tolist()]
