"""For each rule, which antecedent comes last, and in which order to find the others from it."""

from __future__ import annotations

import graphlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from semiparse.deduction.analysis.positions import Order, span_ends_of
from semiparse.deduction.analysis.suitability import Unsuitable, remembered, require
from semiparse.deduction.analysis.units import unit_table
from semiparse.deduction.backends.readout import check_readout
from semiparse.deduction.backends.sweep.relations import (
    SweepRelation,
    column_of,
    names_of,
    order_of,
    relations_of,
    unproven_order,
)
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term, variables_of


class Lookup(NamedTuple):
    """One antecedent to find. `key` has the arguments by which it is looked up."""

    atom: Atom
    place: int
    """Among the rule's antecedents."""
    weighted: bool
    key: tuple[int, ...]


class Join(NamedTuple):
    """The instances of a rule whose last antecedent is `trigger`. Without one, the rule reads tables alone."""

    rule: Rule
    trigger: Lookup | None
    lookups: tuple[Lookup, ...]
    conditions: tuple[Condition, ...]
    order: Order


class Unit(NamedTuple):
    """A rule that derives a symbol from another over the same span: head(A, ...) += table(A, B) * head(B, ...)."""

    table: str
    head_column: int
    child_column: int
    guard: str | None
    """The set that must hold A at the start of the span, if any."""
    closable: bool
    """Whether nothing else can keep it from applying, so that its cycles can be summed ahead of the input."""


class Implication(NamedTuple):
    """A rule by which one member of a set brings in another at the same position, through a table."""

    head: str
    source: str
    table: str | None
    head_column: int
    source_column: int


