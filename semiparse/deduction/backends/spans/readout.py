"""Instances of the rules, such as the goal's, that join a few plain facts and look finished items up."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from semiparse.deduction.chart import Fact, Item
from semiparse.deduction.language.spec import Rule, Spec, Term


def instances(spec: Spec, rule: Rule, rows: Callable[[str], list[list[int]]]) -> Iterator[list[Item | Fact]]:
    """The antecedents of each instance whose plain facts exist; `rows` gives the arguments of those."""
    partial: list[tuple[dict[Term, int], dict[int, Fact]]] = [({}, {})]
    for position, atom in enumerate(rule.body):
        if atom.relation in spec.derived:
            continue
        extended = []
        for bindings, facts in partial:
            for number, row in enumerate(rows(atom.relation)):
                new = dict(bindings)
                for term, value in zip(atom.args, row):
                    if (new.setdefault(term, value) if term.variables else term.constant) != value:
                        break
                else:
                    extended.append((new, {**facts, position: Fact(atom.relation, number)}))
        partial = extended
    for bindings, facts in partial:
        yield [
            facts.get(position) or (atom.relation, *[bindings.get(term, term.constant) for term in atom.args])
            for position, atom in enumerate(rule.body)
        ]
