"""The one schedule of a spec for batches: stages, in each a loop over the ticks of a clock, and in each tick some
steps.

All decisions are taken here, for axes of any length. An executor only follows them, forwards for the weight of the
result, and backwards for the expected counts of the facts.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, get_args

from semiparse.deduction.analysis.clocks import ANY_SIZE, Clock, clocks_of, depends_on_size
from semiparse.deduction.analysis.flat import Axis, FlatAtom, FlatRule, FlatSpec, flat_spec
from semiparse.deduction.analysis.folding import folded
from semiparse.deduction.analysis.order import Dependency, in_groups
from semiparse.deduction.analysis.positions import Roles, roles_of
from semiparse.deduction.analysis.rewriting import with_rules
from semiparse.deduction.analysis.suitability import Unsuitable, remembered, require
from semiparse.deduction.analysis.zones import Bounds, extent
from semiparse.deduction.backends.batched.extents import bounds_within, with_formulas
from semiparse.deduction.backends.batched.recipes import (
    RESULT,
    Defined,
    Exists,
    Extents,
    Formula,
    Given,
    Lookup,
    Recipe,
    Support,
    Whole,
)
from semiparse.deduction.backends.batched.tables import Orders, Wanted, over_tables
from semiparse.deduction.backends.batched.unit_rules import closed
from semiparse.deduction.language.spec import Condition, Spec, Term, solvable

TICK = "tick"
"""The variable that a stage's loop runs over."""
ANY_VALUE = 2**47
"""The values that a function is assumed to have, until the rules or its tensor say more."""


class Binding(NamedTuple):
    """A variable, and its value in those that are bound before it. Without a value, it takes all that it can."""

    variable: str
    value: Term | None
    checks: tuple[Condition, ...]
    """The conditions that can be tested from here on."""


@dataclass(frozen=True, eq=False)
class Step:
    """One rule at one tick. Each choice of the positions `cell` is a cell of the head, which sums over the `ways`."""

    rule: FlatRule
    tick: Term
    """The tick of the head."""
    checks: tuple[Condition, ...]
    """The conditions that have no variable but `TICK`."""
    cell: tuple[Binding, ...]
    ways: tuple[Binding, ...]
    head_labels: tuple[str, ...]
    summed_labels: tuple[str, ...]

    def is_common(self, factor: FlatAtom) -> bool:
        """Return whether all ways to an item have the same item as this factor.

        Both executors multiply such factors in the rule's order, then the others, and then the two products. So they
        round alike, and find the same ties.
        """
        return factor.variables <= self.rule.head.variables


class Stage(NamedTuple):
    """Relations that depend on each other, in the order in which each tick computes them.

    One that does not has one tick.
    """

    clocks: dict[str, Clock]
    steps: dict[str, list[Step]]


@dataclass(frozen=True, eq=False)
class Schedule:
    """How to compute `RESULT` from tables."""

    written: FlatSpec
    """The rules over tables, before their unit rules were closed, and before they were folded."""
    flat: FlatSpec
    labels: Roles
    stages: list[Stage]
    given: Mapping[str, Given]
    recipes: Mapping[str, Recipe]
    folds: frozenset[str]
    """The relations that hold a part of a rule."""
    measured: frozenset[str]
    """The functions whose values no rule bounds, so that their greatest must be looked up."""
    lengths: frozenset[str]
    """The functions without arguments whose value is an index of an axis, as that of `length(N)` is."""
    least_integer: int
    """The short codes of names begin below this."""
    inner: Mapping[str, Schedule]
    """For each table that says which items of a derived relation exist, the schedule that finds them."""
    result: Extents
    """The extents of `RESULT`, for axes of any length."""

    @cached_property
    def measured_sources(self) -> set[str]:
        """The given functions whose greatest value this schedule needs, or one of those within it."""
        own = {recipe.source for n, recipe in self.recipes.items() if n in self.measured and isinstance(recipe, Whole)}
        return own.union(*(schedule.measured_sources for schedule in self.inner.values()))

    @property
    def steps(self) -> list[Step]:
        """The steps of all stages."""
        return [step for stage in self.stages for steps in stage.steps.values() for step in steps]

    def axes_like(self, function: str) -> list[Axis]:
        """Return the axes of the other given relations that are of the same sort as the value of a function."""
        flat = self.written
        axes = [(name, column) for name in self.given for column in range(flat.spec.arities.get(name, 0))]
        axes = [(name, column) for name, column in axes if name != function and name in self.recipes]
        return [axis for axis in axes if flat.sort(axis) == flat.sort((function, 0))]


