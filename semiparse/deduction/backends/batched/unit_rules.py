"""Replace the unit rules of a batch by one step through all their chains.

`x(A, I) += unit(A, B) * x(B, I).` lets the items of a cell depend on each other, so no clock can order them. All else
that such a rule reads is fused into one square table, whose powers are summed ahead of the input.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from semiparse.deduction.analysis.rewriting import variables_in, with_rules, with_terms
from semiparse.deduction.analysis.units import unit_step
from semiparse.deduction.backends.batched.recipes import Chains, Formula, Reading, Recipe
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term, variables_of


class Closed(NamedTuple):
    """A spec without its unit rules, and the one from which the extents of its tables follow."""

    spec: Spec
    with_steps: Spec
    """It still has the unit rules, each with the table of its step as one more factor."""


class _Unit(NamedTuple):
    """A unit rule, whose variables have been named after their places, and the argument that it changes."""

    written: Rule
    rule: Rule
    child: Atom
    column: int

    @property
    def cell(self) -> set[str]:
        """The variables that go from the child to the head unchanged."""
        return self.rule.head.variables & self.child.variables

    @property
    def tables(self) -> list[Atom]:
        """All other factors."""
        return [atom for atom in self.rule.body if atom != self.child]

    @property
    def on_the_cell(self) -> frozenset[Condition]:
        """The conditions that hold or fail for a whole chain."""
        return frozenset(condition for condition in self.rule.conditions if condition.variables <= self.cell)


def closed(spec: Spec, recipes: dict[str, Recipe]) -> Closed:
    """Close the unit rules of a spec that has only products, and add the recipes that this needs."""
    by_relation = defaultdict[str, list[_Unit]](list)
    for rule in spec.rules:
        unit = _as_unit(rule, spec)
        if unit:
            by_relation[rule.head.relation].append(unit)
    rules = list(spec.rules)
    with_steps = list(spec.rules)
    for relation, units in by_relation.items():
        if len({(unit.rule.head, unit.child) for unit in units}) > 1:  # they do not change the same symbol
            continue
        written = [unit.written for unit in units]
        before = f"{relation} before unit rules"
        rules = [_with_head_renamed(rule, relation, before) for rule in rules if rule not in written]
        new_rules, stepping = _through_chains(units, before, recipes)
        rules += new_rules
        with_steps = [rule for rule in with_steps if rule not in written] + stepping
    return Closed(with_rules(spec, rules), with_rules(spec, with_steps))


def _with_head_renamed(rule: Rule, relation: str, name: str) -> Rule:
    return rule._replace(head=Atom(name, rule.head.args)) if rule.head.relation == relation else rule


def _as_unit(rule: Rule, spec: Spec) -> _Unit | None:
    """Return a rule as a unit rule, unless it is none, or its items may have an order without a closure."""
    step = unit_step(rule, spec.derived)
    if step is None or len(rule.head.args) == 1:
        return None
    symbols = rule.head.variables ^ step.child.variables
    if any(condition.variables & symbols and condition.comparison != "!=" for condition in rule.conditions):
        return None  # as with I < J, the symbols may be positions that a clock can order
    in_order = [name for atom in (rule.head, step.child) for term in atom.args for name, _ in term.variables]
    names = {name: f"X{n}" for n, name in enumerate(dict.fromkeys([*in_order, *sorted(variables_in(rule))]))}
    renamed = with_terms(rule, lambda term: Term(tuple((names[n], c) for n, c in term.variables), term.constant))
    return _Unit(rule, renamed, renamed.body[rule.body.index(step.child)], step.column)


def _through_chains(units: list[_Unit], before: str, recipes: dict[str, Recipe]) -> tuple[list[Rule], list[Rule]]:
    """Return two rules that replace some unit rules, and then each unit rule with its square table as a further factor.

        x(A, I) += before(A, I).
        x(A, I) += chains(A, B) * before(B, I).

    `before` is what the other rules derive, and `chains` sums all powers of the tables from the first on.
    """
    first = units[0]
    head = first.rule.head
    common = frozenset.intersection(*(unit.on_the_cell for unit in units))
    on_symbols = [tuple(condition for condition in unit.rule.conditions if condition not in common) for unit in units]
    read = [variables_of(u.tables).union(*(c.variables for c in own)) for u, own in zip(units, on_symbols)]
    symbols = [str(atom.args[first.column].variable) for atom in (head, first.child)]
    axes = [*sorted(first.cell & set().union(*read)), *symbols]

    stepping = []
    for number, unit in enumerate(units):
        variables = (*axes, *sorted(read[number].difference(axes)))
        step = Atom(f"unit rule {number + 1} of {head.relation}", tuple(map(Term.of, variables)))
        readings = tuple(Reading(atom.relation, atom.args) for atom in unit.tables)
        recipes[step.relation] = Formula(variables, conditions=on_symbols[number], readings=readings)
        stepping.append(unit.rule._replace(body=(*unit.rule.body, step)))
    chains = Atom(f"chains of unit rules of {head.relation}", tuple(map(Term.of, axes)))
    recipes[chains.relation] = Chains(tuple(rule.body[-1].relation for rule in stepping), len(axes))

    copying = first.rule._replace(body=(Atom(before, head.args),), conditions=())
    conditions = tuple(condition for condition in first.rule.conditions if condition in common)
    chaining = first.rule._replace(body=(chains, Atom(before, first.child.args)), conditions=conditions)
    return [copying, chaining], stepping
