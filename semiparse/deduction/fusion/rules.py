"""Find what can be worked out from the facts alone, and rewrite the rules to read the results as facts.

    phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K) * prior(A) if B != C.

becomes a definition and a rule that reads one table, as the span kernel needs:

    fused(A, B, C) += binary(A, B, C) * prior(A) if B != C.
    phrase(A, I, K) += fused(A, B, C) * phrase(B, I, J) * phrase(C, J, K).

One table of the rule is the *host*. It takes in each *guest* that needs no other variable from the rest of the rule, so
the result has no more rows than the host. In `binary(A, B, C) * score(I, K)`, `score` is no guest: I and K are the
items' too. The user's *helpers*, which are relations that rest on no recursion, are worked out as well.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from semiparse.deduction.analysis.flat import flat_spec
from semiparse.deduction.analysis.rewriting import with_rules, with_terms
from semiparse.deduction.analysis.statics import static_relations
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term, variables_of

Signature = tuple[str, ...]
"""The relations of a rule's head and body, by which an edge of a chart shows its rule."""
Layout = tuple[tuple[int, ...], ...]
"""For each factor of a fused rule, the places in the user's rule of the factors that it stands for."""


@dataclass(frozen=True, eq=False)
class FusedRules:
    """A spec whose facts include some relations that are worked out ahead."""

    spec: Spec
    definitions: Mapping[str, tuple[Rule, ...]]
    """The rules of each such relation, after those of the relations that it reads."""
    helpers: frozenset[str]
    """Those that the user has written. The others are parts of rules."""
    layouts: Mapping[Signature, Layout]
    """For each rule that has a fused factor."""
    rules_that_gain: frozenset[Rule]
    """The user's rules in which fusion saves look-ups: unfused, `prior(A)` is read again for each I, J and K."""


class _Group(NamedTuple):
    """A host and its guests, as numbers among a rule's antecedents and then its conditions."""

    parts: tuple[int, ...]
    """The host comes first."""
    variables: tuple[str, ...]
    """Those that the rest of the rule has too."""


@lru_cache(maxsize=256)
def fused_rules(spec: Spec, given: frozenset[str]) -> FusedRules | None:
    """Return the fused form of a spec, if the relations `given` have facts. Return None if nothing can be fused."""
    if flat_spec(spec).computes_with_names:
        return None
    definable = definable_helpers(spec, given)
    main_rules = [rule for rule in spec.rules if rule.head.relation not in definable]
    # The helpers to work out are those that the other rules read, and those that these read in turn.
    helpers = {atom.relation for rule in main_rules for atom in rule.antecedents} | _negated(spec)
    helpers &= definable.keys()
    for name in reversed(definable):
        if name in helpers:
            helpers |= {atom.relation for rule in definable[name] for atom in rule.antecedents} & definable.keys()
    of_facts = spec.arities.keys() - spec.derived - spec.functors.keys()
    fuser = _Fuser(of_facts | helpers)
    rules = [
        rule if rule.head.relation in definable else fuser.fused(rule)
        for rule in spec.rules
        if rule.head.relation not in helpers
    ]
    definitions = {name: own for name, own in definable.items() if name in helpers} | fuser.definitions
    if not definitions:
        return None
    return FusedRules(
        with_rules(spec, rules), definitions, frozenset(helpers), fuser.layouts, frozenset(fuser.rules_that_gain)
    )


def _negated(spec: Spec) -> set[str]:
    """Return the relations that stand after a `not`. Their rules, too, would keep a kernel from taking the spec."""
    negated = {computed.negated for computed in spec.computed.values()}
    projections = [rule for rule in spec.demands.rules if rule.head.relation in negated] if spec.demands else []
    return negated | {atom.relation for rule in projections for atom in rule.antecedents}


def definable_helpers(spec: Spec, given: Collection[str]) -> dict[str, tuple[Rule, ...]]:
    """Return the rules of each static relation that rests on no nested term, and on none with both rules and facts."""
    found: dict[str, tuple[Rule, ...]] = {}
    for name in static_relations(spec):
        rules = [rule for rule in spec.rules if rule.head.relation == name]
        read = {atom.relation for rule in rules for atom in rule.antecedents}
        is_known = read.isdisjoint(spec.functors) and read & spec.derived <= found.keys()
        if is_known and name not in given and name not in spec.requests and name != "goal":
            found[name] = tuple(r._replace(conditions=(*r.conditions, *spec.promises(r.head))) for r in rules)
    return found


