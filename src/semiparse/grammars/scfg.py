"""Synchronous context-free grammars (Nederhof and Satta 2011, section 2), parsed as in Wu (1997)."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from ..errors import GrammarError
from ..trees import bottom_up
from .base import Grammar, Reading, RuleError, Word, checked_name, checked_sequence, single
from .form import WORD, Form, Name, Step

SPEC = """
span source_word(E, I:K).
span target_word(F, U:W@1).
span source(A, I:K).          % A derives source words alone
span target(A, U:W@1).        % target words alone
span pair(A, I:K, U:W@1).     % some of both

pair(A, I, K, U, W) += straight(A, B, C) * pair(B, I, J, U, V) * pair(C, J, K, V, W).
pair(A, I, K, U, W) += inverted(A, B, C) * pair(B, I, J, V, W) * pair(C, J, K, U, V).
pair(A, I, K, U, W) += unary(A, B) * pair(B, I, K, U, W).

pair(A, I, K, U, W) += aligned(A, B, C) * source(B, I, K) * target(C, U, W).
pair(A, I, K, U, W) += source_before(A, B, C) * source(B, I, J) * pair(C, J, K, U, W).
pair(A, I, K, U, W) += source_after(A, B, C) * pair(B, I, J, U, W) * source(C, J, K).
pair(A, I, K, U, W) += target_before(A, B, C) * pair(B, I, K, V, W) * target(C, U, V).
pair(A, I, K, U, W) += target_after(A, B, C) * pair(B, I, K, U, V) * target(C, V, W).

source(A, I, K) += source_lexical(A, E) * source_word(E, I, K).
source(A, I, K) += source_unary(A, B) * source(B, I, K).
source(A, I, K) += source_binary(A, B, C) * source(B, I, J) * source(C, J, K).

target(A, U, W) += target_lexical(A, F) * target_word(F, U, W).
target(A, U, W) += target_unary(A, B) * target(B, U, W).
target(A, U, W) += target_binary(A, B, C) * target(B, U, V) * target(C, V, W).

goal += start(S) * pair(S, 0, N, 0, M) * source_length(N) * target_length(M).
goal += start(S) * source(S, 0, N) * source_length(N) * target_length(0).
goal += start(S) * target(S, 0, M) * source_length(0) * target_length(M).
goal += start(S) * empty(S) * source_length(0) * target_length(0).
"""

Pair = tuple[str, str]


class Link(NamedTuple):
    """A nonterminal, tied to the one with the same number on the rule's other side."""

    name: str
    number: int


class SyncRule(NamedTuple):
    """`SyncRule("S", [Link("A", 1), Word("a")], [Link("A", 1)], 0.5)`. `lhs` is stored as a pair of names."""

    lhs: Any
    source: Sequence[Link | Word]
    target: Sequence[Link | Word]
    weight: float = 1.0

    @property
    def permutation(self) -> list[int]:
        """For each nonterminal of the target side, its place among those of the source side, from 0."""
        places = {link.number: n for n, link in enumerate(_links(self.source))}
        return [places[link.number] for link in _links(self.target)]


def _links(side: Sequence[Link | Word]) -> list[Link]:
    return [part for part in side if isinstance(part, Link)]


def _pair(name: Any) -> Pair:
    source, target = (name, name) if isinstance(name, str) else name
    return checked_name(source), checked_name(target)


