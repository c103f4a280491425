"""Proofs that a rule has no instance in some part of its zone.

A zone is convex. So if a pair of spans may be empty on either tape, its zone includes the pairs that are empty on both,
and a rule that joins two pairs seems to derive an item from itself. Induction over the rules shows that it does not.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from semiparse.deduction.backends.loops.flat import FlatAtom, FlatRule
from semiparse.deduction.backends.loops.zones import Zone, placed, with_difference

_Equation = tuple[int, int, int]  # one argument, less another, is a number; argument 0 is the origin
_Claim = tuple[str, frozenset[_Equation]]  # no item of a relation meets all these equations
_DEEPEST = 6


class Emptiness:
    """`rules` has the zone of each rule that may have instances, and `facts` that of each relation's facts."""

    def __init__(self, rules: Mapping[FlatRule, Zone], facts: Mapping[str, Zone]):
        self.facts, self.derived = facts, {rule.head.relation for rule in rules}
        self.rules = sorted(rules.items(), key=lambda pair: len(self._items(pair[0])))  # axioms refute a claim soonest

    def _items(self, rule: FlatRule) -> list[FlatAtom]:
        return [atom for atom in rule.antecedents if atom.relation in self.derived]

    def has_no_instance(self, rule: FlatRule, zone: Zone, assumed: Sequence[_Claim] = ()) -> bool:
        """Whether the rule needs, within `zone`, an item that cannot be derived. False if that is not proved."""
        claims = ((atom.relation, _equations(placed(rule, atom), zone)) for atom in self._items(rule))
        return any(self._holds(claim, assumed) for claim in claims)

    def _holds(self, claim: _Claim, assumed: Sequence[_Claim]) -> bool:
        """The `assumed` claims hold for all shorter derivations."""
        relation, equations = claim
        if any(name == relation and known <= equations for name, known in assumed):
            return True
        if len(assumed) == _DEEPEST or (relation in self.facts and _where(self.facts[relation], equations)):
            return False
        for rule, zone in self.rules:
            if rule.head.relation == relation:
                args = placed(rule, rule.head)
                part = _where(zone, [(args[i][0], args[j][0], by - args[i][1] + args[j][1]) for i, j, by in equations])
                if part and not self.has_no_instance(rule, part, [*assumed, claim]):
                    return False
        return True


def _equations(args: list[tuple[int, int]], zone: Zone) -> frozenset[_Equation]:
    """The differences between an atom's arguments that a zone fixes."""
    pairs = combinations(enumerate(args), 2)
    return frozenset((i, j, int(zone[x][y]) + a - b) for (i, (x, a)), (j, (y, b)) in pairs if zone[x][y] == -zone[y][x])


def _where(zone: Zone, equations: Iterable[_Equation]) -> Zone | None:
    """The part of a zone in which some equations hold."""
    part: Zone | None = zone
    for equation in equations:
        part = part and with_difference(part, *equation)
    return part
