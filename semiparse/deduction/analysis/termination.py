"""Prove that a spec derives only finitely many items, even though its integers have no bound that is known ahead.

In `f(N + 2, A + B) += f(N, A) * f(N + 1, B) if N < 30.` nothing bounds A + B. But N rises at each step, and is bounded,
so every derivation is shallow, and there are only so many.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from itertools import islice, product

from semiparse.deduction.analysis.flat import FlatRule, FlatSpec, flat_spec
from semiparse.deduction.analysis.order import Dependency, in_groups
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.analysis.zones import Bounds, Cap, Constants, Known, Zone, with_difference, zones_of
from semiparse.deduction.language.spec import LARGEST_INTEGER, Spec

_MOST_CHOICES = 1000


def terminates(spec: Spec, facts: Mapping[str, Zone], constants: Constants, made: Sequence[str]) -> bool:
    """Try to prove that the rules come to an end, given the zones of the facts. False means that no proof was found.

    The relations `made` get their facts only as the rules run, as those for braces and nested terms do.
    """
    flat = flat_spec(spec)
    facts = {**facts, **{name: _zone(spec.arities[name], math.inf) for name in made}}
    bounds = _bounds(flat, facts, constants, set())
    waiting = list(bounds.rules)
    for group, _ in list(in_groups(waiting, _dependencies(waiting, bounds))):
        rules = [rule for rule in group if rule in bounds.rules]
        if not _ends(rules, _dependencies(rules, bounds), bounds, made):
            return False
        # A relation that is finite has some bound, on which the rules that read it may rest.
        waiting = [rule for rule in waiting if rule not in group]
        bounds = _bounds(flat, facts, constants, flat.spec.derived - {rule.head.relation for rule in waiting})
    return True


def _bounds(flat: FlatSpec, facts: Mapping[str, Zone], constants: Constants, finite: Set[str]) -> Bounds:
    """Return the zones of the rules, given that the derived relations `finite` have some bound."""
    arities = flat.spec.arities
    columns = [(name, column) for name in sorted(finite) for column in range(arities[name])]
    caps = tuple(Cap(name, column, sign, LARGEST_INTEGER) for name, column in columns for sign in (1, -1))
    known = Known(constants, caps)
    try:
        return zones_of(flat, facts, known)
    except Unsuitable:  # the zones do not settle, so assume the widest
        widths = {name: 2 * LARGEST_INTEGER if name in finite else math.inf for name in flat.spec.derived}
        return zones_of(flat, {**facts, **{name: _zone(arities[name], widths[name]) for name in widths}}, known)


def _zone(arity: int, width: float) -> Zone:
    """Return the zone in which any two arguments, or an argument and 0, differ by `width` at most."""
    places = range(arity + 1)
    return tuple(tuple(0 if x == y else width for y in places) for x in places)


def _dependencies(rules: Sequence[FlatRule], bounds: Bounds) -> list[Dependency]:
    return [Dependency(rule, atom, bounds.rules[rule]) for rule in rules for atom in rule.antecedents]


def _ends(rules: list[FlatRule], dependencies: list[Dependency], bounds: Bounds, made: Sequence[str]) -> bool:
    """Return whether each recursion among some rules makes no new values, or has a counter that runs out."""
    for group, inner in in_groups(rules, dependencies):
        if not inner or not any(_makes_new_values(rule, bounds, made) for rule in group):
            continue
        left = _left_by_a_counter(group, inner)
        if left is None or not _ends(group, left, bounds, made):
            return False
    return True


def _makes_new_values(rule: FlatRule, bounds: Bounds, made: Sequence[str]) -> bool:
    """Return whether an argument of the head is neither bounded nor a copy of an antecedent's."""
    zone = bounds.rules[rule]
    copied = {arg for atom in rule.antecedents if atom.relation not in made for arg in atom.args}
    places = [rule.places[arg.variable] for arg in rule.head.args if arg not in copied]
    return any(zone[place][0] + zone[0][place] == math.inf for place in places)


def _left_by_a_counter(rules: list[FlatRule], dependencies: list[Dependency]) -> list[Dependency] | None:
    """Find an argument of each relation that never goes back, and that some rule always moves towards a bound.

    Return the dependencies that may not move it so; None if there is no such argument.
    """
    arities = {rule.head.relation: len(rule.head.args) for rule in rules}
    for rising in (True, False):
        for choice in islice(product(*map(range, arities.values())), _MOST_CHOICES):
            columns = dict(zip(arities, choice))
            if not all(dependency.never_goes_back(columns, rising) for dependency in dependencies):
                continue
            left = [dependency for dependency in dependencies if not _counts(dependency, columns, rising)]
            if len(left) < len(dependencies):
                return left
    return None


def _counts(dependency: Dependency, columns: Mapping[str, int], rising: bool) -> bool:
    """Return whether a rule always moves the chosen argument, and applies only up to some value of it."""
    read, head, difference = dependency.compared(columns)
    limit = dependency.zone[head][0] if rising else dependency.zone[0][head]
    return limit < math.inf and with_difference(dependency.zone, read, head, difference) is None
