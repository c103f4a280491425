"""Unfold a *helper*: a relation that only splits a rule into steps, as `waiting` does in Earley's algorithm.

    waiting(A, C, I, J) += binary(A, B, C) * phrase(B, I, J).
    phrase(A, I, K) += waiting(A, C, I, J) * phrase(C, J, K).

becomes `phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).` All other items keep their weights.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from semiparse import tuning
from semiparse.deduction.analysis.rewriting import with_definition, with_rules
from semiparse.deduction.analysis.suitability import remembered, require
from semiparse.deduction.language.spec import Rule, Spec


def reads_itself(rules: Sequence[Rule], relation: str) -> bool:
    """Return whether a rule for a relation has that relation as a factor, so that unfolding it would never end."""
    return any(atom.relation == relation for rule in rules if rule.head.relation == relation for atom in rule.body)


def unfolded(rules: Sequence[Rule], helper: str) -> Iterator[Rule]:
    """Yield the rules of all other relations, with each factor of `helper` replaced by each body that derives it."""
    definitions = [rule for rule in rules if rule.head.relation == helper]
    for rule in rules:
        if rule.head.relation != helper:
            yield from _unfolded_in(rule, helper, definitions)


def _unfolded_in(rule: Rule, helper: str, definitions: list[Rule]) -> Iterator[Rule]:
    places = [place for place, atom in enumerate(rule.body) if atom.relation == helper]
    if not places:
        yield rule
        return
    for definition in definitions:
        new = with_definition(rule, places[0], definition)
        if new:
            yield from _unfolded_in(new, helper, definitions)


@remembered
def without_helpers(spec: Spec) -> Spec:
    """Unfold every helper of a spec. Raises `Unsuitable` if it has none."""
    helpers = _helpers(spec)
    require(helpers, "no relation is only a step of a rule")
    while helpers:
        helper = max(helpers, key=spec.arities.__getitem__)  # of two that derive each other, the wider is the step
        # The helper's declaration goes with it, so its rules must state what that demanded.
        rules = [
            rule._replace(conditions=(*rule.conditions, *spec.promises(rule.head)))
            if rule.head.relation == helper
            else rule
            for rule in spec.rules
        ]
        rules = list(islice(unfolded(rules, helper), tuning.MOST_SPLIT_RULES + 1))
        require(0 < len(rules) <= tuning.MOST_SPLIT_RULES, "unfolding would make too many rules")
        spec = with_rules(spec, rules)
        helpers = _helpers(spec)
    return spec


def _helpers(spec: Spec) -> list[str]:
    """Return the derived relations that do not read themselves, and neither have a side condition nor are one."""
    kept = {"goal"}
    for rule in spec.rules:
        if rule.needs:
            kept |= {rule.head.relation, *(atom.relation for atom in rule.needs)}
    return [name for name in spec.arities if name in spec.derived - kept and not reads_itself(spec.rules, name)]
