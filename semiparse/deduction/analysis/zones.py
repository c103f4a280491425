"""Bounds on the arguments of each relation, and on their differences, that hold for all of its items.

A *zone* is a matrix whose entry [i][j] bounds x_i - x_j from above, where x_0 is zero (Miné 2001). Zones are pushed
through the rules until they hold all that these can derive. A bound that keeps rising is taken to its limit under the
rule that last raised it (Gawlitza and Seidl 2007), so the time does not depend on how far away that is.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from semiparse.deduction.analysis.flat import ORIGIN, FlatAtom, FlatRule, FlatSpec
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.language.spec import Term

Zone = tuple[tuple[float, ...], ...]
Constants = tuple[tuple[int, ...], ...]
"""For each rule, the values of its constants as the kernel numbers them."""
_Matrix = list[list[float]]
_Entry = tuple[str, int, int]
_MOST_ROUNDS = 50


class Bounds(NamedTuple):
    """The zones of the relations that may have items, and of the variables of the rules that may have instances."""

    relations: dict[str, Zone]
    rules: dict[FlatRule, Zone]


class Cap(NamedTuple):
    """A bound that is known from elsewhere: on an argument of a relation, times `sign`."""

    relation: str
    column: int
    sign: int
    limit: float


class Known(NamedTuple):
    """What holds of a rule's variables, whatever its antecedents."""

    constants: Constants
    caps: tuple[Cap, ...]


def extent(zone: Zone, place: int, less: int = 0) -> range:
    """Return the range of values that a zone allows one variable, or its difference from another.

    Variables are numbered from 1.
    """
    return range(-int(zone[less][place]), int(zone[place][less]) + 1)


def zones_of(flat: FlatSpec, facts: Mapping[str, Zone], known: Known) -> Bounds:
    """The zones that follow from those of the facts. They may be unbounded."""
    zones = dict(facts)
    for _ in range(_MOST_ROUNDS):
        raised, changed = dict[_Entry, FlatRule](), False
        for rule in flat.rules:
            name, new = rule.head.relation, _head_zone(rule, zones, known)
            old = zones.get(name)
            if new and old:
                raised |= {(name, i, j): rule for i, j in _entries(new) if new[i][j] > old[i][j]}
                zones[name] = tuple(tuple(map(max, a, b)) for a, b in zip(old, new))
            elif new:
                zones[name], changed = new, True
        if not changed and raised:
            zones = _at_the_limit(zones, raised, known)
        elif not changed:
            break
    else:
        raise Unsuitable("its integers have no bound that could be found")
    found = {rule: _rule_zone(rule, _read(rule, zones), known) for rule in flat.rules}
    return Bounds(zones, {rule: zone for rule, zone in found.items() if zone})


def _entries(zone: Sequence[Sequence[float]]) -> list[tuple[int, ...]]:
    return list(product(range(len(zone)), repeat=2))


def _at_the_limit(zones: dict[str, Zone], raised: dict[_Entry, FlatRule], known: Known) -> dict[str, Zone]:
    """Let the raised entries go to infinity, then bring each down to what its own rule gives."""
    values = dict.fromkeys(raised, math.inf)
    for _ in range(len(zones) + 2):
        wide = {
            name: tuple(
                tuple(values.get((name, i, j), bound) for j, bound in enumerate(row)) for i, row in enumerate(zone)
            )
            for name, zone in zones.items()
        }
        heads = {rule: _head_zone(rule, wide, known) for rule in set(raised.values())}
        before = values
        values = {
            (name, i, j): max(zones[name][i][j], (heads[rule] or zones[name])[i][j])
            for (name, i, j), rule in raised.items()
        }
        if values == before:
            break
    return wide


def _read(rule: FlatRule, zones: Mapping[str, Zone]) -> tuple[Zone | None, ...]:
    return tuple([zones.get(atom.relation) for atom in rule.antecedents])


def _head_zone(rule: FlatRule, zones: Mapping[str, Zone], known: Known) -> Zone | None:
    if not (zone := _rule_zone(rule, _read(rule, zones), known)):
        return None
    args = placed(rule, rule.head)
    return tuple([tuple([zone[x][y] + a - b for y, b in args]) for x, a in args])


def placed(rule: FlatRule, atom: FlatAtom) -> list[tuple[int, int]]:
    """The place and the offset of the origin, and of each argument."""
    return [(0, 0), *[(rule.places[name], offset) for name, offset in atom.args]]


