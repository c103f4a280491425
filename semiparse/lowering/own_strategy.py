"""A user's own spec as the parsing strategy of a formalism."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.analysis.unfolding import reads_itself, unfolded
from semiparse.deduction.language.spec import Atom, Spec, Term
from semiparse.deduction.language.syntax import parse_spec
from semiparse.errors import SemiparseWarning, SpecError
from semiparse.grammars.builtin import specs_for
from semiparse.lowering.normal_form import NormalForm


def fitted(spec: Spec, normal: NormalForm) -> Spec:
    """Check a user's `spec` against the formalism's relations, and return it as prepared for reading only its goal."""
    own = normal.inferences.spec
    others = [parse_spec(text) for text in specs_for(normal.grammar, len(normal.kept))]
    given = {name: n for known in (*others, own) for name, n in known.arities.items() if name not in known.derived}
    if spec.arities.get("goal") != 0 or "goal" not in spec.derived:
        raise SpecError("a parsing strategy must derive `goal`, without arguments")
    for rule in spec.rules:
        if rule.head.relation in given:
            raise SpecError(f"{rule.head.relation} comes from the grammar or the input, so it has no rules", rule.line)
        for name, args in rule.antecedents:
            if name in spec.derived or name in spec.literals or name in spec.functors:
                continue
            if given.get(name) != len(args):
                offered = ", ".join(f"{name}/{n}" for name, n in given.items() if name in own.arities)
                formalism = type(normal.grammar).__name__
                raise SpecError(f"this {formalism} has no relation {name}/{len(args)}; it has {offered}", rule.line)
            if any(term.constant in spec.names.values() for term in args):
                raise SpecError(f"the symbols of {name} are numbers, so no name can match one", rule.line)
    if unread := [table for table, size in normal.sizes.items() if size and table not in spec.arities]:
        message = f"the strategy never reads {', '.join(unread)}, so it misses the derivations that need those rules"
        warnings.warn(message, SemiparseWarning, stacklevel=2)
    inputs = [name for name in normal.inferences.words.values() if name in spec.arities]
    return replace(
        spec, declarations={**spec.declarations, **{name: own.declarations[name] for name in inputs}}
    ).for_goal


def builds_same_items(spec: Spec, own: Spec) -> bool:
    """Whether `spec` is `own` with side conditions, and with rules that are split into steps.

    Each of its proofs is then a proof of `own`, once the items of the steps are replaced by their antecedents.
    """
    if spec.weightless & own.derived:
        return False
    steps = spec.derived - spec.weightless - own.derived
    rules = list(spec.rules)
    for step in sorted(steps):
        if reads_itself(rules, step):
            return False
        try:
            rules = list(unfolded(rules, step))
        except Unsuitable:
            return False
    allowed = {_shape(own, rule.head, rule.body) for rule in own.rules}
    return all(_shape(own, rule.head, rule.body) in allowed for rule in rules if rule.head.relation in own.derived)


def _shape(own: Spec, head: Atom, body: Sequence[Atom]) -> tuple[object, ...]:
    """Return a key that is equal for two rules if they differ only in their variables' names and their facts' order.

    The order of the derived items does count, as it is the order of a tree's children.
    """
    numbers: dict[Term, int] = {}
    atoms = [head, *sorted(body, key=lambda atom: "" if atom.relation in own.derived else atom.relation)]
    return tuple(
        (name, *(numbers.setdefault(term, len(numbers)) if term.variable else term for term in args))
        for name, args in atoms
    )
