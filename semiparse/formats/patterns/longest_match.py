"""Build a lexer that takes the longest match into a grammar.

After a token, the text must not go on in a way that would have made a longer one. That condition is a *guard*: the
states of the lexer from which no final state may be reached. Each symbol is split by the guard before it and the guard
after it, as in the intersection of a grammar with an automaton (Bar-Hillel, Perles and Shamir 1961).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache

from semiparse.formats.patterns.automata import Subsets, equivalents, explored
from semiparse.formats.patterns.expressions import Chain, Expression
from semiparse.formats.patterns.rules import RuleWriter

Guard = frozenset[int]
_Symbol = str | tuple[str, ...] | None
"""A name; or the beginning of a right side; or None for any run of ignored terminals."""


class _Tokens:
    """The lexer. Where several terminals match a text, the first of them has it."""

    def __init__(self, patterns: Mapping[str, Expression], writer: RuleWriter):
        self.subsets, self.limits = Subsets(list(patterns.values()), writer.limits), writer.limits
        states, self.arcs = explored(self.subsets.start, self.subsets.moves, self.limits)
        matches = (zip(patterns, self.subsets.matches(state)) for state in states)
        self.winners = {n: name for n, own in enumerate(matches) for name, found in reversed(list(own)) if found}
        # For a guard, all final states are alike. So most states are, such as those inside the keywords of a language.
        too_far = len(states)
        onward = {
            n: [(bits, too_far if to in self.winners else to) for bits, to in own] for n, own in enumerate(self.arcs)
        }
        blocks = equivalents(onward | {too_far: []}, {too_far}, too_far + 2)
        firsts = {block: state for state, block in reversed(blocks.items())}
        self.as_guard = [frozenset([firsts[blocks[n]]] if own else ()) for n, own in enumerate(self.arcs)]

    def _moves(self, pair: tuple[int, Guard]) -> Iterator[tuple[int, tuple[int, Guard]]]:
        for bits, after in self.arcs[pair[0]]:
            parts: list[tuple[int, Guard]] = [(bits, frozenset())]
            for own, target in (arc for state in pair[1] for arc in self.arcs[state]):
                inside = [] if target in self.winners else [(p & own, g | self.as_guard[target]) for p, g in parts]
                parts = [part for part in (*((p & ~own, g) for p, g in parts), *inside) if part[0]]
            yield from ((part, (after, guard)) for part, guard in parts)

    def after(self, guard: Guard) -> dict[str, dict[Guard, Expression]]:
        """Return for each terminal the texts that it can be under a guard, by the guard that they leave."""
        states, arcs = explored((0, guard), self._moves, self.limits)
        finals = defaultdict[tuple[str, Guard], set[int]](set)
        for number, (state, left) in enumerate(states):
            if state in self.winners:
                finals[self.winners[state], left | self.as_guard[state]].add(number)
        found = defaultdict[str, dict[Guard, Expression]](dict)
        for (name, left), own in finals.items():
            found[name][left] = self.subsets.minimal(arcs, own)
        return found


def with_longest_match(
    writer: RuleWriter,
    patterns: Mapping[str, Expression],
    rules: Mapping[str, Sequence[tuple[str, ...]]],
    ignored: Collection[str],
    hidden: Collection[str],
    start: str,
) -> str:
    """Write the rules for a grammar over the terminals `patterns`, of which the first wins a tie. Return their root."""
    tokens = cache(_Tokens(patterns, writer).after)
    names: dict[tuple[_Symbol, Guard], dict[Guard, str]] = {}
    waiting = defaultdict[tuple[_Symbol, Guard], list[tuple[_Symbol, Guard, tuple[_Symbol, ...], tuple[str, ...]]]](
        list
    )
    agenda: list[tuple[_Symbol, Guard, tuple[_Symbol, ...], tuple[str, ...], Guard]] = []

    def sides(symbol: _Symbol) -> list[tuple[_Symbol, ...]]:
        if symbol is None:
            return [(), *((None, name) for name in ignored)]
        if isinstance(symbol, str):
            return [(side,) if side else () for side in rules.get(symbol, ())]
        *before, last = symbol
        return [(*[tuple(before)] * bool(before), *[None] * (last in patterns), last)]

    def add(symbol: _Symbol, before: Guard, after: Guard, expression: Expression) -> None:
        if after not in (own := names[symbol, before]):
            own[after] = writer.fresh(symbol if isinstance(symbol, str) and symbol not in hidden else None)
            writer.limits.check("max_repeat", len(writer.display), "the number of symbols for the longest match")
            agenda.extend((*item[:3], (*item[3], own[after]), after) for item in waiting[symbol, before])
        writer.define(own[after], expression)

    def begin(symbol: _Symbol, guard: Guard) -> dict[Guard, str]:
        if (symbol, guard) not in names:
            names[symbol, guard] = {}
            for after, texts in tokens(guard)[symbol].items() if isinstance(symbol, str) else ():
                add(symbol, guard, after, texts)
            agenda.extend((symbol, guard, side, (), guard) for side in sides(symbol))
        return names[symbol, guard]

    # An item is a symbol and the guard before it, the rest of a right side, the names so far, and the guard there.
    whole, root = ("the whole text",), writer.fresh()
    agenda.append((whole, frozenset(), (start, None), (), frozenset()))
    while agenda:
        symbol, before, rest, done, guard = agenda.pop()
        if rest:
            agenda += [
                (symbol, before, rest[1:], (*done, name), after) for after, name in begin(rest[0], guard).items()
            ]
            waiting[rest[0], guard].append((symbol, before, rest[1:], done))
        elif symbol is whole:
            writer.define(root, Chain(done))
        else:
            add(symbol, before, guard, Chain(done))
    return root
