"""Rewrite braces, ranges and `not` as relations whose facts are computed, so that no back end needs to know them.

Each gets a relation, and a rule that *demands* its facts: the rule as far as it can be run without them. `demands.py`
answers those before the spec runs. So `{I * J}` becomes a variable V with the item `#1 {I * J}(V, I, J)`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from semiparse.deduction.language.desugaring import desugared
from semiparse.deduction.language.spec import Atom, Computed, Rule, Term, variables_of
from semiparse.errors import SpecError

ALWAYS = "#always"
"""A relation with one fact, so that each rule that demands something has an item to start from."""


class Pending(NamedTuple):
    """A part of a rule that is computed. Its atom has the result, if there is one, and then the `inputs`."""

    atom: Atom
    inputs: tuple[Term, ...]
    computed: Computed
    is_factor: bool
    """Whether it goes into the body, so that the values of its variables are summed over."""

    @property
    def results(self) -> set[str]:
        """The variable to which it gives a value, if any."""
        return variables_of([Atom("", self.atom.args[: len(self.atom.args) - len(self.inputs)])])


def demand_relation(relation: str) -> str:
    """Return the relation by which rules ask for the facts of a computed one."""
    return f"{relation} wanted"


def stratified(computed: dict[str, Computed], rules: list[Rule]) -> dict[str, Computed]:
    """Return the computed relations with the stratum of each `not`. Raises `SpecError` if one depends on itself."""
    reads = defaultdict[str, set[str]](set, {name: {each.negated} for name, each in computed.items()})
    for rule in rules:
        reads[rule.head.relation] |= {atom.relation for atom in rule.antecedents}

    def stratum(name: str) -> int:
        below = set(reads[name])
        while more := set().union(*(reads[other] for other in below)) - below:
            below |= more
        if name in below:
            message = f"not takes a relation that does not depend on the head, unlike that of {computed[name].text}"
            raise SpecError(message, computed[name].line)
        # Each `not` below this one has fewer below it.
        return 1 + sum(computed[other].kind == "not" for other in below & computed.keys())

    return {
        name: each._replace(stratum=stratum(name)) if each.kind == "not" else each for name, each in computed.items()
    }


def with_computed(
    rule: Rule, pending: list[Pending], compounds: list[Atom], fresh: Iterator[str]
) -> tuple[Rule, list[Rule], list[Pending]]:
    """Return the rule with an atom for each part that can be computed, the rules that demand these, and those parts.

    Earlier parts come first, so that a condition guards the arithmetic after it. A part that never gets its inputs is
    left out, and the caller then finds a variable without a value.
    """
    pending, demands, done = list(pending), list[Rule](), list[Pending]()
    while found := _next(rule, pending, compounds, fresh):
        part, own = found
        pending, done, demands = [other for other in pending if other is not part], [*done, part], demands + own
        rule = (
            rule._replace(body=(*rule.body, part.atom))
            if part.is_factor
            else rule._replace(needs=(*rule.needs, part.atom))
        )
    return rule, demands, done


def _next(
    rule: Rule, pending: list[Pending], compounds: list[Atom], fresh: Iterator[str]
) -> tuple[Pending, list[Rule]] | None:
    """Return a part whose inputs have values, or else a range, with the rules that demand it."""
    # An item that holds a result would match with any value there, so it is left out for as long as it can be.
    waiting = set().union(*(part.results for part in pending))
    for known in ([atom for atom in rule.antecedents if not atom.variables & waiting], list(rule.antecedents)):
        sure = rule._replace(body=(Atom(ALWAYS, ()), *known), needs=())
        bound = desugared(sure, compounds, fresh).bound
        ready = [part for part in pending if Atom("", part.inputs).variables <= bound]
        if part := next(iter(ready), None) or _range(rule, pending, bound, fresh):
            head = Atom(demand_relation(part.atom.relation), part.inputs)
            first, *others = desugared(sure._replace(head=head), compounds, fresh).rules
            testable = tuple(c for c in first.conditions if c.variables <= variables_of(first.antecedents))
            return part, [first._replace(conditions=testable), *others]
    return None


def _range(rule: Rule, pending: list[Pending], bound: set[str], fresh: Iterator[str]) -> Pending | None:
    """Return the range of a variable that only conditions give a value, by bounding it on both sides."""
    orders = [term for term, comparison in rule.conditions if comparison == "<="]
    for name in sorted(
        {name for term in orders for name, _ in term.variables} - bound - variables_of(rule.antecedents)
    ):
        limits = {
            dict(term.variables)[name]: limit
            for term in orders
            if (limit := term.solved_for(name)) and Atom("", (limit,)).variables <= bound
        }
        if len(limits) == 2 and not any(name in part.results for part in pending):
            atom = Atom(f"{next(fresh)} range", (Term.of(name), limits[-1], limits[1]))
            is_summed = name in variables_of(
                (rule.head, *rule.body, *(part.atom for part in pending if part.is_factor))
            )
            return Pending(atom, atom.args[1:], Computed("range"), is_summed)
    return None