@dataclass(eq=False)
class SweepPlan:
    """All that a sweep kernel is written from."""

    spec: Spec
    relations: dict[str, SweepRelation]
    joins: list[Join] = field(default_factory=list)
    implications: list[Implication] = field(default_factory=list)
    units: dict[str, list[Unit]] = field(default_factory=dict)
    """By the relation that they derive."""
    readouts: list[Rule] = field(default_factory=list)
    items: list[SweepRelation] = field(default_factory=list)
    """In the order in which items of one width are finished."""
    chain: Join | None = None
    """The rule along which right recursion runs, if its chains may be skipped (Leo 1991)."""

    @property
    def phrase(self) -> SweepRelation | None:
        """The relation that `chain` derives."""
        return self.relations[self.chain.rule.head.relation] if self.chain else None

    def symbol_arguments(self) -> dict[str, list[int]]:
        """Return for each relation the arguments that are no positions."""
        positions = span_ends_of(self.spec)
        return {
            name: [n for n in range(arity) if n not in positions[name]] for name, arity in self.spec.arities.items()
        }

    def of_kind(self, kind: str) -> list[SweepRelation]:
        """The relations of one kind."""
        return [relation for relation in self.relations.values() if relation.kind == kind]

    def triggered_by(self, name: str) -> list[Join]:
        """The joins that a new item of a relation starts."""
        return [join for join in self.joins if join.trigger and join.trigger.atom.relation == name]

    @cached_property
    def indexes(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each relation of items, in order, with each key by which finished columns are searched."""
        searches = dict.fromkeys((x.atom.relation, x.key) for join in self.joins for x in join.lookups if x.key)
        return [(name, key) for relation in self.items for name, key in searches if name == relation.name]

    @cached_property
    def table_indexes(self) -> list[tuple[str, tuple[int, ...]]]:
        """The same for the grammar's tables, whose key is one argument or none."""
        every = (lookup for join in self.joins for lookup in join.lookups)
        return list(dict.fromkeys((x.atom.relation, x.key) for x in every if x.atom.relation not in self.relations))


@remembered
def plan_sweep(spec: Spec) -> SweepPlan:
    """Plan the sweep kernel for a spec of which only the goal is read. Raises `Unsuitable` if it cannot run it."""
    plan = SweepPlan(spec, relations_of(spec))
    for rule in spec.rules:
        _add_rule(plan, rule)
    try:
        plan.items = [plan.relations[name] for name in graphlib.TopologicalSorter(_same_width(plan)).static_order()]
    except graphlib.CycleError as error:
        raise Unsuitable(f"{' and '.join(error.args[1][1:])} derive each other over the same words") from None
    require(plan.items and plan.of_kind("input"), "no rule derives a span from the input")
    require({rule.head.relation for rule in plan.readouts} == {"goal"}, "`goal` is not the one item without a span")
    plan.chain = next((join for join in plan.joins if _is_chain(plan, join)), None)
    return plan


def _add_readout(plan: SweepPlan, rule: Rule) -> None:
    spec = plan.spec
    check_readout(spec, rule, plan.relations)
    bound = variables_of(atom for atom in rule.body if atom.relation not in spec.derived)
    for atom in (atom for atom in rule.body if atom.relation in spec.derived):
        end = atom.args[plan.relations[atom.relation].positions[-1]]
        require(
            atom.relation not in spec.weightless and dict(end.variables).keys() <= bound,
            "no fact says where the goal's item ends",
            rule,
        )
    plan.readouts.append(rule)


def _add_rule(plan: SweepPlan, rule: Rule) -> None:
    spec, relations = plan.spec, plan.relations
    if rule.head.relation not in relations:
        _add_readout(plan, rule)
        return
    placed = [atom for atom in rule.antecedents if atom.relation in relations]
    tables = [atom for atom in rule.antecedents if atom.relation not in relations]
    positions = {names_of(atom)[place] for atom in placed for place in relations[atom.relation].positions}
    require(
        all(term.variable for atom in rule.antecedents for term in atom.args), "an argument is no bare variable", rule
    )
    require(
        not any(atom.relation in spec.derived or atom.variables & positions for atom in tables),
        "a table is derived, or has a position",
        rule,
    )
    require(not rule.witnesses or rule.head.relation in spec.weightless, "a variable is only in a side condition", rule)
    on_symbols = [c for c in rule.conditions if c.variables - positions and (c.arithmetic or len(c.variables) < 2)]
    require(not on_symbols, "a condition computes with a symbol", rule)
    head, column = relations[rule.head.relation], column_of(rule.head, relations)
    if not placed:  # as in wanted(S, 0) += start(S)
        require(
            head.kind == "set" and column == "0" and rule.head.args[head.symbols[0]].variable,
            "an item rests on no input",
            rule,
        )
        plan.joins.append(_join(plan, rule, None, [], Order(())))
        return
    require(all(term.variable for term in rule.head.args), "an argument is no bare variable", rule)
    if implication := _implication(plan, rule, placed, tables):
        plan.implications.append(implication)
        return
    order = order_of((rule.head, *placed), relations)
    last = [atom for atom in placed if not order.implies(column_of(atom, relations), column, 1)]
    require(
        last and all(column_of(atom, relations) == column for atom in last),
        "a head does not end where its last antecedent does",
        rule,
    )
    trigger = min(last, key=lambda atom: relations[atom.relation].kind == "input")
    # A column's input is there before its items, and is not kept afterwards.
    others = [atom for atom in placed if atom is not trigger]
    require(
        all((atom in last) == (relations[atom.relation].kind == "input") for atom in others),
        "two items end together, or the input is read after its column",
        rule,
    )
    require(relations[trigger.relation].kind != "set", "an item rests on a prediction alone", rule)
    plan.joins.append(_join(plan, rule, trigger, unproven_order(spec, rule, relations), order))
    if trigger.relation == head.name and not any(relations[atom.relation].kind == "items" for atom in others):
        plan.units.setdefault(head.name, []).append(_unit(plan, rule, trigger))


def _implication(plan: SweepPlan, rule: Rule, placed: list[Atom], tables: list[Atom]) -> Implication | None:
    head, source = plan.relations[rule.head.relation], plan.relations[placed[0].relation]
    if head.kind != "set" or source.kind != "set" or len(placed) > 1:
        return None
    require(
        column_of(rule.head, plan.relations) == column_of(placed[0], plan.relations) and not rule.conditions,
        "a prediction moves, or has a condition",
        rule,
    )
    new, old = names_of(rule.head)[head.symbols[0]], names_of(placed[0])[source.symbols[0]]
    columns = names_of(tables[0]) if tables else [new]
    require(
        len(tables) < 2 and {new, old} <= {*columns} and len({*columns}) == len(columns),
        "a prediction needs more than one plain table",
        rule,
    )
    return Implication(
        head.name, source.name, tables[0].relation if tables else None, columns.index(new), columns.index(old)
    )


def _unit(plan: SweepPlan, rule: Rule, child: Atom) -> Unit:
    relation = plan.relations[child.relation]
    table = unit_table(rule, child, relation.symbols[0]) if len(relation.symbols) == 1 else None
    if table is None or table.relation in plan.relations:
        raise Unsuitable("a unit rule does not change one symbol over one span, by one table of such symbols", rule)
    head = names_of(rule.head)
    start = [head[relation.symbols[0]], head[relation.positions[0]]]
    guards = [
        atom.relation for atom in rule.needs if atom.relation in plan.relations and _as_member(plan, atom) == start
    ]
    closable = len(rule.body) == 2 and len(rule.needs) == len(guards) < 2 and not rule.conditions
    return Unit(table.relation, table.head_column, table.child_column, next(iter(guards), None), closable)


def _as_member(plan: SweepPlan, atom: Atom) -> list[str] | None:
    """The symbol and the position of an atom of a set."""
    relation = plan.relations[atom.relation]
    return [names_of(atom)[n] for n in (*relation.symbols, *relation.positions)] if relation.kind == "set" else None


def _join(
    plan: SweepPlan, rule: Rule, trigger: Atom | None, unproven: list[tuple[str, str, int]], order: Order
) -> Join:
    """Take next the antecedent that is cheapest to find, given the variables that are bound so far."""
    weighted = [
        n < len(rule.body) and rule.head.relation not in plan.spec.weightless for n in range(len(rule.antecedents))
    ]
    remaining = [Lookup(atom, n, weighted[n], ()) for n, atom in enumerate(rule.antecedents)]
    first = next((lookup for lookup in remaining if lookup.atom is trigger), None)
    remaining = [lookup for lookup in remaining if lookup is not first]
    bound, lookups = trigger.variables if trigger else set(), []

    def cost(lookup: Lookup) -> int:
        atom, relation = lookup.atom, plan.relations.get(lookup.atom.relation)
        if relation is None:
            return 1 if atom.variables & bound or not atom.args else 5
        if atom.variables <= bound:
            return 0
        return (2 if column_of(atom, plan.relations) in bound else 4) + 4 * (relation.kind == "set")

    while remaining:
        atom, place, weighs, _ = remaining.pop(remaining.index(min(remaining, key=cost)))
        known = [n for n, name in enumerate(names_of(atom)) if name in bound]
        relation = plan.relations.get(atom.relation)
        lookups.append(
            Lookup(
                atom, place, weighs, tuple(n for n in relation.stored if n in known) if relation else tuple(known[:1])
            )
        )
        bound = bound | atom.variables
    declared = [Condition(Term.of(a).plus(Term.of(b), -1).plus(Term((), gap)), "<=") for a, b, gap in unproven]
    return Join(rule, first, tuple(lookups), (*rule.conditions, *declared), order)


def _same_width(plan: SweepPlan) -> dict[str, list[str]]:
    """For each relation of items, the others from which it may get an item that is no wider."""
    sources: dict[str, list[str]] = {relation.name: [] for relation in plan.of_kind("items")}
    for join in plan.joins:
        head, trigger = join.rule.head.relation, join.trigger and join.trigger.atom.relation
        alone = not any(lookup.atom.relation in sources for lookup in join.lookups)
        if head in sources and trigger in sources and head != trigger and alone:
            sources[head].append(str(trigger))
    return sources


def _is_chain(plan: SweepPlan, join: Join) -> bool:
    """Whether the rule is like phrase(A, I, K) += waiting(A, C, I, J) * phrase(C, J, K).

    A phrase may be skipped if it has just one use. That is known at its start only if no rule that it triggers looks
    further right than there, and if nothing else looks it up, apart from the goal at position 0.
    """
    if not join.trigger or join.rule.head.relation != join.trigger.atom.relation or join.rule.needs or join.conditions:
        return False
    phrase = plan.relations[join.rule.head.relation]
    if len(join.lookups) != 1 or (len(phrase.symbols), len(phrase.positions)) != (1, 2):
        return False
    waiting, searched = join.lookups[0].atom, [lookup.atom.relation for j in plan.joins for lookup in j.lookups]
    start = names_of(join.rule.head)[phrase.positions[0]]
    symbol = names_of(join.rule.head)[phrase.symbols[0]]
    if (
        waiting.relation not in plan.relations
        or not {symbol, start} <= waiting.variables
        or not join.order.implies(start, column_of(waiting, plan.relations), 1)
    ):
        return False
    read = [atom for rule in plan.readouts for atom in rule.body if atom.relation == phrase.name]
    return (
        searched.count(waiting.relation) == 1
        and phrase.name not in searched
        and all(atom.args[phrase.positions[0]] == Term() for atom in read)
        and all(_looks_only_left(plan, other) for other in plan.triggered_by(phrase.name))
    )


def _looks_only_left(plan: SweepPlan, join: Join) -> bool:
    assert join.trigger
    start, end = (names_of(join.trigger.atom)[place] for place in plan.relations[join.trigger.atom.relation].positions)
    placed = [lookup.atom for lookup in join.lookups if lookup.atom.relation in plan.relations]
    tested = {name for condition in join.conditions for name, _ in condition.term.variables}
    return end not in tested and all(join.order.implies(column_of(a, plan.relations), start, 0) for a in placed)