@lru_cache(maxsize=1024)
def _rule_zone(rule: FlatRule, antecedents: tuple[Zone | None, ...], known: Known) -> Zone | None:
    """The zone of a rule's variables; None if it has no instance."""
    size = len(rule.places)
    matrix = [[0.0 if x == y else math.inf for y in range(size)] for x in range(size)]
    for name, value in zip(rule.constants, known.constants[rule.number]):
        matrix[rule.places[name]][0], matrix[0][rule.places[name]] = value, -value
    for atom, zone in zip(rule.antecedents, antecedents):
        if zone is None:
            return None
        args = placed(rule, atom)
        for (x, a), row in zip(args, zone):
            for (y, b), bound in zip(args, row):
                matrix[x][y] = min(matrix[x][y], bound - a + b)
    for relation, column, sign, limit in known.caps:
        if relation == rule.head.relation:
            place, offset = placed(rule, rule.head)[1 + column]
            x, y = (place, 0) if sign > 0 else (0, place)
            matrix[x][y] = min(matrix[x][y], limit - sign * offset)
    return with_conditions(matrix, rule)


def with_conditions(zone: Sequence[Sequence[float]], rule: FlatRule) -> Zone | None:
    """The part of a zone that a rule's conditions leave; None if there is none."""
    matrix, inequalities = list(map(list, zone)), _inequalities(rule)
    for _ in range(1 + 2 * bool(inequalities)):
        for term in inequalities:
            _tighten(matrix, rule, term)
        if not _close(matrix):
            return None
    return tuple(map(tuple, matrix))


@lru_cache(maxsize=1024)
def _inequalities(rule: FlatRule) -> list[Term]:
    """Terms that are at most zero, with those that an equation makes shorter: W + X <= C bounds the head W + X."""
    sides = [Term().plus(term, sign) for term, how in rule.conditions if how == "==" for sign in (1, -1)]
    stated = [term for term, how in rule.conditions if how == "<="]
    sums = [(term, term.plus(side)) for term in stated for side in sides]
    return [*sides, *stated, *(short for term, short in sums if len(short.variables) < len(term.variables))]


def _tighten(matrix: _Matrix, rule: FlatRule, term: Term) -> None:
    """From `term` <= 0, bound each difference in it by the least that the rest can be."""
    if not term.variables and term.constant > 0:
        matrix[0][0] = -1
    ups, downs = ([ORIGIN, *(name for name, c in term.variables if c * sign > 0)] for sign in (1, -1))
    for up, down in product(ups, downs):
        sizes = {abs(c) for name, c in term.variables if name in (up, down)}
        if len(sizes) == 1:
            negated = {rule.places[name]: -c for name, c in term.variables if name not in (up, down)}
            least = term.constant - greatest_sum(negated, matrix)
            if least > -math.inf:
                x, y = rule.places[up], rule.places[down]
                matrix[x][y] = min(matrix[x][y], -least // sizes.pop())


def greatest_sum(weights: dict[int, int], zone: Sequence[Sequence[float]]) -> float:
    """An upper bound on a weighted sum of a zone's variables, as a sum of differences."""
    left, total = {**weights, 0: -sum(weights.values())}, 0.0
    ups, downs = ([place for place in left if sign * left[place] > 0] for sign in (1, -1))
    for up, down in sorted(product(ups, downs), key=lambda pair: (0 in pair, zone[pair[0]][pair[1]])):
        if amount := min(left[up], -left[down]):
            total += amount * zone[up][down]
            left[up], left[down] = left[up] - amount, left[down] + amount
    return total


def _close(matrix: _Matrix) -> bool:
    """Tighten each bound by all that the others imply, as in Floyd and Warshall's shortest paths.

    Return False if the bounds contradict each other, so that the zone is empty.
    """
    for k, through in enumerate(matrix):
        for row in matrix:
            if (first := row[k]) < math.inf:
                row[:] = [old if old <= first + second else first + second for old, second in zip(row, through)]
    return all(row[x] >= 0 for x, row in enumerate(matrix))


def with_difference(zone: Zone, x: int, y: int, difference: int) -> Zone | None:
    """The part of a zone in which the variable x, less y, is `difference`; None if there is none."""
    matrix = list(map(list, zone))
    matrix[x][y] = min(matrix[x][y], difference)
    matrix[y][x] = min(matrix[y][x], -difference)  # the same entry, if x is y
    return tuple(map(tuple, matrix)) if _close(matrix) else None