class SCFG(Grammar):
    """`SCFG(rules, start=None)`; a start symbol is a name or a pair of names.

    `glue` lists the left sides that `max_span` does not limit. `pass_through`, a left side and a weight, lets a
    source word that has no rule to itself be copied to the target.
    """

    tapes = 2
    _spec = SPEC
    rules: tuple[SyncRule, ...]
    glue: frozenset[Pair]
    pass_through: tuple[Pair, float] | None

    def __init__(
        self,
        rules: Iterable[Any],
        start: Any = None,
        *,
        glue: Iterable[Any] = (),
        pass_through: tuple[Any, float] | None = None,
        **settings: Any,
    ):
        super().__init__(rules, start, **settings)
        copying = pass_through and (_pair(pass_through[0]), float(pass_through[1]))
        vars(self).update(glue=frozenset(map(_pair, glue)), pass_through=copying)

    def _settings(self) -> dict[str, Any]:
        return {**super()._settings(), "glue": self.glue, "pass_through": self.pass_through}

    def _checked(self, rule: Any) -> SyncRule:
        lhs, source, target, weight = rule if type(rule) is SyncRule else SyncRule(*rule)
        sides = checked_sequence(source, Link), checked_sequence(target, Link)
        numbers = [sorted([link.number for link in _links(side) if checked_name(link.name)]) for side in sides]
        if numbers[0] != numbers[1] or len(set(numbers[0])) < len(numbers[0]):
            twice = [n for side in numbers for n in side if side.count(n) > 1]
            if twice:
                raise GrammarError(f"the index :{twice[0]} is used twice on one side; give each nonterminal its own")
            lonely = min(set(numbers[0]) ^ set(numbers[1]))
            raise GrammarError(f"the index :{lonely} is on one side only; link it to a nonterminal on the other")
        return SyncRule(_pair(lhs), *sides, weight)

    def _checked_start(self, start: Any) -> Pair:
        pair = self.rules[0].lhs if start is None else _pair(start)
        if not any(rule.lhs == pair for rule in self.rules):
            raise RuleError(f"the start pair {' '.join(pair)} has no rule; name another with %start or --start")
        return _pair(pair)

    def _lower(self) -> Form:
        form = Form(tapes=2)
        numbers = form.numbers

        def symbol(pair: Pair) -> int:
            return numbers[pair] if pair in numbers else form.symbol(pair, Name(pair, proper=True))

        form.roots[None] = [symbol(self.start)]
        for index, (lhs, source, target, weight) in enumerate(self.rules):
            if weight:
                links, partners = _links(source), {link.number: link.name for link in _links(target)}
                places = {link.number: n for n, link in enumerate(links)}
                children = tuple([symbol((link.name, partners[link.number])) for link in links])
                layout = tuple(
                    [(tuple([WORD if isinstance(p, Word) else places[p.number] for p in s]),) for s in (source, target)]
                )
                words = tuple([part.text for part in (*source, *target) if isinstance(part, Word)])
                form.add(symbol(lhs), children, layout, words, index, index)
        return form

    def _read(self, derivation: Step) -> Reading:
        links = count(1)

        def build(step: Step, below: list[Any]) -> list[list[Any]]:
            rule, link = self.rules[step.step], next(links)
            subtrees = dict(zip((part.number for part in _links(rule.source)), below))
            return [
                self._shown(
                    name, [n for p in side for n in (p if isinstance(p, Word) else subtrees[p.number][t])], link
                )
                for t, (name, side) in enumerate(zip(rule.lhs, (rule.source, rule.target)))
            ]

        trees = tuple(map(single, self.start, bottom_up(derivation, lambda step: step.children, build)))
        return Reading(trees, trees[0])

    @staticmethod
    def _rule_from(head: Any, children: list[Any], layout: Any, words: Sequence[Any], weight: float) -> SyncRule:
        rest = iter(words)
        source, target = (
            tuple(Word(next(rest)) if t == WORD else Link(children[t][tape], t + 1) for t in layout[tape][0])
            for tape in (0, 1)
        )
        return SyncRule(head, source, target, weight)

    @cached_property
    def _by_source_words(self) -> dict[str | None, list[tuple[int, set[str]]]]:
        index = defaultdict(list)
        for number, rule in enumerate(self.rules):
            words = {part.text for part in rule.source if isinstance(part, Word)}
            index[max(words, key=len, default=None)].append((number, words))
        return index

    def _for_input(self, words: Sequence[Collection[str] | None]) -> Grammar:
        if not self.pass_through:
            return self
        if words[0] is None:
            raise GrammarError("pass-through rules are made from the source sentence, so it must be given in full")
        given = {unicodedata.normalize("NFC", word): word for word in words[0]}
        present, index = {*given, *given.values()}, self._by_source_words
        found = sorted(n for word in (None, *present) for n, needed in index.get(word, ()) if needed <= present)
        rules = [self.rules[number] for number in found]
        covered = {r.source[0].text for r in rules if len(r.source) == 1 and isinstance(r.source[0], Word) and r.weight}
        lhs, weight = self.pass_through
        rules += [SyncRule(lhs, (Word(w),), (Word(w),), weight) for n, w in given.items() if not {n, w} & covered]
        specific = self._with([*rules, SyncRule(self.start, (), (), 0.0)], pass_through=None)
        vars(specific)["_selected"] = found
        return specific

    def _origins(self, specific: Grammar) -> Sequence[int]:
        found = vars(specific).get("_selected", range(len(self.rules)))
        return [*found, *[-1] * (len(specific.rules) - len(found))]
