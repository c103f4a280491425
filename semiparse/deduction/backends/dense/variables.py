"""The variables of one rule in a dense kernel: what they are called, and between which limits they run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from semiparse.deduction.analysis.flat import ORIGIN, FlatRule, FlatSpec
from semiparse.deduction.analysis.zones import Zone
from semiparse.deduction.backends.dense.code import Interval, Let, Within
from semiparse.deduction.backends.dense.fields import Fields
from semiparse.deduction.language.spec import Condition, Term

_IN_A_ZONE = ([1], [-1], [-1, 1])  # the coefficients of the conditions that are limits already


class Variables:
    """The limits come from the rule's zone. They are fields, so that one kernel serves inputs of any size."""

    def __init__(self, flat: FlatSpec, rule: FlatRule, zone: Zone, fields: Fields):
        self.flat, self.rule, self.zone, self.fields = flat, rule, zone, fields
        self.names = {name: name if re.fullmatch("[A-Z][0-9]?", name) else f"v{n}" for name, n in rule.places.items()}

    def term(self, term: Term) -> Term:
        """Return a term over the rule's variables with the names that these have in the kernel."""
        return Term(tuple((self.names.get(name, name), factor) for name, factor in term.variables), term.constant)

    def test(self, condition: Condition) -> Condition:
        """Return the same for a condition."""
        return Condition(self.term(condition.term), condition.comparison)

    def constants(self) -> list[Let]:
        """Return the code that gives the rule's constants their values."""
        return [Let(self.names[name], self._bound("value", name, ORIGIN)) for name in self.rule.constants]

    def _bound(self, kind: str, name: str, other: str) -> Term:
        """Return the field that holds the least ("min") or the greatest value of `name` - `other`."""
        x, y = self.rule.places[name], self.rule.places[other]
        hint = f"{kind} {self.names[name]}" + (f" less {self.names[other]}" if y else "")
        return Term.of(self.fields.field(hint, int(-self.zone[y][x] if kind == "min" else self.zone[x][y]), self.rule))

    def interval(self, name: str, bound: Sequence[str]) -> Interval:
        """Return the limits of a variable, given those of its neighbours that are `bound`."""
        sort, number = self.flat.sort, self.rule.number
        others = [other for other in bound if (name, other) in self.rule.neighbours]
        others = [other for other in others if sort((number, other)) == sort((number, name))]
        lows, highs = (
            [
                self._bound(kind, name, ORIGIN),
                *(Term.of(self.names[o]).plus(self._bound(kind, name, o)) for o in others),
            ]
            for kind in ("min", "max")
        )
        return Interval(lows, highs)

    def within(self, name: str, bound: Sequence[str]) -> Within:
        """Return the test that a variable keeps within its limits."""
        return Within(Term.of(self.names[name]), self.interval(name, bound))

    def loop_limits(
        self, name: str, bound: Sequence[str], checks: Iterable[Condition]
    ) -> tuple[Interval, list[Condition]]:
        """Return the limits of a loop, with as many `checks` as can be made limits, and the checks that are left.

        The body of the loop then has fewer branches, and is more likely to be vectorised.
        """
        lows, highs = map(list, self.interval(name, bound))
        left = []
        for check in checks:
            if check.comparison != "<=" or not (limit := check.term.solved_for(name)):
                left.append(check)
            elif sorted(coefficient for _, coefficient in check.term.variables) not in _IN_A_ZONE:
                (highs if dict(check.term.variables)[name] > 0 else lows).append(self.term(limit))
        return Interval(lows, highs), left

    def also_limiting(self, interval: Interval, name: str, solved: str, value: Term, bound: Sequence[str]) -> Interval:
        """Narrow the loop over `name` so that `solved`, whose `value` rises in step with it, keeps within its
        limits."""
        shift = self.term(value.replacing(name, Term()))
        lows, highs = (
            [*own, *(limit.plus(shift, -1) for limit in more)]
            for own, more in zip(interval, self.interval(solved, bound))
        )
        return Interval(lows, highs)
