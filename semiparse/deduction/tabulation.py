"""Compute the facts of a spec's braces, ranges and `not`s ahead, for all the inputs that the given facts could supply.

In `{-P * Q * R} if size(I, P), size(J, Q), size(K, R)`, each input is some matrix's size. So a table over all sizes has
whatever the rules will ask for, and they need not be run twice, as `demands.py` runs them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from semiparse import tuning
from semiparse.deduction.chart import FactRows, Table
from semiparse.deduction.language.computing import demand_relation
from semiparse.deduction.language.spec import FIRST_NAME, LARGEST_INTEGER, Atom, Computed, Rule, Spec
from semiparse.limits import Limits

BYTES_A_FACT = 200
_Columns = dict[str, np.ndarray]


def _most_rows(limits: Limits) -> float:
    return min(tuning.LARGEST_TABULATION, limits.max_chart_mb * 2**20 / BYTES_A_FACT)


def tabulated(spec: Spec, rows: Mapping[str, FactRows], limits: Limits) -> dict[str, Table] | None:
    """Return the arguments and the log weights of each computed relation.

    Return None if an input comes from a derived item, if a table would be too large, or if some entry of it is an
    error, which counts only if the rules ask for it.
    """
    assert spec.demands
    if spec.demands.requests:
        return None
    known, tables = {name: facts for name, facts in rows.items() if name not in spec.derived}, {}
    for name, computed in spec.computed.items():
        demands = [rule for rule in spec.demands.rules if rule.head.relation == demand_relation(name)]
        inputs = _possible_inputs(demands[0], known, limits) if len(demands) == 1 else None
        if inputs is None:
            return None
        table = (
            _absent(spec.demands, computed.negated, inputs, known)
            if computed.kind == "not"
            else values_of(computed, inputs, limits)
        )
        if table is None:
            return None
        tables[name], known[name] = table, FactRows(table.args)
    return tables


def values_of(computed: Computed, inputs: np.ndarray, limits: Limits) -> Table | None:
    """Return the facts of some braces or a range for rows of inputs; None if a row may be an error."""
    expression = computed.expression
    if inputs.max(initial=0) >= FIRST_NAME:
        return None
    if expression is None:
        counts = np.maximum(inputs[:, 1] - inputs[:, 0] + 1, 0)
        if counts.sum(dtype=float) > _most_rows(limits):
            return None
        repeated = inputs.repeat(counts, axis=0)
        values = repeated[:, 0] + np.arange(len(repeated)) - (counts.cumsum() - counts).repeat(counts)
        return Table(np.column_stack([values, repeated]), np.zeros(len(values)))
    if (results := expression.for_each_row(inputs)) is None:
        return None
    if expression.is_weight:
        return Table(inputs, results.astype(float))
    fits = np.abs(results).max(initial=0) <= LARGEST_INTEGER
    return Table(np.column_stack([results, inputs]), np.zeros(len(inputs))) if fits else None


def _values_in(atom: Atom, facts: FactRows, wanted: set[str]) -> _Columns:
    """Return the distinct values that some facts give those of the `wanted` variables which stand bare in an atom."""
    places = {arg.variable: column for column, arg in enumerate(atom.args) if arg.variable in wanted}
    if not places:
        return {}
    distinct = np.unique(facts.args[:, list(places.values())], axis=0)
    return {str(name): column for name, column in zip(places, distinct.T)}


def _possible_inputs(demand: Rule, facts: Mapping[str, FactRows], limits: Limits) -> np.ndarray | None:
    wanted, groups = demand.head.variables, list[_Columns]()
    for atom in demand.antecedents:
        if atom.relation in facts and (group := _values_in(atom, facts[atom.relation], wanted)):
            wanted, groups = wanted - group.keys(), [*groups, group]
    sizes = [len(next(iter(group.values()))) for group in groups]
    if wanted or math.prod(sizes) > _most_rows(limits):
        return None
    choices = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
    columns = {name: column[chosen] for group, chosen in zip(groups, choices) for name, column in group.items()}
    inputs = np.empty((len(demand.head.args), math.prod(sizes)), np.int64)
    for row, term in zip(inputs, demand.head.args):
        if not term.variable and any(columns[name].max(initial=0) >= FIRST_NAME for name, _ in term.variables):
            return None
        row[:] = sum(factor * columns[name] for name, factor in term.variables) + term.constant
    are_distinct = all(len(term.variables) <= 1 for term in demand.head.args)
    return inputs.T if are_distinct else np.unique(inputs.T, axis=0)


def _absent(spec: Spec, negated: str, inputs: np.ndarray, facts: Mapping[str, FactRows]) -> Table | None:
    """Return those inputs that are no item of `negated`, if that has only facts, or only drops arguments of some."""
    rules = [rule for rule in spec.rules if rule.head.relation == negated]
    if not rules:
        items = facts[negated].args if negated in facts else inputs[:0]
    else:
        (head, (atom, *others)), names = (rules[0].head, rules[0].antecedents), rules[0].antecedents[0].variables
        is_bare = all(arg.variable for arg in (*head.args, *atom.args)) and len(names) == len(atom.args)
        if len(rules) > 1 or others or rules[0].conditions or not is_bare or not negated.startswith("#"):
            return None
        if atom.relation not in facts:
            return None
        items = facts[atom.relation].args[:, [atom.args.index(arg) for arg in head.args]]
    present = set(map(tuple, items.tolist()))
    kept = inputs[np.array([tuple(row) not in present for row in inputs.tolist()], bool)]
    return Table(kept, np.zeros(len(kept)))
