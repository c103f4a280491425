"""Find the side conditions that can hold in only one way, such as `if length(N), I < N` where there is one length.

A variable that only side conditions have is a *witness*. However many values of it fit, the rule must count once, which
in general takes a relation of its own. Where the facts allow just one value, the rule can run as it stands.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from semiparse.deduction.chart import FactRows
from semiparse.deduction.language.spec import Rule, Spec, variables_of


def with_sole_witnesses_marked(spec: Spec, facts: Mapping[str, FactRows]) -> Spec:
    """Return the spec with `has_sole_witness` set on each rule whose witnesses these facts determine."""
    if not _has_witnesses(spec):
        return spec
    growing = spec.derived.union(spec.requests.values())  # the rules add to the nested terms that the facts have
    given = {name: rows for name, rows in facts.items() if name not in growing}
    sole = frozenset(n for n, rule in enumerate(spec.rules) if rule.witnesses and _is_determined(spec, rule, given))
    return _marked(spec, sole) if sole else spec


@lru_cache(maxsize=256)
def _has_witnesses(spec: Spec) -> bool:
    return any(rule.witnesses for rule in spec.rules)


@lru_cache(maxsize=256)  # the later analyses remember their results by the spec's identity
def _marked(spec: Spec, numbers: frozenset[int]) -> Spec:
    rules = (rule._replace(has_sole_witness=number in numbers) for number, rule in enumerate(spec.rules))
    return replace(spec, rules=tuple(rules))


def _is_determined(spec: Spec, rule: Rule, facts: Mapping[str, FactRows]) -> bool:
    known = variables_of((rule.head, *rule.body))
    for atom in rule.needs:
        key = [column for column, arg in enumerate(atom.args) if dict(arg.variables).keys() <= known]
        others_are_bare = all(column in key or arg.variable for column, arg in enumerate(atom.args))
        if not atom.variables - known or not others_are_bare:
            continue
        # A nested term, which is argument 0, fixes its parts, and all its parts together fix the term.
        is_one_term = atom.relation in spec.functors and (0 in key or len(key) == len(atom.args) - 1)
        if is_one_term or (atom.relation in facts and _is_key(facts[atom.relation], key)):
            known |= atom.variables
    return rule.witnesses <= known


def _is_key(rows: FactRows, columns: list[int]) -> bool:
    """Return whether no two facts agree in all these arguments."""
    if rows.shape is not None:
        return all(size == 1 for column, size in enumerate(rows.shape) if column not in columns)
    if rows.is_function_of(set(columns) - {0}):
        return True
    if not columns or len(rows) <= 1:
        return len(rows) <= 1
    keys = rows.args[:, columns]
    keys = keys[np.lexsort(keys.T)]
    return bool((keys[1:] != keys[:-1]).any(axis=1).all())
