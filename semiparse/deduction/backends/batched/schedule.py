"""The one schedule of a spec for batches: stages, in each a loop over the ticks of a clock, and in each tick some
steps.

All decisions are taken here, for axes of any length. An executor only follows them, forwards for the weight of the
result, and backwards for the expected counts of the facts.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from semiparse.deduction.analysis.bounds import bounds_of
from semiparse.deduction.analysis.clocks import ANY_SIZE, Clock, clocks_of, depends_on_size
from semiparse.deduction.analysis.flat import Axis, FlatRule, FlatSpec, flat_spec
from semiparse.deduction.analysis.folding import folded
from semiparse.deduction.analysis.labels import Labels
from semiparse.deduction.analysis.order import Dependency, in_groups
from semiparse.deduction.analysis.rewriting import with_rules
from semiparse.deduction.analysis.suitability import Unsuitable, remembered, require
from semiparse.deduction.analysis.units import closure_of
from semiparse.deduction.analysis.zones import Bounds, Zone, extent
from semiparse.deduction.backends.batched.tables import Chains, Extents, Given, Recipe, Whole, over_tables
from semiparse.deduction.chart import Item
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term, solvable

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
    """The rules over tables, before they were folded."""
    flat: FlatSpec
    labels: Labels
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
def schedule_of(spec: Spec, relations: tuple[tuple[str, Given], ...], item: Item, least_integer: int) -> Schedule:
    """Return the schedule for the weight of an item, if some relations are given.

    Raises `Unsuitable` if there is none.
    """
    given = dict(relations)
    spec, recipes = over_tables(spec, given, item, least_integer)
    spec = _with_unit_rules_closed(spec, recipes, given)
    whole = flat_spec(spec)
    bounds = _for_any_size(whole, recipes, given)
    # A rule without instances is left out. It must not make an argument a position, on which a clock could then rest.
    live = flat_spec(with_rules(spec, [rule.rule for rule in bounds.rules]))
    known: dict[str, Clock] = {}
    # Before the folds there are few relations, which makes a short search, and leaves the folds little choice.
    for stage in _stages(live, _for_any_size(live, recipes, given), {}):
        known |= stage.clocks
    flat = flat_spec(folded(whole, bounds))
    bounds, labels = _for_any_size(flat, recipes, given), Labels(flat)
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
    return Schedule(whole, flat, labels, stages, given, recipes, folds, measured, lengths, least_integer)


def is_function(recipe: Recipe, given: Mapping[str, Given]) -> bool:
    """Return whether a table has an axis for the value of a function."""
    return isinstance(recipe, Whole) and given[recipe.source].kind == "function"


def greatest_value_read(function: str, bounds: Bounds) -> int:
    """Return the greatest first argument with which a rule reads a relation; -1 if none does."""
    reads = [(rule, a.args[0]) for rule in bounds.rules for a in rule.antecedents if a.relation == function]
    return max((extent(bounds.rules[rule], rule.places[v])[-1] + offset for rule, (v, offset) in reads), default=-1)


def bounds_within(flat: FlatSpec, extents: Mapping[str, Extents]) -> Bounds:
    """Return the zones of all relations and rules, if the tables have these extents."""
    zones = [(name, _box(ranges)) for name, ranges in extents.items() if name in flat.spec.arities and all(ranges)]
    return bounds_of(flat, tuple(zones), tuple(tuple(rule.constants.values()) for rule in flat.rules))


def _box(extents: Extents) -> Zone:
    ends = [(0, 0), *((values[0], values[-1]) for values in extents)]
    return tuple(tuple(0 if x == y else a[1] - b[0] for y, b in enumerate(ends)) for x, a in enumerate(ends))


def _for_any_size(flat: FlatSpec, recipes: Mapping[str, Recipe], given: Mapping[str, Given]) -> Bounds:
    extents: dict[str, Extents] = {}
    for name, recipe in recipes.items():
        extents[name] = (range(ANY_SIZE),) * flat.spec.arities.get(name, 0)
        if is_function(recipe, given):
            extents[name] = (range(ANY_VALUE), *extents[name][1:])
        elif isinstance(recipe, Chains):
            extents[name] = (range(-ANY_SIZE, ANY_SIZE),) * 2
        elif (source := getattr(recipe, "source", None)) and given[source].kind == "listed":
            extents[name] = given[source].extents
    return bounds_within(flat, extents)


def _with_unit_rules_closed(spec: Spec, recipes: dict[str, Recipe], given: Mapping[str, Given]) -> Spec:
    """Replace each `x(A, I) += unit(A, B) * x(B, I).` by one step from what x would be without it, and add its
    recipe."""
    bounds = _for_any_size(flat_spec(spec), recipes, given)
    rules = list(spec.rules)
    for flat in bounds.rules:
        relation, written = flat.head.relation, flat.rule
        if not (table := _unit_table(flat, spec, bounds)) or written not in rules:
            continue
        # No axis bounds the values of a function, so its chains would have no size.
        require(not is_function(recipes[table.relation], given), "a unit rule reads a tensor of integers", written)
        before, chains = f"{relation} before unit rules", f"chains of {table.relation}"
        recipes[chains] = Chains(table.relation)
        rules.remove(written)
        rules = [r._replace(head=Atom(before, r.head.args)) if r.head.relation == relation else r for r in rules]
        child, copied = next(atom for atom in written.body if atom != table), Atom(before, written.head.args)
        rules.append(Rule(written.head, (copied,), (), written.text, written.line))
        rules.append(written._replace(body=(Atom(chains, table.args), Atom(before, child.args))))
    return with_rules(spec, rules)


def _unit_table(rule: FlatRule, spec: Spec, bounds: Bounds) -> Atom | None:
    """Return the table of a unit rule that only changes one symbol of its own relation; None for any other rule."""
    tables = [atom for atom in rule.rule.body if atom.relation != rule.head.relation]
    with suppress(Unsuitable):
        closure = closure_of([rule], spec.derived, bounds.relations)
        if len(tables) == 1 and len(rule.antecedents) == 2 and not closure.on_symbols(rule):
            ends = (rule.rule.head, rule.rule.body[closure.children[0]])
            symbols = [atom.args[column] for atom in ends for column in closure.symbols(rule.head)]
            is_square = len(set(symbols)) == len(symbols) == 2 and all(symbol.variable for symbol in symbols)
            if is_square and tables[0].relation not in spec.derived and sorted(tables[0].args) == sorted(symbols):
                return tables[0]
    return None


def _stages(flat: FlatSpec, bounds: Bounds, known: Mapping[str, Clock]) -> Iterator[Stage]:
    labels, rules = Labels(flat), list(bounds.rules)
    dependencies = [Dependency(rule, atom, bounds.rules[rule]) for rule in rules for atom in rule.antecedents]
    # With each rule said to read its own head, all rules of one relation fall into one group.
    siblings = [Dependency(rule, rule.head, ()) for rule in rules]
    for group, inner in in_groups(rules, dependencies + siblings):
        if recursive := [dependency for dependency in inner if dependency.zone]:
            clocks = clocks_of(recursive, labels, known)
        else:
            clocks = {group[0].head.relation: Clock((0,) * len(group[0].head.args))}
        steps = {name: [_step(r, clocks[name], labels) for r in group if r.head.relation == name] for name in clocks}
        yield Stage(clocks, steps)


def _step(rule: FlatRule, clock: Clock, labels: Labels) -> Step:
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
