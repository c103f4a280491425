"""The part that each relation with positions plays in a sweep."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from semiparse.deduction.analysis.positions import Order, promises, span_ends_of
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
    """Return the relations that a sweep stores by column: the declared input, and the items that have positions."""
    placed = {
        name: found
        for name, found in span_ends_of(spec).items()
        if found and (name in spec.derived or name in spec.declarations)
    }
    require(not any(tape for found in placed.values() for tape in found.values()), "there is more than one tape")
    return {name: _relation(spec, name, sorted(found)) for name, found in placed.items()}


def _relation(spec: Spec, name: str, positions: list[int]) -> SweepRelation:
    symbols = tuple(place for place in range(spec.arities[name]) if place not in positions)
    if len(positions) == len(symbols) == 1 and name in spec.weightless:
        return SweepRelation(name, "set", symbols, tuple(positions))
    require(len(positions) % 2 == 0, f"{name} has a position that is no end of a span")
    return SweepRelation(name, "items" if name in spec.derived else "input", symbols, tuple(positions))


def order_of(atoms: Iterable[Atom], relations: Mapping[str, SweepRelation]) -> Order:
    """Return what the spans of some atoms say of the order of their positions."""
    return Order(promise for atom in atoms for promise in _promises_of(atom, relations))


def _promises_of(atom: Atom, relations: Mapping[str, SweepRelation]) -> list[tuple[str, str, int]]:
    relation = relations.get(atom.relation)
    return promises([names_of(atom)[place] for place in relation.positions]) if relation else []


def column_of(atom: Atom, relations: Mapping[str, SweepRelation]) -> str:
    """The right end of an atom that has positions."""
    return names_of(atom)[relations[atom.relation].positions[-1]]


def unproven_order(spec: Spec, rule: Rule, relations: Mapping[str, SweepRelation]) -> list[tuple[str, str, int]]:
    """Return the orderings of positions that the head's declaration demands, and the antecedents do not guarantee.

    The kernel must test these as conditions of the rule.
    """
    order = order_of(rule.antecedents, relations)
    missing = [promise for promise in _promises_of(rule.head, relations) if not order.implies(*promise)]
    require(not missing or rule.head.relation in spec.declarations, "the span of a head may be empty", rule)
    return missing
