"""Divide a spec into strata, each of which reads only its own relations and those of earlier ones.

In this form the atoms of braces, ranges and `not`s are evaluated in place, and need no facts. What a `not` reads is
complete by then, as it lies in an earlier stratum.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from semiparse.deduction.language.arithmetic import Expression
from semiparse.deduction.language.computing import ALWAYS, demand_relation
from semiparse.deduction.language.spec import Atom, Computed, Rule, Spec, solvable, variables_of

FAILED = "#failed"
"""A relation without arguments, which has its item if the rules ask for arithmetic that the kernel cannot do."""
ROUND = "#round"
"""Another, whose item sets off the plans that join many new items at once."""


def used_relation(relation: str) -> str:
    """Return the relation that collects those facts of a computed one which some instance of a rule uses."""
    return f"{relation} used"


@dataclass(frozen=True, eq=False)
class Stratified:
    """The rules of a spec, arranged for a kernel that computes the relations `computed` itself."""

    spec: Spec
    """It has all the relations that are named here."""
    computed: Mapping[str, Computed]
    checks: tuple[Rule, ...]
    """Rules that derive `FAILED`. Arithmetic is an error wherever it is asked for, even if no instance comes of it."""
    loose_checks: tuple[Rule, ...]
    """Those of them that may ask for more than the spec's own rules evaluate."""
    collectors: tuple[Rule, ...]
    """Rules that derive each `used_relation`."""

    @cached_property
    def strata(self) -> list[list[Rule]]:
        """The rules, in groups from the first to the last. Rules that could run side by side share a group."""
        reads = defaultdict[str, set[str]](set)
        for rule in self.spec.rules:
            reads[self._owner(rule)] |= self._read_by(rule)
        below = {name: _reached(name, reads) for name in list(reads)}
        levels: dict[str, int] = {}
        for name in sorted(below, key=lambda name: len(below[name] | {name})):
            earlier = (other for other in below[name] if other in below and name not in below[other])
            levels[name] = 1 + max((levels[other] for other in earlier), default=0)
        groups = defaultdict[tuple[int, bool], list[Rule]](list)
        for rule in self.spec.rules:
            owner = self._owner(rule)
            groups[levels[owner], owner in below[owner]].append(rule)
        return [groups[key] for key in sorted(groups)]

    def _owner(self, rule: Rule) -> str:
        """Return the name under which a rule is ordered. The terms that a written rule builds have one of their own."""
        return _terms_of(rule) if rule.head.relation in self.spec.requests else rule.head.relation

    def _read_by(self, rule: Rule) -> set[str]:
        relations = {atom.relation for atom in rule.antecedents}
        negated = {self.computed[name].negated for name in relations & self.computed.keys()}
        return relations | negated | ({_terms_of(rule)} if relations & self.spec.functors.keys() else set())

    def looked_up(self, rule: Rule) -> list[int]:
        """Return the positions of the atoms that stand for items."""
        return [n for n, atom in enumerate(rule.antecedents) if atom.relation not in self.computed]

    def taken_apart(self, rule: Rule) -> set[int]:
        """Return the positions of the nested terms that occur in the rule's items, and so are older than those."""
        atoms = {n: rule.antecedents[n] for n in self.looked_up(rule)}
        terms = {n: atom for n, atom in atoms.items() if atom.relation in self.spec.functors}
        found = set[int]()
        for _ in terms:
            outer = [atom for n, atom in atoms.items() if n in found or n not in terms]
            inside = {term for atom in outer for term in atom.args}
            found = {n for n, atom in terms.items() if atom.args[0] in inside}
        return found


def _terms_of(rule: Rule) -> str:
    return f"the terms of line {rule.line}: {rule.text}"


def _reached(start: str, reads: Mapping[str, set[str]]) -> set[str]:
    reached = set[str]()
    fresh = reads[start]
    while fresh:
        reached |= fresh
        fresh = {other for name in fresh for other in reads.get(name, ())} - reached
    return reached