@remembered
def schedule_of(spec: Spec, relations: tuple[tuple[str, Given], ...], wanted: Wanted, least_integer: int) -> Schedule:
    """Return the schedule for what is wanted, if some relations are given. Raises `Unsuitable` if there is none."""
    has_orders = spec.declarations or any(c.comparison == "<=" for rule in spec.rules for c in rule.conditions)
    reasons = {}
    choices: tuple[Orders, ...] = get_args(Orders) if has_orders else ("none",)
    for orders in choices:
        try:
            return _schedule(spec, relations, wanted, least_integer, orders)
        except Unsuitable as reason:
            reasons[orders] = str(reason)
    raise Unsuitable(reasons["none"])


def _schedule(
    spec: Spec, relations: tuple[tuple[str, Given], ...], wanted: Wanted, least_integer: int, orders: Orders
) -> Schedule:
    given = dict(relations)
    products, recipes = over_tables(spec, given, wanted, least_integer, orders)
    recipes = _those_read(products, recipes)
    inner = {
        name: schedule_of(spec, relations, recipe.relation, least_integer)
        for name, recipe in recipes.items()
        if isinstance(recipe, Exists)
    }
    spec, with_steps = closed(products, recipes)
    written = flat_spec(with_steps)
    tables = _for_any_size(written, recipes, given) | {name: schedule.result for name, schedule in inner.items()}
    tables = with_formulas(written, recipes, tables)
    whole = flat_spec(spec)
    bounds = bounds_within(whole, tables)
    # A rule without instances is left out. It must not make an argument a position, on which a clock could then rest.
    live = flat_spec(with_rules(spec, [rule.rule for rule in bounds.rules]))
    known: dict[str, Clock] = {}
    # Before the folds there are few relations, which makes a short search, and leaves the folds little choice.
    for stage in _stages(live, bounds_within(live, tables), {}):
        known |= stage.clocks
    flat = flat_spec(folded(whole, bounds))
    bounds = bounds_within(flat, tables)
    functions = [name for name, recipe in recipes.items() if is_function(recipe, given) and name in flat.spec.arities]
    most = {name: greatest_value_read(name, bounds) for name in functions}
    measured = frozenset(name for name in functions if most[name] > ANY_VALUE / 2)
    lengths = frozenset(n for n in most.keys() - measured if flat.spec.arities[n] == 1 and depends_on_size(most[n]))
    for name, recipe in recipes.items():
        for column, values in enumerate(given[recipe.source].extents if isinstance(recipe, Whole) else ()):
            is_summed = name in flat.spec.arities and flat.sort((name, column)) in flat.arithmetic
            require(values.start >= 0 or not is_summed, f"the rules compute with negative integers of {name}")
    stages = list(_stages(flat, bounds, known))
    folds = flat.spec.derived - spec.derived
    zone = bounds.relations.get(RESULT)
    result = tuple(extent(zone, 1 + n) if zone else range(0) for n in range(products.arities.get(RESULT, 0)))
    return Schedule(
        written, flat, roles_of(flat), stages, given, recipes, folds, measured, lengths, least_integer, inner, result
    )


def _those_read(spec: Spec, recipes: Mapping[str, Recipe]) -> dict[str, Recipe]:
    """Return the recipes, without those for derived relations that no rule of the spec asks about."""
    readings = [reading for recipe in recipes.values() if isinstance(recipe, Formula) for reading in recipe.readings]
    read = spec.arities.keys() | {reading.table for reading in readings}
    return {name: recipe for name, recipe in recipes.items() if name in read or not isinstance(recipe, Exists)}


