"""Rewrite nested terms, sums in a body and equations that bind, so that no back end needs to know them.

The term `forward(X, Y)` becomes a variable T with the side condition `forward/2(T, X, Y)`. Where a rule builds such a
term, a second rule derives `new forward/2(X, Y)`, and the chart answers that with the fact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from semiparse.deduction.language.spec import Atom, Condition, Rule, Term, solvable, variables_of


class Desugared(NamedTuple):
    """The plain rules for one written rule, of which the first has its head."""

    rules: list[Rule]
    bound: set[str]
    """The variables that have a value. The rules mean nothing unless all do."""


def parts_relation(functor: str, arity: int) -> str:
    """The relation that holds each term with this functor, followed by its arguments."""
    return f"{functor}/{arity}"


def request_relation(parts: str) -> str:
    """The relation by which rules ask for new facts of a `parts_relation`."""
    return f"new {parts}"


def desugared(rule: Rule, compounds: list[Atom], fresh: Iterator[str]) -> Desugared:
    """Rewrite a rule that has nested terms into plain rules over integers.

    In `rule`, a variable stands for each nested term. `compounds` has the atoms that tie those variables to their
    parts.
    """
    rule = _with_plain_antecedents(rule, fresh)
    bound, requests, compounds = variables_of(rule.antecedents), list[Rule](), list(compounds)
    while True:
        if binding := solvable(rule.conditions, bound):
            equation, name, value = binding
            rule = _replaced(rule._replace(conditions=tuple(c for c in rule.conditions if c != equation)), name, value)
            compounds = [_replaced_in(atom, name, value) for atom in compounds]
            bound.add(name)
            continue
        known = [atom for atom in compounds if _names(atom.args[:1]) <= bound]
        buildable = [atom for atom in compounds if _names(atom.args[1:]) <= bound]
        if not known and not buildable:
            return Desugared([rule, *requests], bound)
        compounds.remove(compound := (known or buildable)[0])
        if not known:
            checkable = tuple(condition for condition in rule.conditions if condition.variables <= bound)
            request = Atom(request_relation(compound.relation), compound.args[1:])
            requests.append(rule._replace(head=request, conditions=checkable))
        rule = _with_plain_antecedents(rule._replace(needs=(*rule.needs, compound)), fresh)
        bound |= variables_of(rule.needs)


def _names(terms: tuple[Term, ...]) -> set[str]:
    return Atom("", terms).variables


def _with_plain_antecedents(rule: Rule, fresh: Iterator[str]) -> Rule:
    """Replace each sum in an antecedent, such as I + J, by a new variable and an equation for it.

    A variable plus a constant may stay.
    """
    equations: list[Condition] = []

    def plain(term: Term) -> Term:
        if [coefficient for _, coefficient in term.variables] in ([], [1]):
            return term
        variable = Term.of(next(fresh))
        equations.append(Condition(variable.plus(term, -1), "=="))
        return variable

    body, needs = (tuple(_mapped(atom, plain) for atom in atoms) for atoms in (rule.body, rule.needs))
    return rule._replace(body=body, needs=needs, conditions=(*rule.conditions, *equations))


def _mapped(atom: Atom, change: Callable[[Term], Term]) -> Atom:
    return Atom(atom.relation, tuple(map(change, atom.args)))


def _replaced_in(atom: Atom, name: str, value: Term) -> Atom:
    return _mapped(atom, lambda term: term.replacing(name, value))


def _replaced(rule: Rule, name: str, value: Term) -> Rule:
    conditions = tuple(Condition(term.replacing(name, value), sign) for term, sign in rule.conditions)
    return rule._replace(head=_replaced_in(rule.head, name, value), conditions=conditions)
