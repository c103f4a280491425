"""Fold rules: sum some variables out of a few factors first, and keep that sum as a relation of its own.

`phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).` has six variables. Summing over J first, and
then over B and C, makes two rules of five (Eisner and Blatz 2007). It is the choice of an order of contraction.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from itertools import permutations
from typing import NamedTuple

from semiparse.deduction.analysis.clocks import depends_on_size
from semiparse.deduction.analysis.flat import FlatRule, FlatSpec
from semiparse.deduction.analysis.positions import Roles, roles_of
from semiparse.deduction.analysis.rewriting import with_rules
from semiparse.deduction.analysis.zones import Bounds, Zone
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term, variables_of

_TYPICAL_POSITIONS, _TYPICAL_LABELS = 64, 32
_STORED_BEYOND_ITS_TICK = 1.1  # of two folds that cost the same, the one whose sum is used at once needs less memory


class _Folds(NamedTuple):
    """The rules that replace one rule, of which the last has its head, and their cost."""

    cost: float
    rules: tuple[Rule, ...]


def folded(flat: FlatSpec, bounds: Bounds) -> Spec:
    """Return the spec with each rule that may have instances folded in the cheapest way. It has no side conditions."""
    labels = roles_of(flat)
    return with_rules(flat.spec, [new for rule, zone in bounds.rules.items() for new in _cheapest(rule, zone, labels)])


@lru_cache(maxsize=256)
def single_folds(flat: FlatSpec, rule: FlatRule) -> list[Spec]:
    """Return each spec that results from folding one rule once. A rule with side conditions is left as it is."""
    before, after = flat.spec.rules[: rule.number], flat.spec.rules[rule.number + 1 :]
    folds = [] if rule.rule.needs or not rule.weighted else _first_folds(rule.rule, rule)
    return [
        with_rules(flat.spec, [*before, part._replace(text=f"{part.head.relation}, for: {part.text}"), rest, *after])
        for part, rest in folds
        if len(part.body) > 1
    ]


def _cheapest(flat: FlatRule, zone: Zone, labels: Roles) -> Iterable[Rule]:
    def size(rule: Rule) -> float:
        sizes = [_TYPICAL_LABELS if labels.is_label(flat, v) else _TYPICAL_POSITIONS for v in variables_of(rule.body)]
        return float(math.prod(sizes) / _TYPICAL_POSITIONS ** sum(sign == "==" for _, sign in rule.conditions))

    @cache
    def best(rule: Rule) -> _Folds:
        options = [_Folds(size(rule), (rule,))]
        for part, rest in _first_folds(rule, flat):
            kept = any(not labels.is_label(flat, name) for name in part.head.variables - rule.head.variables)
            cost = size(part) * (_STORED_BEYOND_ITS_TICK if kept else 1) + best(rest).cost
            part = part._replace(conditions=(*part.conditions, *_orders(part.head.variables, flat, zone)))
            options.append(_Folds(cost, (part, *best(rest).rules)))
        return min(options, key=lambda option: option.cost)

    return best(flat.rule).rules


def _first_folds(rule: Rule, flat: FlatRule) -> Iterator[tuple[Rule, Rule]]:
    """Yield, for each summed variable, the rule that sums it out of the factors that have it, and the rule that is
    left."""
    everything = variables_of(flat.rule.body)
    for variable in sorted(variables_of(rule.body) - rule.head.variables):
        group = tuple(atom for atom in rule.body if variable in atom.variables)
        others = tuple(atom for atom in rule.body if variable not in atom.variables)
        inside = variables_of(group)
        own = tuple(condition for condition in rule.conditions if condition.variables <= inside)
        left = tuple(condition for condition in rule.conditions if condition not in own)
        summed = inside - variables_of((rule.head, *others)).union(*(condition.variables for condition in left))
        if variable in summed and inside != variables_of(rule.body):
            gone = ", ".join(sorted(summed | (everything - variables_of(rule.body))))
            part = Atom(f"rule {flat.number} summed over {gone}", tuple(map(Term.of, sorted(inside - summed))))
            yield (
                rule._replace(head=part, body=group, conditions=own),
                rule._replace(body=(*others, part), conditions=left),
            )


def _orders(variables: set[str], flat: FlatRule, zone: Zone) -> Iterator[Condition]:
    """Yield what the whole rule knows of the order of some positions, so that a part computes nothing that goes
    unused."""
    for x, y in permutations(sorted(variables), 2):
        if not depends_on_size(bound := zone[flat.places[x]][flat.places[y]]) and _are_alike(flat, x, y, zone):
            yield Condition(Term(((x, 1), (y, -1)), -int(bound)), "<=")


def _are_alike(flat: FlatRule, x: str, y: str, zone: Zone) -> bool:
    """Return whether both variables have long ranges, so that a bound on their difference is no accident."""
    return all(depends_on_size(zone[flat.places[name]][0]) for name in (x, y))
