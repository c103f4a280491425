"""A context-free rule is a clause with one component."""

from __future__ import annotations

from semiparse.grammars.cfg.rules import Rule
from semiparse.grammars.clauses import Clause, Word


def to_clause(rule: Rule, index: int) -> Clause:
    """The clause of the rule at `index`."""
    children: list[str] = []
    component: list[int | Word] = []
    for part in rule.rhs:
        if isinstance(part, str):
            component.append(len(children))
            children.append(part)
        else:
            component.append(part)
    return Clause(rule.lhs, children, [component], index)


def to_rule(clause: Clause, weight: float) -> Rule | None:
    """The rule of a clause; None if the clause has gaps."""
    (component, *others), rank = clause.components, len(clause.children)
    if others or sum(isinstance(part, int) for part in component) > rank:
        return None
    rhs = [part if isinstance(part, Word) else str(clause.children[part]) for part in component]
    return Rule(str(clause.head), rhs, weight)
