"""The phrases that can only end the whole input, and so need not be built anywhere else.

Under `P -> 'a' P | 'a' Q | ''`, with the same rules for Q, a P may start at any word and end at any later one. Leo's
shortcut does not help, as each has two uses. But nothing can follow a P, so only those that end with the input are of
use, and these are linear in number. The same holds for every automaton that is written as a right-linear grammar.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from semiparse.deduction.backends.sweep.plan import SweepPlan
from semiparse.deduction.backends.sweep.relations import names_of
from semiparse.deduction.chart import Facts
from semiparse.deduction.language.spec import Rule


def needed_midway(plan: SweepPlan, tables: Mapping[str, np.ndarray], symbols: int) -> np.ndarray:
    """Return for each symbol whether something may follow its phrases. `tables` has the arguments of each table."""
    if not (phrase := plan.phrase):
        return np.ones(symbols, bool)
    needed, links = np.zeros(symbols, bool), [np.zeros((0, 2), np.int64)]
    for join in plan.triggered_by(phrase.name):
        assert join.trigger
        atoms = [join.rule.head] * (join.rule.head.relation == phrase.name) + [join.trigger.atom]
        found = _values(plan, tables, join.rule, [names_of(atom)[phrase.symbols[0]] for atom in atoms])
        if found is None:
            return np.ones(symbols, bool)
        if len(atoms) == 1:
            needed[found[:, 0]] = True
        else:  # the child ends where its head does
            links.append(found)
    heads, children = np.concatenate(links).T
    while (reached := needed[heads] & ~needed[children]).any():
        needed[children[reached]] = True
        heads, children = heads[~needed[children]], children[~needed[children]]
    return needed


def _values(
    plan: SweepPlan, tables: Mapping[str, np.ndarray], rule: Rule, variables: Sequence[str], deep: bool = True
) -> np.ndarray | None:
    """Return rows that include all values that some variables of a rule take together; None if no table tells.

    The table is in the rule itself or, with `deep`, in the rules for one of its items.
    """
    holders = [atom for atom in rule.antecedents if atom.variables.issuperset(variables)]
    for atom in sorted(holders, key=lambda atom: atom.relation not in tables):
        columns = [names_of(atom).index(name) for name in variables]
        if atom.relation in tables:
            return tables[atom.relation][:, columns]
        below = [own for own in plan.spec.rules if deep and own.head.relation == atom.relation]
        found = [_values(plan, tables, own, [names_of(own.head)[n] for n in columns], False) for own in below]
        if found and all(part is not None for part in found):
            return np.concatenate(found)  # type: ignore[arg-type]
    return None


def first_end(plan: SweepPlan, facts: Facts) -> int:
    """Return the first position at which the goal may read a phrase; 0 if the facts that tell are still to come."""
    ends = []
    for rule in plan.readouts:
        for atom in (atom for atom in rule.body if plan.phrase and atom.relation == plan.phrase.name):
            variables, offset = atom.args[plan.relations[atom.relation].positions[-1]]
            sources = [
                int(facts[other.relation].args[:, column].min(initial=2**40)) - term.constant
                for other in rule.body
                if other.relation in facts
                for column, term in enumerate(other.args)
                if variables and term.variables == variables
            ]
            ends.append(max(sources) + offset if sources else 0 if variables else offset)
    return min(ends, default=0)
