"""The outer loops: an order in which each item is finished before any rule reads it.

Rules that depend on each other share a loop over an argument that never goes back from a body to its head. Within one
step of that loop fewer dependencies are left, and the rules are ordered again (Allen and Kennedy 1987). That gives
rows for edit distance, and for spans a rising end with a falling start. If only unit rules are left, they become a
`Closure`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from semiparse.deduction.analysis.emptiness import Emptiness
from semiparse.deduction.analysis.flat import FlatAtom, FlatRule
from semiparse.deduction.analysis.suitability import Budget, Unsuitable, require
from semiparse.deduction.analysis.units import Closure, closure_of
from semiparse.deduction.analysis.zones import Bounds, Zone, with_difference
from semiparse.deduction.chart import FactRows
from semiparse.deduction.solvers.components import components

_MOST_CHOICES = 16  # of the arguments to loop over; any will do, and these are compared
_MOST_ATTEMPTS = 10_000


class Loop(NamedTuple):
    """One step finishes the items that have its value in the argument `columns[relation]`."""

    rising: bool
    columns: dict[str, int]
    body: list[Loop | FlatRule | Closure]


Stage = Loop | FlatRule | Closure


class Dependency(NamedTuple):
    """`rule` reads `atom`. `zone` has the instances in which no enclosing loop separates that from the head."""

    rule: FlatRule
    atom: FlatAtom
    zone: Zone

    def compared(self, columns: Mapping[str, int]) -> tuple[int, int, int]:
        """Return the places of the chosen variables of atom and head, and their difference if the arguments are
        equal."""
        (read, a), (head, b) = (part.args[columns[part.relation]] for part in (self.atom, self.rule.head))
        return self.rule.places[read], self.rule.places[head], b - a

    def never_goes_back(self, columns: Mapping[str, int], rising: bool) -> bool:
        """Return whether a loop over the chosen arguments reaches the atom no later than the head."""
        x, y, difference = self.compared(columns)
        return self.zone[x][y] <= difference if rising else self.zone[y][x] <= -difference


def order_of(bounds: Bounds, facts: Mapping[str, FactRows]) -> list[Stage]:
    """Return the stages that run the rules which may have instances. Raises `Unsuitable` if there is no order."""
    key = tuple(bounds.rules.items()), tuple(bounds.relations.items())
    if (plain := _order_by_zones(*key, closes=False)) is not None:
        return plain
    emptiness = Emptiness(bounds.rules, facts)
    with suppress(Unsuitable):
        return _Orderer(bounds, emptiness, closes=False).order()
    return _order_by_zones(*key, closes=True) or _Orderer(bounds, emptiness, closes=True).order()


def is_ordered_by_zones(bounds: Bounds) -> bool:
    """Return whether the bounds alone give an order, with no closure and no look at the facts."""
    return _order_by_zones(tuple(bounds.rules.items()), tuple(bounds.relations.items()), closes=False) is not None


@lru_cache(maxsize=1024)
def _order_by_zones(
    rules: tuple[tuple[FlatRule, Zone], ...], relations: tuple[tuple[str, Zone], ...], closes: bool
) -> list[Stage] | None:
    """Most orders need no look at the facts, and so can be kept. Returns None if this finds none."""
    with suppress(Unsuitable):
        return _Orderer(Bounds(dict(relations), dict(rules)), None, closes).order()
    return None


def rules_in(stage: Stage) -> Iterator[FlatRule]:
    """Yield the rules that a stage runs."""
    if isinstance(stage, FlatRule):
        yield stage
    elif isinstance(stage, Closure):
        yield from stage.rules
    else:
        for inner in stage.body:
            yield from rules_in(inner)


def in_groups(
    rules: Sequence[FlatRule], dependencies: Sequence[Dependency]
) -> Iterator[tuple[list[FlatRule], list[Dependency]]]:
    """Yield the groups of rules that depend on each other, each after those that it reads, with its own
    dependencies."""
    pairs = [
        (rules.index(dependency.rule), number)
        for dependency in dependencies
        for number, writer in enumerate(rules)
        if writer.head.relation == dependency.atom.relation
    ]
    labels = components(len(rules), *np.array(pairs, np.int64).reshape(-1, 2).T).tolist()
    for label in sorted(set(labels)):
        group = [rule for rule, its in zip(rules, labels) if its == label]
        heads = {rule.head.relation for rule in group}
        yield group, [d for d in dependencies if d.rule in group and d.atom.relation in heads]


_Enclosing = tuple[dict[str, int], ...]
"""The arguments that each enclosing loop runs over."""


@dataclass(frozen=True)
class _Orderer:
    """One search for an order. With `emptiness` it may look at the facts, and with `closes` it may make closures."""

    bounds: Bounds
    emptiness: Emptiness | None
    closes: bool

    def order(self) -> list[Stage]:
        zones = self.bounds.rules
        dependencies = [Dependency(rule, atom, zone) for rule, zone in zones.items() for atom in rule.antecedents]
        return self._stages(list(zones), dependencies, ())

    def _stages(self, rules: list[FlatRule], dependencies: list[Dependency], enclosing: _Enclosing) -> list[Stage]:
        stages: list[Stage] = []
        for group, inner in in_groups(rules, dependencies):
            stages += self._recursive_stages(group, inner, enclosing) if inner else group
        return stages

    def _recursive_stages(
        self, rules: list[FlatRule], dependencies: list[Dependency], enclosing: _Enclosing
    ) -> list[Stage]:
        """Order rules that depend on each other: as a closure, in one more loop, or by proving that they do not."""
        refusal = Unsuitable("an item may depend on itself", rules[0].rule)
        if self.closes:
            try:
                return [self._closure(rules, enclosing)]
            except Unsuitable as reason:
                refusal = reason
        if loop := self._best_loop(rules, dependencies, enclosing):
            rising, columns, left = loop
            return [Loop(rising, columns, self._stages(rules, left, (*enclosing, columns)))]
        left = [d for d in dependencies if not (self.emptiness and self.emptiness.has_no_instance(d.rule, d.zone))]
        if len(left) == len(dependencies):
            raise refusal
        return self._stages(rules, left, enclosing)

    def _best_loop(
        self, rules: list[FlatRule], dependencies: list[Dependency], enclosing: _Enclosing
    ) -> tuple[bool, dict[str, int], list[Dependency]] | None:
        """Return the direction and the arguments of the loop that leaves the fewest dependencies, and those."""
        arities = {rule.head.relation: len(rule.head.args) for rule in rules}
        budget = Budget(_MOST_ATTEMPTS, "there are too many ways in which its rules might be ordered")

        def choices(columns: dict[str, int], rising: bool) -> Iterator[dict[str, int]]:
            budget.spend()
            decided = [d for d in dependencies if {d.atom.relation, d.rule.head.relation} <= columns.keys()]
            if all(dependency.never_goes_back(columns, rising) for dependency in decided):
                if len(columns) == len(arities):
                    yield columns
                    return
                relation = list(arities)[len(columns)]
                for column in range(arities[relation]):
                    if all(outer[relation] != column for outer in enclosing):
                        yield from choices({**columns, relation: column}, rising)

        def left_by(columns: dict[str, int]) -> list[Dependency]:
            narrowed = [(d, with_difference(d.zone, *d.compared(columns))) for d in dependencies]
            return [dependency._replace(zone=zone) for dependency, zone in narrowed if zone]

        options = [(up, c, left_by(c)) for up in (True, False) for c in islice(choices({}, up), _MOST_CHOICES)]
        return min(options, key=lambda option: len(option[2]), default=None)

    def _closure(self, rules: list[FlatRule], enclosing: _Enclosing) -> Stage:
        """Return the closure of some unit rules, within loops over the arguments of the cell that have none yet."""
        closure = closure_of(rules, {rule.head.relation for rule in self.bounds.rules}, self.bounds.relations)
        axes = [dict(zip(closure.cell, columns)) for columns in zip(*closure.cell.values())]
        looped = [{name: outer[name] for name in closure.cell} for outer in enclosing]
        require(
            all(outer in axes for outer in looped),
            "an item may depend on itself, and not in the same way in every cell",
            rules[0].rule,
        )
        stage: Stage = closure
        for columns in reversed([columns for columns in axes if columns not in looped]):
            stage = Loop(True, columns, [stage])
        return stage
