"""Recognise unit rules: those by which the items of one cell derive each other through tables of symbols.

`phrase(A, I, K) += unary(A, B) * phrase(B, I, K).` is one. No loop can order its items, but what it does is the same in
every cell, so its cycles can be summed once, ahead of the input.

A back end that knows which arguments make a cell asks `changes_only` or `unit_table` about one rule. The loops do not
know that, and `closure_of` finds it from the bounds, for rules that may pass through several relations.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from semiparse.deduction.analysis.flat import FlatAtom, FlatRule
from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.analysis.zones import Zone, greatest_sum
from semiparse.deduction.language.spec import Atom, Condition, Rule


def changes_only(head: Atom, child: Atom, column: int) -> bool:
    """Return whether two items are of one relation and one cell: all their arguments are the same but for `column`.

    There each must have a variable, its *symbol*, that is no part of the cell.
    """
    if head.relation != child.relation:
        return False
    cell = head.args[:column] + head.args[column + 1 :]
    symbols = {head.args[column].variable, child.args[column].variable}
    is_same_cell = cell == child.args[:column] + child.args[column + 1 :]
    return is_same_cell and None not in symbols and Atom("", cell).variables.isdisjoint(symbols)


def changed_column(head: Atom, child: Atom) -> int | None:
    """Return the one argument in which two items of a cell differ; None if they differ otherwise, or not at all."""
    columns = [column for column, (own, other) in enumerate(zip(head.args, child.args)) if own != other]
    return columns[0] if columns and changes_only(head, child, columns[0]) else None


class UnitTable(NamedTuple):
    """The table of a unit rule, and its columns that hold the symbols of the head and of the child."""

    relation: str
    head_column: int
    child_column: int


def unit_table(rule: Rule, child: Atom, column: int) -> UnitTable | None:
    """Return the table of a rule that changes only the symbol in `column` of its antecedent `child`.

    That is the one antecedent which is the same in every cell. Return None for any other rule, or if the table does not
    simply list the two symbols, perhaps beside others.
    """
    if not changes_only(rule.head, child, column):
        return None
    head_symbol = rule.head.args[column]
    child_symbol = child.args[column]
    cell = rule.head.variables - {head_symbol.variable}
    tables = [atom for atom in rule.antecedents if atom is not child and atom.variables.isdisjoint(cell)]
    if len(tables) != 1:
        return None
    relation, columns = tables[0]
    if len(set(columns)) < len(columns) or head_symbol not in columns or child_symbol not in columns:
        return None
    return UnitTable(relation, columns.index(head_symbol), columns.index(child_symbol))


class Closure(NamedTuple):
    """A stage that applies some unit rules to one cell, any number of times."""

    rules: tuple[FlatRule, ...]
    children: tuple[int, ...]
    """For each rule, the place of its one derived antecedent. The others are its tables."""
    cell: dict[str, tuple[int, ...]]
    """For each relation, the arguments that the rules hand on unchanged. The others are its symbols."""

    def symbols(self, atom: FlatAtom) -> list[int]:
        """Return the arguments of a head or a child that are symbols."""
        return [column for column in range(len(atom.args)) if column not in self.cell[atom.relation]]

    def on_symbols(self, rule: FlatRule) -> list[Condition]:
        """Return the conditions of a rule that do not speak of the cell. The others always hold."""
        shared = {rule.head.args[column].variable for column in self.cell[rule.head.relation]}
        return [condition for condition in rule.conditions if not condition.variables & shared]


def closure_of(rules: Sequence[FlatRule], derived: Collection[str], zones: Mapping[str, Zone]) -> Closure:
    """Return some rules that derive each other as a `Closure`. Raises `Unsuitable` unless all are unit rules."""
    children, passed = [], dict[str, set[int]]()
    for rule in rules:
        places = [place for place, atom in enumerate(rule.antecedents) if atom.relation in derived]
        require(len(places) == 1, "an item may depend on itself, by a rule that reads several derived items", rule.rule)
        require(places[0] < rule.weighted, "an item may depend on itself through a side condition", rule.rule)
        children.append(places[0])
        child, variables = rule.antecedents[places[0]], _handed_on(rule, places[0], zones)
        for atom in (rule.head, child):
            own = {column for column, arg in enumerate(atom.args) if arg.variable in variables}
            passed[atom.relation] = passed.get(atom.relation, own) & own
    closure = Closure(tuple(rules), tuple(children), {name: tuple(sorted(columns)) for name, columns in passed.items()})
    for rule, place in zip(rules, children):
        in_head, in_child = (
            [atom.args[n] for n in closure.cell[atom.relation]] for atom in (rule.head, rule.antecedents[place])
        )
        require(
            in_head and in_head == in_child,
            "an item may depend on itself, and not in the same way in every cell",
            rule.rule,
        )
        tables = [atom for n, atom in enumerate(rule.antecedents) if n != place]
        known = {arg.variable for arg in in_head}.union(rule.constants, *(atom.variables for atom in tables))
        require(
            known.issuperset(rule.places.keys() - {"0"}),
            "an item may depend on itself, and no table lists its symbols",
            rule.rule,
        )
    return closure


def _handed_on(rule: FlatRule, place: int, zones: Mapping[str, Zone]) -> set[str]:
    """Return the variables that go from the child to the head unchanged, and on which the rule does not depend."""
    child = rule.antecedents[place]
    in_head, in_child = ([arg.variable for arg in atom.args] for atom in (rule.head, child))
    found = {arg.variable for arg in child.args if arg in rule.head.args}
    found = {name for name in found if in_head.count(name) == in_child.count(name) == 1}
    found -= set(rule.constants).union(*(atom.variables for n, atom in enumerate(rule.antecedents) if n != place))
    for _ in rule.conditions:  # a variable that one condition takes out may take another's with it
        for condition in rule.conditions:
            if not (condition.variables <= found and _always_holds(condition, child, zones[child.relation])):
                found -= condition.variables
    return found


def _always_holds(condition: Condition, atom: FlatAtom, zone: Zone) -> bool:
    """Return whether a condition on the variables of an atom holds for every item in its relation's zone."""
    weights, constant = {}, condition.term.constant
    for name, coefficient in condition.term.variables:
        column = [arg.variable for arg in atom.args].index(name)
        weights[1 + column], constant = coefficient, constant - coefficient * atom.args[column].offset
    return condition.comparison == "<=" and constant + greatest_sum(weights, zone) <= 0
