"""Why an input has no parse."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from semiparse.deduction.forests.search import best_first, fold
from semiparse.deduction.precision import EXISTENCE
from semiparse.grammars.base import InOrder
from semiparse.grammars.features.plain import FeatureClash
from semiparse.grammars.lattice import Lattice
from semiparse.grammars.tagged import Tagged
from semiparse.lowering.facts import QueryFacts, facts_of, with_any_next_word
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Query
from semiparse.lowering.vocabulary import END, NextWord
from semiparse.parsing.chart import GOAL, fill, viterbi_chart
from semiparse.parsing.dotted import dotted_items, has_dotted_items
from semiparse.parsing.marginals import LabelledSpan
from semiparse.parsing.reading import ProofReader, step_of
from semiparse.parsing.spans import bottom_up_facts, labelled_items
from semiparse.semirings import Boolean

_MOST_SHOWN = 6
_MOST_WORK, _MOST_RULES = 10**7, 2000
"""Past these, finding the phrases and the dotted rules would take much longer than the parse that failed, and
there would be too many to read."""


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
    has the fewest. Of those parses, it is the one that gets furthest before it fails."""
    phrases: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)
    """The longest phrases that were found, from left to right, each as its labels and its words."""
    awaited: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The categories that could have begun at `position`. Those that a rule was waiting for come first."""
    waiting: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """For a CFG, the dotted rules that were under way there, such as "S -> Aux NP • VP"."""

    def __str__(self) -> str:
        found = " ".join(f"[{labels} {words}]" for labels, words in self.phrases[:_MOST_SHOWN])
        parts = {
            "found": found + " …" * (len(self.phrases) > _MOST_SHOWN),
            "awaited": _first(self.awaited),
            "in": _first(self.waiting),
        }
        return "; ".join([self._cause(), *(f"{name} {text}" for name, text in parts.items() if text)])

    def _cause(self) -> str:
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


def _first(texts: Sequence[str]) -> str:
    return ", ".join(texts[:_MOST_SHOWN]) + f" and {len(texts) - _MOST_SHOWN:,} more" * (len(texts) > _MOST_SHOWN)


def explain(prepared: PreparedGrammar, query: Query) -> Explanation | None:
    """Why the query has no derivation; None if it has one."""
    if blocked := _fault_of_features(prepared, query):
        return blocked
    found = _fault_of_input(prepared, query)
    whole = found and not found.expected and prepared.for_input(query.known_words(), query.known_prefix()) is prepared
    found = replace(found, barren=prepared.forms.why_barren) if found and whole else found
    return found if not found or found.position is None or found.barren else _with_progress(found, prepared, query)


def _with_progress(found: Explanation, prepared: PreparedGrammar, query: Query) -> Explanation:
    """Add what the parser had found, and what it was waiting for, if the input is one sentence of moderate size."""
    words, grammar = query.texts[0], prepared.grammar
    if grammar.tapes > 1 or not isinstance(words, list) or len(grammar.rules) > _MOST_RULES or grammar.reads_text:
        return found
    before = facts_of(prepared.with_options(spec="earley"), query.with_tape(0, words[: found.position], "exact"))
    if before.normal.work([len(words)]) > _MOST_WORK:
        return found
    whole = bottom_up_facts(prepared, query.with_tape(0, words, "exact"))
    found = replace(found, phrases=tuple(_longest_phrases(labelled_items(fill(whole, EXISTENCE)), words)))
    if not has_dotted_items(before):
        return replace(found, awaited=_wanted(facts_of(before.prepared, query.with_tape(0, words, "exact")), found))
    items = [item for item in dotted_items(before, Boolean) if item.end == found.position and item.awaited]
    awaited = dict.fromkeys(item.awaited[0] for item in items if item.awaits_a_symbol)
    return replace(found, awaited=tuple(awaited), waiting=tuple(dict.fromkeys(str(i) for i in items if i.found)))


def _longest_phrases(spans: Iterable[LabelledSpan], words: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the labels and the words of each span that lies within no other one."""
    labels = defaultdict(list)
    for label, span in spans:
        if len(span) == 2:
            labels[span].append(label)
    reached = 0
    for start, end in sorted(labels, key=lambda span: (span[0], -span[1])):
        if end > reached:
            reached = end
            yield "/".join(labels[start, end]), " ".join(words[start:end])


def _wanted(facts: QueryFacts, found: Explanation) -> tuple[str, ...]:
    """Return the labels that Earley's rules predict where the input fails."""
    args, names = fill(replace(facts, compiled=False), EXISTENCE).items.table("wanted").args, facts.normal.names
    return tuple(
        sorted({name for symbol in args[args[:, 1] == found.position, 0] for name in names[symbol].label or ()})
    )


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
        weighted = PreparedGrammar(grammar, limits=prepared.options.limits)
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
