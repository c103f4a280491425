"""Which arguments of a spec's relations are positions on a tape, and what is known of their order."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise, product

from semiparse.deduction.analysis.flat import flat_spec
from semiparse.deduction.analysis.suitability import remembered
from semiparse.deduction.language.spec import Condition, Spec

Positions = dict[str, dict[int, int]]
"""For each relation, the tape of each argument that is a position."""


@remembered
def positions_of(spec: Spec) -> Positions:
    """Find the positions of every relation.

    An argument is a position if values pass between it and a declared span. Without any declaration, it is one if the
    weighted items all hold arguments of its sort in pairs, as they do the starts and ends of spans.
    """
    sort = flat_spec(spec).sort
    sorts = {name: [sort((name, column)) for column in range(arity)] for name, arity in spec.arities.items()}
    tapes: dict[Hashable, int] = {
        sorts[name][column]: span.tape
        for name, declaration in spec.declarations.items()
        for span in declaration.spans
        for column in (span.start, span.end)
    }
    if not tapes:
        weighted = sorted(spec.derived - (spec.for_goal.weightless if "goal" in spec.derived else spec.weightless))
        held = dict.fromkeys(kind for name in weighted for kind in sorts[name])
        paired = [kind for kind in held if all(sorts[name].count(kind) % 2 == 0 for name in weighted)]
        tapes = {kind: tape for tape, kind in enumerate(paired)}
    return {name: {n: tapes[kind] for n, kind in enumerate(kinds) if kind in tapes} for name, kinds in sorts.items()}


def promises(positions: Sequence[str]) -> list[tuple[str, str, int]]:
    """Return (a, b, gap), meaning a + gap <= b, for each two neighbours among the starts and ends of some spans.

    A span holds a word, and begins no earlier than the one before it ends.
    """
    return [(before, after, 1 - n % 2) for n, (before, after) in enumerate(pairwise(positions))]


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
        (variables, constant), sign = condition
        sides = {coefficient: name for name, coefficient in variables}
        if len(sides) < len(variables) or not sides.keys() <= {1, -1} or sign == "==":
            return False
        plus, minus = sides.get(1, "0"), sides.get(-1, "0")
        if sign == "<=":
            return self.implies(plus, minus, constant)
        return self.implies(plus, minus, constant + 1) or self.implies(minus, plus, 1 - constant)
