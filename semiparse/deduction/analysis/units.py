"""Recognise unit rules: those by which the items of one cell derive each other through tables of symbols.

`phrase(A, I, K) += unary(A, B) * phrase(B, I, K).` is one. No loop can order its items, but what it does is the same in
every cell, so its cycles can be summed once, ahead of the input.

`changes_only` is the test for a rule within one relation. The kernels for spans know which argument is the symbol, and
ask `unit_table`; a batch asks `unit_step` for that argument. The loops also take cycles through several relations, and
cells of any shape, which `closure_of` finds from the bounds.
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


class UnitStep(NamedTuple):
    """The one recursive factor of a unit rule, and the argument in which the head differs from it."""

    child: Atom
    column: int


def unit_step(rule: Rule, recursive: Collection[str]) -> UnitStep | None:
    """Return what a unit rule changes; None for any other rule. Factors that are not `recursive` count as tables."""
    children = [atom for atom in rule.body if atom.relation in recursive]
    if len(children) != 1:
        return None
    child = children[0]
    columns = [column for column, (own, other) in enumerate(zip(rule.head.args, child.args)) if own != other]
    return UnitStep(child, columns[0]) if columns and changes_only(rule.head, child, columns[0]) else None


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
    """Some unit rules that the loops apply to one cell at a time, any number of times."""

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
    children = tuple(_place_of_child(rule, derived) for rule in rules)
    closure = Closure(tuple(rules), children, _cells(rules, children, zones))
    for rule, place in zip(rules, children):
        _require_same_in_every_cell(rule, place, closure.cell)
    return closure


def _place_of_child(rule: FlatRule, derived: Collection[str]) -> int:
    """Return the place of a rule's one derived antecedent, which must be a factor."""
    places = [place for place, atom in enumerate(rule.antecedents) if atom.relation in derived]
    require(len(places) == 1, "an item may depend on itself, by a rule that reads several derived items", rule.rule)
    require(places[0] < rule.weighted, "an item may depend on itself through a side condition", rule.rule)
    return places[0]


def _cells(rules: Sequence[FlatRule], children: Sequence[int], zones: Mapping[str, Zone]) -> dict[str, tuple[int, ...]]:
    """Return, for each relation, the arguments that all the rules hand on unchanged."""
    cells: dict[str, set[int]] = {}
    for rule, place in zip(rules, children):
        variables = _handed_on(rule, place, zones)
        for atom in (rule.head, rule.antecedents[place]):
            columns = {column for column, arg in enumerate(atom.args) if arg.variable in variables}
            cells[atom.relation] = cells.get(atom.relation, columns) & columns
    return {name: tuple(sorted(columns)) for name, columns in cells.items()}


def _require_same_in_every_cell(rule: FlatRule, place: int, cells: Mapping[str, tuple[int, ...]]) -> None:
    """Raise `Unsuitable` unless the head is in the child's cell, and the rule's tables list all other variables."""
    child = rule.antecedents[place]
    cell_of_head = [rule.head.args[column] for column in cells[rule.head.relation]]
    cell_of_child = [child.args[column] for column in cells[child.relation]]
    is_one_cell = cell_of_head and cell_of_head == cell_of_child
    require(is_one_cell, "an item may depend on itself, and not in the same way in every cell", rule.rule)
    tables = [atom for other, atom in enumerate(rule.antecedents) if other != place]
    known = {arg.variable for arg in cell_of_head}.union(rule.constants, *(atom.variables for atom in tables))
    variables = rule.places.keys() - {"0"}  # that stands for the number 0, from which the bounds are measured
    require(variables <= known, "an item may depend on itself, and no table lists its symbols", rule.rule)


def _handed_on(rule: FlatRule, place: int, zones: Mapping[str, Zone]) -> set[str]:
    """Return the variables that go from the child to the head unchanged, and on which the rule does not depend."""
    child = rule.antecedents[place]
    in_head = [arg.variable for arg in rule.head.args]
    in_child = [arg.variable for arg in child.args]
    found = {arg.variable for arg in child.args if arg in rule.head.args}
    found = {name for name in found if in_head.count(name) == in_child.count(name) == 1}
    found -= set(rule.constants).union(*(atom.variables for n, atom in enumerate(rule.antecedents) if n != place))
    # A variable that one condition takes out may take another's with it. One pass for each reaches the fixed point.
    for _ in rule.conditions:
        for condition in rule.conditions:
            if not (condition.variables <= found and _always_holds(condition, child, zones[child.relation])):
                found -= condition.variables
    return found


def _always_holds(condition: Condition, atom: FlatAtom, zone: Zone) -> bool:
    """Return whether a condition on the variables of an atom holds for every item in its relation's zone."""
    weights = {}
    constant = condition.term.constant
    for name, coefficient in condition.term.variables:
        column = [arg.variable for arg in atom.args].index(name)
        weights[1 + column] = coefficient
        constant -= coefficient * atom.args[column].offset
    return condition.comparison == "<=" and constant + greatest_sum(weights, zone) <= 0
