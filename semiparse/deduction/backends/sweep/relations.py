"""Which arguments of a spec's relations are positions, and what is known of their order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise, product
from typing import Literal, NamedTuple

from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.language.spec import Atom, Rule, Spec


class SweepRelation(NamedTuple):
    """A relation that has positions. The last of them is the *column* in which an item is stored."""

    name: str
    kind: Literal["input", "items", "set"]
    """A "set" is a weightless relation of one symbol and one position, and is stored as bits."""
    symbols: tuple[int, ...]
    positions: tuple[int, ...]
    """From left to right: the start and the end of each span, or the one position of a set."""

    @property
    def stored(self) -> tuple[int, ...]:
        """The arguments that a column holds for each item."""
        return (*self.symbols, *self.positions[:-1])


def names_of(atom: Atom) -> list[str]:
    """The arguments of an atom as Python: a variable's name, or an integer."""
    return [term.variable or str(term.constant) for term in atom.args]


def relations_of(spec: Spec) -> dict[str, SweepRelation]:
    """The relations with positions. Those that are not declared take theirs from the rules, in the written order."""
    places: dict[str, set[int]] = defaultdict(set)
    for name, declaration in spec.declarations.items():
        require(all(span.tape == 0 for span in declaration.spans))
        places[name] = {place for span in declaration.spans for place in (span.start, span.end)}
    for _ in range(sum(spec.arities.values())):  # each round finds another position, or none is left
        before = sum(map(len, places.values()))
        for rule in spec.rules:
            known = {names_of(a)[place] for a in (rule.head, *rule.antecedents) for place in places[a.relation]}
            for atom in (a for a in (rule.head, *rule.antecedents) if a.relation in spec.derived):
                places[atom.relation] |= {n for n, term in enumerate(atom.args) if term.variable in known}
        if sum(map(len, places.values())) == before:
            break
    return {name: _relation(spec, name, sorted(places[name])) for name in spec.arities if places[name]}


def _relation(spec: Spec, name: str, positions: list[int]) -> SweepRelation:
    symbols = tuple(place for place in range(spec.arities[name]) if place not in positions)
    if len(positions) == len(symbols) == 1 and name in spec.weightless:
        return SweepRelation(name, "set", symbols, tuple(positions))
    require(len(positions) % 2 == 0)
    return SweepRelation(name, "items" if name in spec.derived else "input", symbols, tuple(positions))


class Order:
    """What is known of the order of a rule's positions. Each span has a word, and follows the one before it."""

    def __init__(self, atoms: Iterable[Atom], relations: Mapping[str, SweepRelation]):
        self.gaps: dict[tuple[str, str], int] = {}  # 1 where the first is before the second, and 0 where not after it
        for atom in atoms:
            for before, after, gap in promises(atom, relations):
                self.gaps[before, after] = max(gap, self.gaps.get((before, after), 0))
        for middle in {name for pair in self.gaps for name in pair}:
            for (first, to), (start, last) in product(list(self.gaps), repeat=2):
                if to == middle == start:
                    gap = max(self.gaps[first, to], self.gaps[start, last], self.gaps.get((first, last), 0))
                    self.gaps[first, last] = gap

    def implies(self, before: str, after: str, gap: int) -> bool:
        """Whether `before` + `gap` <= `after` is sure."""
        return (before == after and not gap) or self.gaps.get((before, after), -1) >= gap


def promises(atom: Atom, relations: Mapping[str, SweepRelation]) -> list[tuple[str, str, int]]:
    """(a, b, gap) for each two neighbouring positions of an atom: a + gap <= b."""
    names = (
        [names_of(atom)[place] for place in relations[atom.relation].positions] if atom.relation in relations else []
    )
    return [(before, after, 1 - n % 2) for n, (before, after) in enumerate(pairwise(names))]


def column_of(atom: Atom, relations: Mapping[str, SweepRelation]) -> str:
    """The right end of an atom that has positions."""
    return names_of(atom)[relations[atom.relation].positions[-1]]


def unproven_order(spec: Spec, rule: Rule, relations: Mapping[str, SweepRelation]) -> list[tuple[str, str, int]]:
    """What the head promises and its antecedents do not. A declaration makes these into conditions of the rule."""
    order = Order(rule.antecedents, relations)
    missing = [promise for promise in promises(rule.head, relations) if not order.implies(*promise)]
    require(not missing or rule.head.relation in spec.declarations)
    return missing
