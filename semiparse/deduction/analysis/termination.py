"""Prove that a spec derives only finitely many items, even though its integers have no bound that is known ahead.

In `f(N + 2, A + B) += f(N, A) * f(N + 1, B) if N < 30.` nothing bounds A + B. But N rises at each step, and is bounded,
so every derivation is shallow, and there are only so many.

What is known of the integers is held in *zones*, which bound arguments and their differences; see `zones.py`.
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


def terminates(spec: Spec, fact_zones: Mapping[str, Zone], constants: Constants, generated: Sequence[str]) -> bool:
    """Try to prove that the rules come to an end, given the zones of the facts. False means that no proof was found.

    The relations `generated` get their facts only as the rules run, as those for braces and nested terms do.
    """
    flat = flat_spec(spec)
    fact_zones = {**fact_zones, **{name: _zone(spec.arities[name], math.inf) for name in generated}}
    bounds = _bounds(flat, fact_zones, constants, set())
    waiting = list(bounds.rules)
    for group, _ in list(in_groups(waiting, _dependencies(waiting, bounds))):
        rules = [rule for rule in group if rule in bounds.rules]
        if not _ends(rules, _dependencies(rules, bounds), bounds, generated):
            return False
        # A relation that is finite has some bound, on which the rules that read it may rest.
        waiting = [rule for rule in waiting if rule not in group]
        finished = flat.spec.derived - {rule.head.relation for rule in waiting}
        bounds = _bounds(flat, fact_zones, constants, finished)
    return True


def _bounds(flat: FlatSpec, fact_zones: Mapping[str, Zone], constants: Constants, finite: Set[str]) -> Bounds:
    """Return the zones of the rules, given that the derived relations `finite` have some bound."""
    arities = flat.spec.arities
    columns = [(name, column) for name in sorted(finite) for column in range(arities[name])]
    caps = tuple(Cap(name, column, sign, LARGEST_INTEGER) for name, column in columns for sign in (1, -1))
    known = Known(constants, caps)
    try:
        return zones_of(flat, fact_zones, known)
    except Unsuitable:  # the zones do not settle, so assume the widest
        widths = {name: 2 * LARGEST_INTEGER if name in finite else math.inf for name in flat.spec.derived}
        return zones_of(flat, {**fact_zones, **{name: _zone(arities[name], widths[name]) for name in widths}}, known)


def _zone(arity: int, width: float) -> Zone:
    """Return the zone in which any two arguments, or an argument and 0, differ by `width` at most."""
    places = range(arity + 1)
    return tuple(tuple(0 if x == y else width for y in places) for x in places)


def _dependencies(rules: Sequence[FlatRule], bounds: Bounds) -> list[Dependency]:
    return [Dependency(rule, atom, bounds.rules[rule]) for rule in rules for atom in rule.antecedents]


def _ends(rules: list[FlatRule], dependencies: list[Dependency], bounds: Bounds, generated: Sequence[str]) -> bool:
    """Return whether each recursion among some rules makes no new values, or has a counter that runs out."""
    for group, inner in in_groups(rules, dependencies):
        if not inner or not any(_makes_new_values(rule, bounds, generated) for rule in group):
            continue
        unranked = _not_ranked(group, inner)
        if unranked is None or not _ends(group, unranked, bounds, generated):
            return False
    return True


def _makes_new_values(rule: FlatRule, bounds: Bounds, generated: Sequence[str]) -> bool:
    """Return whether an argument of the head is neither bounded nor a copy of an antecedent's."""
    zone = bounds.rules[rule]
    copied = {arg for atom in rule.antecedents if atom.relation not in generated for arg in atom.args}
    places = [rule.places[arg.variable] for arg in rule.head.args if arg not in copied]
    return not all(_is_bounded(zone, place) for place in places)


def _is_bounded(zone: Zone, place: int) -> bool:
    """Return whether a variable is bounded on both sides. `zone[i][j]` bounds x_i - x_j, and x_0 is zero."""
    upper = zone[place][0]
    lower = -zone[0][place]
    return upper - lower != math.inf


def _not_ranked(rules: list[FlatRule], dependencies: list[Dependency]) -> list[Dependency] | None:
    """Look for a ranking function: one argument of each relation that is monotone along all dependencies.

    Return the dependencies along which it does not strictly approach a bound, which need a ranking of their own. Return
    None if no ranking accounts for even one dependency. In the module's example the first argument of f ranks both: it
    rises from N, and from N + 1, to N + 2, which is below 32. So the list is empty.
    """
    arities = {rule.head.relation: len(rule.head.args) for rule in rules}
    for rising in (True, False):
        for choice in islice(product(*map(range, arities.values())), _MOST_CHOICES):
            columns = dict(zip(arities, choice))
            if not all(dependency.never_goes_back(columns, rising) for dependency in dependencies):
                continue
            unranked = [
                dependency for dependency in dependencies if not _strictly_advances(dependency, columns, rising)
            ]
            if len(unranked) < len(dependencies):
                return unranked
    return None


def _strictly_advances(dependency: Dependency, columns: Mapping[str, int], rising: bool) -> bool:
    """Return whether a rule always moves the chosen argument, and applies only up to some value of it."""
    read, head, difference = dependency.compared(columns)
    limit = dependency.zone[head][0] if rising else dependency.zone[0][head]
    return limit < math.inf and with_difference(dependency.zone, read, head, difference) is None
