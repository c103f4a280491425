"""The part that each argument of a spec's relations plays, and what is known of the order of positions.

A *label*, such as a tag or a symbol, is never computed with or compared, so a rule does the same for each. Products
over labels are plain products of vectors and matrices. All other arguments are *positions*, which decide the order of
the work. Some arguments are also the *ends of spans* on a tape, as the span and sweep kernels need.

Arguments that share a variable, directly or through other rules, are of one *sort*, and play the same part.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import cycle, pairwise, product

from semiparse.deduction.analysis.flat import FlatRule, FlatSpec, flat_spec
from semiparse.deduction.language.spec import Condition, Spec

SpanEnds = dict[str, dict[int, int]]
"""For each relation, the tape of each argument that is the end of a span."""


class Roles:
    """Says which arguments and variables are labels, positions and ends of spans. All of one sort play one part."""

    def __init__(self, flat: FlatSpec):
        self._flat = flat
        self._sorts = {
            name: [flat.sort((name, column)) for column in range(arity)] for name, arity in flat.spec.arities.items()
        }

    @cached_property
    def _positions(self) -> set[Hashable]:
        """The sorts whose values a rule adds or compares, be it only by repeating a variable within one atom."""
        sorts = set(self._flat.arithmetic)
        for rule in self._flat.rules:
            compared = set().union(*(condition.variables for condition in rule.conditions))
            for atom in (rule.head, *rule.antecedents):
                compared |= {name for name, uses in Counter(arg.variable for arg in atom.args).items() if uses > 1}
            sorts |= {self._flat.sort((rule.number, name)) for name in compared}
        return sorts

    def is_label(self, rule: FlatRule, variable: str) -> bool:
        """Return whether a variable of a rule runs over labels."""
        return self._flat.sort((rule.number, variable)) not in self._positions

    def columns(self, relation: str) -> tuple[list[int], list[int]]:
        """Return the arguments of a relation that are positions, and those that are labels."""
        sorts = self._sorts[relation]
        positions = [column for column, sort in enumerate(sorts) if sort in self._positions]
        return positions, [column for column in range(len(sorts)) if column not in positions]

    @cached_property
    def span_ends(self) -> SpanEnds:
        """The arguments of the same sort as an end of a declared span. Without any declaration, they are guessed."""
        tapes = self._declared_tapes() or self._guessed_tapes()
        return {
            name: {column: tapes[sort] for column, sort in enumerate(sorts) if sort in tapes}
            for name, sorts in self._sorts.items()
        }

    def _declared_tapes(self) -> dict[Hashable, int]:
        return {
            self._sorts[name][column]: span.tape
            for name, declaration in self._flat.spec.declarations.items()
            for span in declaration.spans
            for column in (span.start, span.end)
        }

    def _guessed_tapes(self) -> dict[Hashable, int]:
        """Give a tape to each sort that all weighted items hold in pairs, as they do the starts and ends of spans.

        Two tags of a second-order model are such a pair too. So the guess makes no label a position, and a kernel that
        relies on it checks that the rules concatenate these spans.
        """
        spec = self._flat.spec
        weightless = spec.for_goal.weightless if "goal" in spec.derived else spec.weightless
        held = [self._sorts[name] for name in sorted(spec.derived - weightless)]
        every = dict.fromkeys(sort for sorts in held for sort in sorts)
        paired = [sort for sort in every if all(sorts.count(sort) % 2 == 0 for sorts in held)]
        return {sort: tape for tape, sort in enumerate(paired)}


@lru_cache(maxsize=256)
def roles_of(flat: FlatSpec) -> Roles:
    """Return the roles of a spec's arguments, which are worked out once."""
    return Roles(flat)


def span_ends_of(spec: Spec) -> SpanEnds:
    """Return, for each relation, the tape of each argument that is the end of a span."""
    return roles_of(flat_spec(spec)).span_ends


def promises(positions: Sequence[str]) -> list[tuple[str, str, int]]:
    """Return (a, b, gap), meaning a + gap <= b, for each two neighbours among the starts and ends of some spans.

    A span holds a word, and begins no earlier than the one before it ends.
    """
    gaps = cycle([1, 0])  # from a start to its end, and from there to the next start
    return [(before, after, gap) for (before, after), gap in zip(pairwise(positions), gaps)]


class Order:
    """All that follows about the order of a rule's positions from some `promises`."""

    def __init__(self, promised: Iterable[tuple[str, str, int]]):
        self.gaps: dict[tuple[str, str], int] = {}
        """By how much the second position is after the first, at least."""
        for before, after, gap in promised:
            self.gaps[before, after] = max(gap, self.gaps.get((before, after), 0))
        for middle in sorted({name for pair in self.gaps for name in pair}):
            for (first, to), (start, last) in product(list(self.gaps), repeat=2):
                if to == middle == start:
                    through = self.gaps[first, to] + self.gaps[start, last]
                    self.gaps[first, last] = max(through, self.gaps.get((first, last), 0))

    def implies(self, before: str, after: str, gap: int) -> bool:
        """Return whether `before` + `gap` <= `after` is sure."""
        if before == after:
            return gap <= 0
        return (before, after) in self.gaps and self.gaps[before, after] >= gap

    def makes_redundant(self, condition: Condition) -> bool:
        """Return whether a condition on two positions, or on one and the origin "0", is sure to hold."""
        variables = condition.term.variables
        constant = condition.term.constant
        sign = condition.comparison
        sides = {coefficient: name for name, coefficient in variables}
        if len(sides) < len(variables) or not sides.keys() <= {1, -1} or sign == "==":
            return False
        plus, minus = sides.get(1, "0"), sides.get(-1, "0")
        if sign == "<=":
            return self.implies(plus, minus, constant)
        return self.implies(plus, minus, constant + 1) or self.implies(minus, plus, 1 - constant)
