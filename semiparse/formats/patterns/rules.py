"""From EBNF to plain rules over bytes. Helpers are hidden from trees, and add no derivation of their own."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import groupby

from semiparse.formats.patterns.characters import ASCII, Characters, Range, utf8_ranges
from semiparse.formats.patterns.expressions import Automaton, Chain, Either, Expression, Repeat, Spelled
from semiparse.grammars.cfg import Rule, TextGrammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.utf8 import BYTE_WORDS
from semiparse.limits import Limits

_Side = list[str | Word]
_LONGEST_CHAIN = 64  # more copies are counted in binary
_LONGEST_SIDE = 200


class RuleWriter:
    """Collects the rules of one grammar. Equal parts of expressions share their helpers."""

    def __init__(self, limits: Limits):
        self.limits, self.rules, self.display = limits, list[Rule](), dict[str, str | None]()
        self._helpers: dict[Hashable, str] = {}

    def define(self, name: str, expression: Expression) -> None:
        """Add a rule for each alternative of the expression."""
        alternatives = expression.parts if isinstance(expression, Either) else [expression]
        self.rules += [Rule(name, self._side(alternative)) for alternative in alternatives]

    def fresh(self, label: str | None = None) -> str:
        """A new nonterminal, which trees show as `label`, or not at all."""
        name = f"{label or ''}~{len(self.display)}"
        self.display[name] = label
        return name

    def named(self, expression: Expression, label: str | None = None) -> str:
        """A `fresh` nonterminal for an expression."""
        self.define(name := self.fresh(label), expression)
        return name

    def grammar(self, start: str) -> TextGrammar:
        """The rules so far, with those of `start` first."""
        rules = sorted(self.rules, key=lambda rule: (rule.lhs != start, rule.lhs in self.display))
        empty = [] if rules and rules[0].lhs == start else [Rule(start, (), 0.0)]
        return TextGrammar([*empty, *rules], start, display=self.display)

    def _helper(self, key: Hashable, sides: Callable[[str], Iterable[_Side]]) -> str:
        """The nonterminal for `key`. `sides` is given its name, and lists its right sides."""
        if key not in self._helpers:
            name = self._helpers[key] = self.fresh()
            self.rules += [Rule(name, side) for side in list(sides(name))] or [Rule(name, (), 0.0)]
        return self._helpers[key]

    def _side(self, expression: Expression) -> _Side:
        match expression:
            case str():
                return [expression]
            case Characters(((low, high),)) if low == high:
                return [Word(chr(low))]
            case Characters():
                return [self._helper(expression, lambda _: self._class(expression))]
            case Chain(parts):
                side = [symbol for part in parts for symbol in self._side(part)]
                while len(side) > _LONGEST_SIDE:
                    side = [self._group(side[n : n + _LONGEST_SIDE]) for n in range(0, len(side), _LONGEST_SIDE)]
                return side
            case Either(parts):
                return [self._helper(expression, lambda _: map(self._side, parts))]
            case Repeat(part, least, most):
                self.limits.check("max_repeat", most or least, "a count of repetitions")
                one = self._side(part)
                return self._repeated(one[0] if len(one) == 1 else self._group(one), least, most)
            case Automaton():
                return [self._helper(expression, lambda name: self._states(expression, lambda same: same, name))]
            case Spelled(automaton, spell):
                return [self._helper(expression, lambda name: self._states(automaton, spell, name))]

    def _group(self, side: _Side) -> str:
        return self._helper(tuple(side), lambda _: [side])

    def _repeated(self, one: str | Word, least: int, most: int | None) -> _Side:
        if most is None:  # left recursion costs Earley's algorithm least
            return [*self._exactly(one, least), self._helper(("any", one), lambda name: [[], [name, one]])]
        return [*self._exactly(one, least), *self._up_to(one, most - least)]

    def _exactly(self, one: str | Word, count: int) -> _Side:
        if count <= 8:
            return [one] * count
        return [self._group(self._exactly(one, count // 2) * 2 + [one] * (count % 2))]

    def _up_to(self, one: str | Word, count: int) -> _Side:
        """Any number of copies from 0 to `count`, each in one way."""

        def sides(_: str) -> list[_Side]:
            if count <= _LONGEST_CHAIN:
                return [[], [one, *self._up_to(one, count - 1)]]
            half = 1 << count.bit_length() - 1
            return [self._up_to(one, half - 1), [*self._exactly(one, half), *self._up_to(one, count - half)]]

        return [self._helper(("up to", one, count), sides)] if count else []

    def _class(self, characters: Characters) -> Iterator[_Side]:
        narrow, wide = characters & ASCII, characters & ~ASCII
        for code in (code for low, high in narrow.ranges for code in range(low, high + 1)):
            yield [Word(chr(code))]
        if wide:
            yield from [self._side(wide)] if narrow else self._encodings(sorted(utf8_ranges(wide)))

    def _encodings(self, sequences: list[tuple[Range, ...]]) -> Iterator[_Side]:
        """Sequences that begin with the same bytes share them."""
        for (low, high), group in groupby(sequences, lambda sequence: sequence[0]):
            rests = [sequence[1:] for sequence in group]
            yield [self._bytes(low, high), *([self._continuations(rests)] if rests[0] else [])]

    def _continuations(self, sequences: list[tuple[Range, ...]]) -> str:
        return self._helper(("utf-8", *sequences), lambda _: self._encodings(sequences))

    def _bytes(self, low: int, high: int) -> str | Word:
        words: list[_Side] = [[Word(word)] for word in BYTE_WORDS[low : high + 1]]
        return words[0][0] if low == high else self._helper(("bytes", low, high), lambda _: words)

    def _states(self, automaton: Automaton, spell: Callable[[Characters], Expression], start: str) -> list[_Side]:
        """A right-linear grammar. Returns the sides of its start, and adds the other rules itself."""
        ends = [state in automaton.finals and not leaving for state, leaving in enumerate(automaton.arcs)]
        names: list[_Side] = [[start]]
        for end in ends[1:]:
            names.append([] if end else [self.fresh()])
        sides: list[list[_Side]] = [
            [[]] * (state in automaton.finals)
            + [[*self._side(spell(chars)), *names[after]] for chars, after in leaving]
            for state, leaving in enumerate(automaton.arcs)
        ]
        self.rules += [Rule(str(name[0]), side) for name, own in zip(names[1:], sides[1:]) if name for side in own]
        return sides[0]
