"""Instances of the rules, such as the goal's, that join a few plain facts and look finished items up."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import reduce

from semiparse.deduction.chart import LayeredChart, Fact, Item
from semiparse.deduction.language.spec import Rule, Spec, Term
from semiparse.semirings.base import Algebra, Value
from semiparse.semirings.working import OutOfRange

Instance = tuple[list[Item | Fact], list[Value]]
"""The antecedents of one use of a rule, and the value of each."""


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


def is_readout(spec: Spec, rule: Rule, spanned: Collection[str]) -> bool:
    """Whether a rule only joins plain facts, and looks up items of the `spanned` relations by what those bind."""
    given = [atom for atom in rule.body if atom.relation not in spanned]
    bound = set().union(*(atom.variables for atom in given))
    looked_up = all(atom in given or (atom.relation in spec.derived and atom.variables <= bound) for atom in rule.body)
    plain = all(term.variable or not term.variables for atom in rule.body for term in atom.args)
    facts_only = not any(atom.relation in spec.derived for atom in given)
    return looked_up and plain and facts_only and not (rule.head.args or rule.needs or rule.conditions)


def live_instances(spec: Spec, rules: Iterable[Rule], chart: LayeredChart, semiring: Algebra) -> list[Instance]:
    """The instances of some readout rules that are not zero in `chart`."""
    found = []
    for rule in rules:
        for tails in instances(spec, rule, lambda name: chart.table(name).args.tolist()):
            values = [
                chart.table(tail.relation).values.item(tail.row) if isinstance(tail, Fact) else chart.value(tail)
                for tail in tails
            ]
            if semiring.zero not in values:
                found.append((tails, values))
    return found


def total_of(found: Iterable[Instance], semiring: Algebra) -> Value:
    """The sum of the products of some instances."""
    total = reduce(semiring.plus, [reduce(semiring.times, values) for _, values in found], semiring.zero)
    if total != total:
        raise OutOfRange
    return total