class _Fuser:
    """Fuses rules one by one, and collects the definitions. `tables` are the relations that are known ahead."""

    def __init__(self, tables: Collection[str]):
        self.tables = tables
        self.definitions: dict[str, tuple[Rule, ...]] = {}
        self.layouts: dict[Signature, Layout] = {}
        self.rules_that_gain: list[Rule] = []
        self._readers: dict[str, list[Rule]] = {}

    def fused(self, rule: Rule) -> Rule:
        """Return the rule with one atom in the place of each host and its guests."""
        groups = self._groups(rule)
        taken = {part for group in groups for part in group.parts}
        factors: dict[tuple[int, ...], Atom] = {
            (place,): atom for place, atom in enumerate(rule.body) if place not in taken
        }
        needs = [atom for place, atom in enumerate(rule.needs, len(rule.body)) if place not in taken]
        conditions = [own for place, own in enumerate(rule.conditions, len(rule.antecedents)) if place not in taken]
        for group in groups:
            atom = Atom(self._relation_for(group, rule), tuple(map(Term.of, group.variables)))
            places = tuple(part for part in group.parts if part < len(rule.body))
            if places:
                factors[places] = atom
            else:
                needs.append(atom)
            host = rule.antecedents[group.parts[0]]
            parts: list[Atom | Condition] = [*rule.antecedents, *rule.conditions]
            # A guest that has none of the host's variables is one number, which the loops work out once anyway.
            has_a_varying_guest = any(parts[guest].variables & host.variables for guest in group.parts[1:])
            if has_a_varying_guest and variables_of((rule.head, *rule.body)) - host.variables:
                self.rules_that_gain.append(rule)
        layout = tuple(sorted(factors))
        body = tuple(factors[places] for places in layout)
        if not taken.isdisjoint(range(len(rule.body))):
            self.layouts[tuple(atom.relation for atom in (rule.head, *body))] = layout
        return rule._replace(body=body, needs=tuple(needs), conditions=tuple(conditions))

    def _groups(self, rule: Rule) -> list[_Group]:
        """Return the hosts of a rule that have a guest, or a variable that can be summed out ahead.

        A *part* is the number of an antecedent, or after those of a condition. It is `free` if it reads only facts, and
        is in no group yet. The `outer` variables are those of the head and of all parts that are not free. A group has
        `kept` those of its host's variables that occur `elsewhere` in the rule, and sums over its others.
        """
        variables = [atom.variables for atom in rule.antecedents] + [own.variables for own in rule.conditions]
        hosts = [place for place, atom in enumerate(rule.antecedents) if atom.relation in self.tables]
        free = {*hosts, *range(len(rule.antecedents), len(variables))}
        outer = rule.head.variables.union(*(own for part, own in enumerate(variables) if part not in free))
        groups: list[_Group] = []
        # The table with the most outer variables can take the most guests, so it chooses first.
        for host in sorted(hosts, key=lambda host: (-len(variables[host] & outer), -len(variables[host]))):
            if host not in free:
                continue
            parts = (host, *_guests(variables, host, free - {host}, outer))
            elsewhere = rule.head.variables.union(*(own for part, own in enumerate(variables) if part not in parts))
            in_order = (name for term in rule.antecedents[host].args for name, _ in term.variables)
            kept = tuple(name for name in dict.fromkeys(in_order) if name in elsewhere)
            # A factor would count each value of a witness, of which just one must exist.
            would_sum_a_witness = min(parts) < len(rule.body) and not rule.witnesses.isdisjoint(kept)
            if not would_sum_a_witness and (len(parts) > 1 or len(kept) < len(variables[host])):
                groups.append(_Group(parts, kept))
                free -= set(parts)
                outer |= set(kept)
        return groups

    def _relation_for(self, group: _Group, rule: Rule) -> str:
        """Return the relation that holds a group's product.

        Rules with the same product share it, unless they might then have the same `Signature` in `layouts`.
        """
        definition = _definition(group, rule)
        for name, (known,) in self.definitions.items():
            is_same = known._replace(head=definition.head, text=rule.text, line=rule.line) == definition
            is_alike = any(_look_alike(rule, other) for other in self._readers[name])
            if is_same and known.head.args == definition.head.args and not is_alike:
                self._readers[name].append(rule)
                return name
        name = f"fused {len(self.definitions) + 1} {rule.antecedents[group.parts[0]].relation}"
        self.definitions[name] = (definition._replace(head=Atom(name, definition.head.args)),)
        self._readers[name] = [rule]
        return name


def _look_alike(a: Rule, b: Rule) -> bool:
    return a.head.relation == b.head.relation and len(a.body) == len(b.body)


def _guests(variables: list[set[str]], host: int, candidates: set[int], outer: set[str]) -> list[int]:
    """Return the candidates that can join the host without adding a column to it.

    Drop each that has a variable which the rest of the rule needs and the host lacks, and then each that is linked to
    a dropped one.
    """
    foreign = outer - variables[host]
    guests = set(candidates)
    while True:
        strangers = {part for part in guests if variables[part] & foreign}
        if not strangers:
            return sorted(guests)
        guests -= strangers
        foreign = foreign.union(*(variables[part] for part in strangers)) - variables[host]


def _definition(group: _Group, rule: Rule) -> Rule:
    """Return the rule for a group's product, with its variables named after their places."""
    first_condition = len(rule.antecedents)
    atoms = [rule.antecedents[part] for part in group.parts if part < first_condition]
    in_order = dict.fromkeys(name for atom in atoms for term in atom.args for name, _ in term.variables)
    names = {name: f"X{number}" for number, name in enumerate(in_order)}
    definition = rule._replace(
        head=Atom("", tuple(map(Term.of, group.variables))),
        body=tuple(rule.body[part] for part in group.parts if part < len(rule.body)),
        needs=tuple(rule.antecedents[part] for part in group.parts if len(rule.body) <= part < first_condition),
        conditions=tuple(rule.conditions[part - first_condition] for part in group.parts if part >= first_condition),
    )
    return with_terms(definition, lambda term: Term(tuple((names[n], c) for n, c in term.variables), term.constant))
