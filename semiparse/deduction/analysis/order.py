"""The outer loops: an order in which each item is finished before any rule reads it.

Rules that depend on each other share a loop over an argument that never goes back from a body to its head. Within one
step of that loop fewer dependencies are left, and the rules are ordered again (Allen and Kennedy 1987). That gives
rows for edit distance, and for spans a rising end with a falling start.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from semiparse.deduction.analysis.emptiness import Emptiness
from semiparse.deduction.analysis.flat import Axis, FlatAtom, FlatRule
from semiparse.deduction.analysis.zones import Zone, with_difference
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.chart import FactRows
from semiparse.deduction.solvers.components import components

_MOST_CHOICES = 16  # of the arguments to loop over; any will do, and these are compared


class Loop(NamedTuple):
    """One step finishes the items that have its value in the argument `columns[relation]`."""

    rising: bool
    columns: dict[str, int]
    body: list[Loop | FlatRule]


Stage = Loop | FlatRule


class _Dependency(NamedTuple):
    """`rule` reads `atom`. `zone` has the instances in which no enclosing loop separates that from the head."""

    rule: FlatRule
    atom: FlatAtom
    zone: Zone

    def compared(self, columns: Mapping[str, int]) -> tuple[int, int, int]:
        """The places of the chosen variables of atom and head, and their difference if the arguments are equal."""
        (read, a), (head, b) = (part.args[columns[part.relation]] for part in (self.atom, self.rule.head))
        return self.rule.places[read], self.rule.places[head], b - a

    def never_goes_back(self, columns: Mapping[str, int], rising: bool) -> bool:
        x, y, difference = self.compared(columns)
        return self.zone[x][y] <= difference if rising else self.zone[y][x] <= -difference


def order_of(zones: Mapping[FlatRule, Zone], facts: Mapping[str, FactRows]) -> list[Stage]:
    """The stages that run the rules which have these zones. Raises `Unsuitable` if there is no order."""
    with suppress(Unsuitable):
        return _order_by_zones(tuple(zones.items()))
    return _order(zones, Emptiness(zones, facts))


@lru_cache(maxsize=1024)
def _order_by_zones(zones: tuple[tuple[FlatRule, Zone], ...]) -> list[Stage]:
    """Most orders need no look at the facts, and so can be kept."""
    return _order(dict(zones), None)


def _order(zones: Mapping[FlatRule, Zone], emptiness: Emptiness | None) -> list[Stage]:
    dependencies = [_Dependency(rule, atom, zone) for rule, zone in zones.items() for atom in rule.antecedents]
    return _stages(list(zones), dependencies, frozenset(), emptiness)


def rules_in(stage: Stage) -> Iterator[FlatRule]:
    """The rules that a stage runs."""
    if isinstance(stage, FlatRule):
        yield stage
    else:
        for inner in stage.body:
            yield from rules_in(inner)


def _stages(
    rules: list[FlatRule], dependencies: list[_Dependency], used: frozenset[Axis], emptiness: Emptiness | None
) -> list[Stage]:
    pairs = [
        (rules.index(dependency.rule), number)
        for dependency in dependencies
        for number, writer in enumerate(rules)
        if writer.head.relation == dependency.atom.relation
    ]
    labels = components(len(rules), *np.array(pairs, np.int64).reshape(-1, 2).T).tolist()
    stages: list[Stage] = []
    for label in sorted(set(labels)):
        group = [rule for rule, its in zip(rules, labels) if its == label]
        heads = {rule.head.relation for rule in group}
        inner = [d for d in dependencies if d.rule in group and d.atom.relation in heads]
        stages += _recursive_stages(group, inner, used, emptiness) if inner else group
    return stages


def _recursive_stages(
    rules: list[FlatRule], dependencies: list[_Dependency], used: frozenset[Axis], emptiness: Emptiness | None
) -> list[Stage]:
    """One loop, as a rule. If there is none, the dependencies may yet be only apparent."""
    arities = {rule.head.relation: len(rule.head.args) for rule in rules}

    def choices(columns: dict[str, int], rising: bool) -> Iterator[dict[str, int]]:
        decided = [d for d in dependencies if {d.atom.relation, d.rule.head.relation} <= columns.keys()]
        if all(dependency.never_goes_back(columns, rising) for dependency in decided):
            if len(columns) == len(arities):
                yield columns
                return
            relation = list(arities)[len(columns)]
            for column in range(arities[relation]):
                if (relation, column) not in used:
                    yield from choices({**columns, relation: column}, rising)

    def left_by(columns: dict[str, int]) -> list[_Dependency]:
        narrowed = [(d, with_difference(d.zone, *d.compared(columns))) for d in dependencies]
        return [dependency._replace(zone=zone) for dependency, zone in narrowed if zone]

    options = [(rising, c, left_by(c)) for rising in (True, False) for c in islice(choices({}, rising), _MOST_CHOICES)]
    if options:
        rising, columns, left = min(options, key=lambda option: len(option[2]))
        return [Loop(rising, columns, _stages(rules, left, used | set(columns.items()), emptiness))]
    left = [d for d in dependencies if not (emptiness and emptiness.has_no_instance(d.rule, d.zone))]
    if len(left) < len(dependencies):
        return _stages(rules, left, used, emptiness)
    lines = ", ".join(map(str, sorted({rule.rule.line for rule in rules})))
    raise Unsuitable(f"an item of {' or '.join(arities)} may depend on itself (line {lines})")
