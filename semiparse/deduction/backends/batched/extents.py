"""The extents of the tables of a schedule. A formula has a value everywhere, so it gets those that the rules read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from semiparse.deduction.analysis.bounds import bounds_of
from semiparse.deduction.analysis.flat import FlatSpec
from semiparse.deduction.analysis.intervals import values_of_braces, values_of_term
from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.analysis.zones import Bounds, Zone
from semiparse.deduction.backends.batched.recipes import Braces, Chains, Extents, Formula, Recipe
from semiparse.deduction.language.spec import Term

_NO_END = 2**60
_OPEN = range(-_NO_END, _NO_END + 1)
"""Stands for all integers."""


def bounds_within(flat: FlatSpec, extents: Mapping[str, Extents]) -> Bounds:
    """Return the zones of all relations and rules, if the tables have these extents."""
    zones = [(name, _box(ranges)) for name, ranges in extents.items() if name in flat.spec.arities and all(ranges)]
    return bounds_of(flat, tuple(zones), tuple(tuple(rule.constants.values()) for rule in flat.rules))


def _box(extents: Extents) -> Zone:
    """Return the zone of a full table: zone[x][y] = highs[x] - lows[y] bounds x - y, and place 0 is the number 0."""
    lows = [0, *(-math.inf if values[0] == -_NO_END else values[0] for values in extents)]
    highs = [0, *(math.inf if values[-1] == _NO_END else values[-1] for values in extents)]
    return tuple(tuple(0 if x == y else high - low for y, low in enumerate(lows)) for x, high in enumerate(highs))


def with_formulas(flat: FlatSpec, recipes: Mapping[str, Recipe], known: Mapping[str, Extents]) -> dict[str, Extents]:
    """Return the `known` extents, which are those of all other tables, and those of the formulas and chains.

    `flat` has the rules before the unit rules are closed. Raises `Unsuitable` if a formula's variable has no bound.
    """
    extents = dict(known)
    formulas = {name: recipe for name, recipe in recipes.items() if isinstance(recipe, Formula)}
    if not formulas:
        return extents
    for name, formula in formulas.items():
        extents[name] = _narrowed(formula, (_OPEN,) * len(formula.variables), extents)
    # Braces may feed other braces, so repeat once for each equation.
    equations = sum(len(formula.definitions) for formula in formulas.values() if formula.conditions)
    for _ in range(1 + equations):
        bounds = bounds_within(flat, extents)
        for name, formula in formulas.items():
            extents[name] = _narrowed(formula, _read_of(name, len(formula.variables), bounds), extents)
    for rule in bounds.rules:
        own = [values for atom in rule.antecedents if atom.relation in formulas for values in extents[atom.relation]]
        is_bounded = all(values.start > -_NO_END and values.stop < _NO_END for values in own)
        require(is_bounded, "no fact or condition bounds what a rule computes with", rule.rule)
    for name, recipe in recipes.items():
        if isinstance(recipe, Chains):
            extents |= _with_square_axes(name, recipe, extents)
    return extents


def _read_of(table: str, arity: int, bounds: Bounds) -> Extents:
    """Return the values with which the rules read a table."""
    reads = []
    for rule, zone in bounds.rules.items():
        for atom in rule.antecedents:
            if atom.relation == table:
                places = [rule.places[arg.variable] for arg in atom.args]
                reads.append([_between(-zone[0][place], zone[place][0]) for place in places])
    return tuple(_hull(read[column] for read in reads) for column in range(arity))


def _between(low: float, high: float) -> range:
    return range(int(max(low, -_NO_END)), int(min(high, _NO_END)) + 1)


def _hull(ranges: Iterable[range]) -> range:
    ranges = [values for values in ranges if values]
    return range(min((r.start for r in ranges), default=0), max((r.stop for r in ranges), default=0))


def _narrowed(formula: Formula, outer: Extents, tables: Mapping[str, Extents]) -> Extents:
    """Return the part of some extents outside which a formula is sure to be -inf."""
    extents = dict(zip(formula.variables, outer))

    def keep_within(term: Term, values: range) -> None:
        """Narrow the variable of a term such as I + 1, so that the term has one of some values."""
        if len(term.variables) != 1 or term.variables[0][0] not in extents or abs(term.variables[0][1]) != 1:
            return
        ((name, sign),) = term.variables
        low = values.start - term.constant if values.start > -_NO_END else -math.inf
        high = values.stop - 1 - term.constant if values.stop <= _NO_END else math.inf
        allowed = _between(low, high) if sign > 0 else _between(-high, -low)
        extents[name] = range(max(extents[name].start, allowed.start), min(extents[name].stop, allowed.stop))

    for reading in formula.readings:
        for term, values in zip(reading.args, tables.get(reading.table, (range(0),) * len(reading.args))):
            if not reading.is_negated:
                keep_within(term, values)
    for term, comparison in formula.conditions:
        if comparison == "<=":
            keep_within(term, range(-_NO_END, 1))
    for name, value in formula.definitions:
        if isinstance(value, Braces) and all(extents.values()):
            inputs = [values_of_term(arg, {n: extents.get(n, _OPEN) for n, _ in arg.variables}) for arg in value.args]
            for term, comparison in formula.conditions:
                other_side = term.solved_for(name) if comparison == "==" else None
                if other_side:
                    keep_within(other_side, values_of_braces(value.expression, inputs))
    return tuple(values or range(0) for values in extents.values())


def _with_square_axes(name: str, chains: Chains, extents: Mapping[str, Extents]) -> dict[str, Extents]:
    """Return the extents of some chains and of their steps, which all have the same values for both symbols."""
    live = [extents[step] for step in chains.steps if all(extents[step])]
    *cell, heads, children = (_hull(own[column] for own in live) for column in range(chains.arity))
    symbols = _hull([heads, children])
    square = (*cell, symbols, symbols)
    steps = {step: (*square, *extents[step][chains.arity :]) for step in chains.steps if all(extents[step])}
    return {**steps, name: square}