def is_function(recipe: Recipe, given: Mapping[str, Given]) -> bool:
    """Return whether a table has an axis for the value of a function."""
    return isinstance(recipe, Whole) and given[recipe.source].kind == "function"


def greatest_value_read(function: str, bounds: Bounds) -> int:
    """Return the greatest first argument with which a rule reads a relation; -1 if none does."""
    reads = [(rule, a.args[0]) for rule in bounds.rules for a in rule.antecedents if a.relation == function]
    return max((extent(bounds.rules[rule], rule.places[v])[-1] + offset for rule, (v, offset) in reads), default=-1)


def _for_any_size(flat: FlatSpec, recipes: Mapping[str, Recipe], given: Mapping[str, Given]) -> dict[str, Extents]:
    """Return the extents of the tables that are made from one given relation, if its axes may have any length."""
    arities = dict(flat.spec.arities)
    for recipe in recipes.values():
        arities |= {r.table: len(r.args) for r in recipe.readings} if isinstance(recipe, Formula) else {}
    extents: dict[str, Extents] = {}
    for name, recipe in recipes.items():
        if isinstance(recipe, Whole | Support) and given[recipe.source].kind == "listed":
            extents[name] = given[recipe.source].extents
        elif is_function(recipe, given):
            extents[name] = (range(ANY_VALUE), *(range(ANY_SIZE),) * (arities.get(name, 1) - 1))
        elif isinstance(recipe, Whole | Support | Defined | Lookup):
            extents[name] = (range(ANY_SIZE),) * arities.get(name, 0)
    return extents


def _stages(flat: FlatSpec, bounds: Bounds, known: Mapping[str, Clock]) -> Iterator[Stage]:
    labels, rules = roles_of(flat), list(bounds.rules)
    dependencies = [Dependency(rule, atom, bounds.rules[rule]) for rule in rules for atom in rule.antecedents]
    # With each rule said to read its own head, all rules of one relation fall into one group.
    siblings = [Dependency(rule, rule.head, ()) for rule in rules]
    for group, inner in in_groups(rules, dependencies + siblings):
        if recursive := [dependency for dependency in inner if dependency.zone]:
            clocks = clocks_of(recursive, labels, known, {rule: bounds.rules[rule] for rule in group})
        else:
            clocks = {group[0].head.relation: Clock((0,) * len(group[0].head.args))}
        steps = {name: [_step(r, clocks[name], labels) for r in group if r.head.relation == name] for name in clocks}
        yield Stage(clocks, steps)


def _step(rule: FlatRule, clock: Clock, labels: Roles) -> Step:
    """Choose the order of a rule's variables: first the head's, and each by an equation where one gives its value."""
    tick, bound = clock.of(rule.head), {TICK}
    pending = [Condition(tick.plus(Term.of(TICK), -1), "=="), *rule.conditions]
    in_head = list(dict.fromkeys(arg.variable for arg in rule.head.args))
    summed = [name for name in list(rule.places)[1:] if name not in in_head]

    def testable() -> tuple[Condition, ...]:
        ready = tuple(condition for condition in pending if condition.variables <= bound)
        pending[:] = [condition for condition in pending if condition not in ready]
        return ready

    def bindings(names: list[str]) -> Iterator[Binding]:
        while free := [name for name in names if name not in bound and not labels.is_label(rule, name)]:
            name, value = next(((n, Term((), rule.constants[n])) for n in free if n in rule.constants), (free[0], None))
            if not value and (solution := solvable(pending, bound)):
                equation, name, value = solution
                pending.remove(equation)
            bound.add(name)
            yield Binding(name, value, testable())

    checks, cell, ways = testable(), tuple(bindings(in_head)), tuple(bindings(summed))
    head_labels, summed_labels = (tuple(n for n in names if labels.is_label(rule, n)) for names in (in_head, summed))
    return Step(rule, tick, checks, cell, ways, head_labels, summed_labels)
