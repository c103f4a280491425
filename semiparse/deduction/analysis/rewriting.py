"""A spec in another spelling, and the steps of which such rewritings are made."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term


@dataclass(frozen=True, eq=False)
class Rewriting:
    """Rules that give the same weights as those that the user wrote, in a spelling that a kernel takes."""

    spec: Spec
    views: tuple[Rule, ...] = ()
    """Each says that some of the user's items are those of a new relation, as in `s(m, I, J) += s[m](I, J).`

    Its side conditions may take nested terms apart. A relation that `spec` still has stands for itself.
    """
    constants: Mapping[str, int] = field(default_factory=dict)
    """New relations that have one fact, of weight one, and its argument."""

    @cached_property
    def views_of(self) -> dict[str, list[Rule]]:
        """The views of each of the user's relations that has any."""
        found: dict[str, list[Rule]] = {}
        for view in self.views:
            found.setdefault(view.head.relation, []).append(view)
        return found


def with_terms(rule: Rule, change: Callable[[Term], Term]) -> Rule:
    """Return the rule with `change` applied to every argument and to the term of every condition."""

    def changed(atom: Atom) -> Atom:
        return Atom(atom.relation, tuple(map(change, atom.args)))

    return rule._replace(
        head=changed(rule.head),
        body=tuple(map(changed, rule.body)),
        needs=tuple(map(changed, rule.needs)),
        conditions=tuple(Condition(change(term), sign) for term, sign in rule.conditions),
    )


def variables_in(rule: Rule) -> set[str]:
    """Return the names of all variables of a rule."""
    return set().union(
        *(part.variables for part in (rule.head, *rule.antecedents)), *(c.variables for c in rule.conditions)
    )


def unified(rule: Rule, differences: Sequence[Term]) -> Rule | None:
    """Substitute variables so that each of the `differences` is zero. Return None if that cannot be.

    The first variable of a difference is the one that is replaced.
    """
    pending = list(differences)
    while pending:
        difference = pending.pop(0)
        if not difference.variables:
            if difference.constant:
                return None
            continue
        name = difference.variables[0][0]
        if (value := difference.solved_for(name)) is None:
            raise Unsuitable("two arguments cannot be made equal by renaming", rule)
        rule = with_terms(rule, lambda term, name=name, value=value: term.replacing(name, value))  # type: ignore[misc]
        pending = [term.replacing(name, value) for term in pending]
    return rule


def with_definition(rule: Rule, place: int, definition: Rule) -> Rule | None:
    """Replace one atom of a rule by the body of a rule that defines it. Return None if the two do not match.

    `place` counts the antecedents from 0, and -1 is the head. Only in the body may the definition have several factors.
    """
    taken, names = variables_in(rule), dict[str, str]()
    for name in sorted(variables_in(definition)):
        names[name] = fresh_name(name, {*taken, *names.values()})
    definition = with_terms(definition, lambda t: Term(tuple((names[n], c) for n, c in t.variables), t.constant))
    old = rule.antecedents[place] if place >= 0 else rule.head
    if place < 0:
        rule = rule._replace(head=definition.body[0])
    elif place < len(rule.body):
        rule = rule._replace(body=(*rule.body[:place], *definition.body, *rule.body[place + 1 :]))
    else:
        at = place - len(rule.body)
        rule = rule._replace(needs=(*rule.needs[:at], *definition.body, *rule.needs[at + 1 :]))
    rule = rule._replace(needs=(*rule.needs, *definition.needs), conditions=(*rule.conditions, *definition.conditions))
    return unified(rule, [new.plus(term, -1) for new, term in zip(definition.head.args, old.args)])


def fresh_name(name: str, taken: Iterable[str]) -> str:
    """Return `name`, or a numbered form of it if that is taken."""
    taken = set(taken)
    return next(new for new in (name, *(f"{name}{n}" for n in range(2, len(taken) + 3))) if new not in taken)


def with_rules(spec: Spec, rules: Iterable[Rule], **changes: object) -> Spec:
    """Return the spec with other rules, and with only the relations that these mention."""
    rules = tuple(rules)
    arities = {atom.relation: len(atom.args) for rule in rules for atom in (rule.head, *rule.antecedents)}
    arities = {name: arities[name] for name in (*spec.arities, *arities) if name in arities}
    kept = {
        part: {name: value for name, value in getattr(spec, part).items() if name in arities}
        for part in ("declarations", "literals", "functors", "requests")
    }
    return replace(spec, **{"rules": rules, "arities": arities, **kept, **changes})  # type: ignore[arg-type]


def with_promises_as_conditions(spec: Spec) -> Spec:
    """Return the spec without declarations. What they demand of a head becomes a condition of its rule."""
    rules = [rule._replace(conditions=(*rule.conditions, *spec.promises(rule.head))) for rule in spec.rules]
    return replace(spec, rules=tuple(rules), declarations={})
