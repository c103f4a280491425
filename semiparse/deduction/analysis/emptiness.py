"""Proofs that a rule has no instance in some part of its zone.

A zone is convex. So if a pair of spans may be empty on either tape, its zone includes the pairs that are empty on both,
and a rule that joins two pairs seems to derive an item from itself. Induction over the rules shows that it does not.
Likewise a table of moves (1, 0) and (0, 1) seems to include (0, 0), until its rows are looked at.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from semiparse.deduction.analysis.flat import FlatRule
from semiparse.deduction.analysis.zones import Zone, placed, with_conditions, with_difference
from semiparse.deduction.chart import FactRows

_Equation = tuple[int, int, int]  # one argument, less another, is a number; argument 0 is the origin
_Claim = tuple[str, frozenset[_Equation]]  # no item of a relation meets all these equations
_DEEPEST = 6
_MOST_CLAIMS = 300  # the search branches at each level, so its depth alone does not make it quick


class Emptiness:
    """`rules` has the zone of each rule that may have instances, and `facts` the rows of each relation that has any."""

    def __init__(self, rules: Mapping[FlatRule, Zone], facts: Mapping[str, FactRows]):
        self.facts, derived = facts, {rule.head.relation for rule in rules}
        self.claims_left = _MOST_CLAIMS
        # Axioms come first, as they refute a claim soonest.
        self.rules = sorted(rules.items(), key=lambda pair: sum(a.relation in derived for a in pair[0].antecedents))

    def has_no_instance(self, rule: FlatRule, zone: Zone, assumed: Sequence[_Claim] = ()) -> bool:
        """Try to prove that a rule never applies within `zone`, because it needs an item that cannot be derived.

        False means only that no proof was found.
        """
        if not (part := with_conditions(zone, rule)):
            return True
        claims = ((atom.relation, _equations(placed(rule, atom), part)) for atom in rule.antecedents)
        return any(self._holds(claim, assumed) for claim in claims)

    def _holds(self, claim: _Claim, assumed: Sequence[_Claim]) -> bool:
        """The `assumed` claims hold for all shorter derivations."""
        relation, equations = claim
        if any(name == relation and known <= equations for name, known in assumed):
            return True
        self.claims_left -= 1
        if self.claims_left < 0 or len(assumed) == _DEEPEST or self._has_fact(relation, equations):
            return False
        for rule, zone in self.rules:
            if rule.head.relation == relation:
                args = placed(rule, rule.head)
                part = _where(zone, [(args[i][0], args[j][0], by - args[i][1] + args[j][1]) for i, j, by in equations])
                if part and not self.has_no_instance(rule, part, [*assumed, claim]):
                    return False
        return True

    def _has_fact(self, relation: str, equations: frozenset[_Equation]) -> bool:
        if not (rows := self.facts.get(relation)) or not equations or rows.shape is not None:
            return bool(rows)  # a full array has a fact wherever its zone allows one
        args = np.column_stack([np.zeros(len(rows), np.int64), rows.args])
        return bool(np.all([args[:, i] - args[:, j] == by for i, j, by in equations], axis=0).any())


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