@lru_cache(maxsize=64)
def stratified_spec(spec: Spec, computes: bool, counts_instances: bool) -> Stratified | None:
    """Arrange a spec's rules. Unless it `computes`, the facts of its braces, ranges and `not`s are given.

    Where it `counts_instances`, as a sum does, two instances must not differ in their side conditions alone. The result
    is None if that would take the facts of a computed relation.
    """
    computed = dict(spec.computed) if computes else {}
    demands = {demand_relation(name): name for name in computed}
    whole = spec.demands if spec.demands and computes else spec
    own = [_with_sole_witness(rule, spec, computed) for rule in whole.rules if rule.head.relation not in demands]
    helpers = {rule.head.relation for rule in own} - spec.derived
    plain = replace(whole, rules=tuple(own), weightless=spec.weightless | helpers)
    if counts_instances:
        weighted = (rule for rule in own if rule.head.relation not in plain.weightless)
        if any(rule.witnesses and any(atom.relation in computed for atom in rule.needs) for rule in weighted):
            return None
        plain = plain.with_one_witness
    rules = tuple(_with_a_start(rule, computed) for rule in plain.rules)
    checks = {}
    for demand in whole.rules:
        name = demands.get(demand.head.relation)
        if name and computed[name].kind != "not":
            checks[_check(demand, name, computed)] = _is_evaluated(demand, name, spec)
    collectors = tuple(_collectors(rules, computed))
    added = [rule.head for rule in (*checks, *collectors)]
    arities = {**plain.arities, ALWAYS: 0, ROUND: 0, **{head.relation: len(head.args) for head in added}}
    weightless = plain.weightless | {head.relation for head in added}
    loose = tuple(check for check, is_evaluated in checks.items() if not is_evaluated)
    arranged = replace(plain, rules=rules, arities=arities, weightless=weightless)
    return Stratified(arranged, computed, tuple(checks), loose, collectors)


def _with_a_start(rule: Rule, computed: Mapping[str, Computed]) -> Rule:
    """Return a rule that has an item to set it off."""
    if all(atom.relation in computed for atom in rule.antecedents):
        return rule._replace(needs=(*rule.needs, Atom(ALWAYS, ())))
    return rule


def _with_sole_witness(rule: Rule, spec: Spec, computed: Mapping[str, Computed]) -> Rule:
    """Return the rule, marked if its head and body fix the variables of its side conditions."""
    fixed = variables_of((rule.head, *rule.body))
    for _ in range(len(rule.witnesses)):
        for atom in rule.needs:
            is_term = atom.relation in spec.functors
            is_function = is_term or (atom.relation in computed and computed[atom.relation].kind == "braces")
            if is_function and Atom("", atom.args[1:]).variables <= fixed:
                fixed |= atom.variables
            if is_term and Atom("", atom.args[:1]).variables <= fixed:
                fixed |= atom.variables
        equation = solvable(rule.conditions, fixed)
        if equation:
            _, name, _ = equation
            fixed.add(name)
    return rule._replace(has_sole_witness=True) if rule.witnesses <= fixed else rule


def _check(demand: Rule, name: str, computed: dict[str, Computed]) -> Rule:
    """Return a rule that derives `FAILED` if some demand for a relation fails. Add its test to `computed`."""
    test = f"{name} fails"
    computed[test] = Computed("failure", computed[name].expression or Expression("Low - High", is_weight=False))
    return demand._replace(head=Atom(FAILED, ()), needs=(*demand.needs, Atom(test, demand.head.args)))


def _is_evaluated(demand: Rule, name: str, spec: Spec) -> bool:
    """Return whether some rule evaluates a relation for all that is demanded, as it has no further item or test."""

    def has_no_more(rule: Rule) -> bool:
        braces = [atom for atom in rule.antecedents if _is_braces(atom, spec)]
        has_no_other_item = set(rule.antecedents) <= {*demand.antecedents, *braces}
        return has_no_other_item and {*rule.conditions, *spec.promises(rule.head)} <= set(demand.conditions)

    return any(has_no_more(rule) for rule in spec.rules if any(atom.relation == name for atom in rule.antecedents))


def _is_braces(atom: Atom, spec: Spec) -> bool:
    return atom.relation in spec.computed and spec.computed[atom.relation].kind == "braces"


def _collectors(rules: tuple[Rule, ...], computed: Mapping[str, Computed]) -> Iterator[Rule]:
    for rule in rules:
        for atom in rule.antecedents:
            if atom.relation in computed:
                yield rule._replace(head=Atom(used_relation(atom.relation), atom.args))
