"""Rewrite a spec so that each rule is a plain product of derived items and *tables*, which are arrays of log weights.

A side condition becomes a table of zeros and -inf, and so does a function from positions to words or to a length.
Braces, ranges, `not` and comparisons of labels are fused into formulas. The caller makes each table from what was
given, by the recipe that is returned for it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Literal

from semiparse.deduction.analysis.clocks import LARGEST_INDEX
from semiparse.deduction.analysis.flat import FlatRule, flat_spec
from semiparse.deduction.analysis.positions import roles_of
from semiparse.deduction.analysis.rewriting import with_rules, with_terms
from semiparse.deduction.analysis.splitting import split_by_tags
from semiparse.deduction.analysis.statics import static_relations
from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.analysis.units import unit_step
from semiparse.deduction.backends.batched.preparation import alias_of, prepared, undetermined_witnesses
from semiparse.deduction.backends.batched.products import Recipes, as_product
from semiparse.deduction.backends.batched.recipes import RESULT, Given, Recipe, is_name, short_code
from semiparse.deduction.chart import Item
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term

Wanted = Item | str
"""An item whose weight is wanted, or the name of a relation of which it is wanted which items exist."""
Orders = Literal["some", "none", "all"]
"""Which conditions such as S < T become tables, of those whose variables are otherwise labels.

A table keeps them labels, so that BLAS multiplies them. But they may as well be positions, whose order a clock needs.
"""


def over_tables(
    spec: Spec, given: Mapping[str, Given], wanted: Wanted, least_integer: int, orders: Orders
) -> tuple[Spec, dict[str, Recipe]]:
    """Return the rules that are needed to derive `RESULT`, and the recipes of the tables that they read.

    Each recipe comes after those that it uses. Raises `Unsuitable` if the rules cannot be put in this form.
    """
    require(spec.largest_integer <= LARGEST_INDEX, "a rule states an integer that is too large for an index")
    sources = {alias_of(name) if name in spec.derived else name: name for name in given}
    spec = prepared(spec, given)
    spec = with_rules(spec, [*spec.rules, _rule_for_result(spec, wanted)])
    recipes = Recipes(sources, given, spec.derived)
    asks_existence = isinstance(wanted, str)
    # Where weights do not matter, a side condition can be a factor. So it may take part in the recursion.
    found_ahead = static_relations(spec) if asks_existence else spec.derived
    rules = [_with_tables_for(found_ahead, rule, recipes) for rule in spec.rules]
    if spec.computed or rules != list(spec.rules):
        _check_names(_with_computed_linked(spec), sources, given)
    whole = frozenset([*recipes.all, *spec.computed, RESULT])
    spec = split_by_tags(_needed(with_rules(spec, rules)), whole).spec
    require(not spec.functors, "its items hold nested terms")
    _check_names(spec, sources, given)
    functions = [name for name, kind in recipes.kinds.items() if kind == "function"]
    for rule in () if asks_existence else spec.rules:
        has_witnesses = undetermined_witnesses(rule, spec, functions)
        require(not has_witnesses, "a side condition asks whether some nested term exists", rule)

    def shortened(term: Term) -> Term:
        return term._replace(constant=short_code(term.constant, least_integer))

    spec = with_rules(spec, [with_terms(rule, shortened) for rule in spec.rules])
    tabulated = _comparisons_of_labels(spec, orders)
    products = [as_product(rule, own, spec, recipes) for rule, own in zip(spec.rules, tabulated)]
    return with_rules(spec, products), recipes.all


def _rule_for_result(spec: Spec, wanted: Wanted) -> Rule:
    if isinstance(wanted, str):
        args = tuple(Term.of(f"X{n}") for n in range(spec.arities[wanted]))
        return Rule(Atom(RESULT, args), (Atom(wanted, args),), (), f"{RESULT} += {wanted}.", 0)
    relation, *codes = wanted
    for code in codes:
        require(is_name(code) or abs(code) <= LARGEST_INDEX, "the item has an integer that is too large for an index")
        require(
            not spec.functors or not is_name(code) or code in spec.names.values(), "the item may hold a nested term"
        )
    asked = Atom(relation, tuple(Term((), code) for code in codes))
    return Rule(Atom(RESULT, ()), (asked,), (), f"{RESULT} += {relation}.", 0)


def _with_tables_for(relations: Collection[str], rule: Rule, recipes: Recipes) -> Rule:
    """Return the rule with a table in place of each side condition on one of some derived relations."""
    needs = [Atom(recipes.support(a.relation), a.args) if a.relation in relations else a for a in rule.needs]
    return rule._replace(needs=tuple(needs))


def _with_computed_linked(spec: Spec) -> Spec:
    """Return a spec whose sorts show what is computed with, and which values each `not` compares. It is never run."""
    links = []
    for name, computed in spec.computed.items():
        if name in spec.arities:
            args = tuple(Term.of(f"X{n}") for n in range(spec.arities[name]))
            added = tuple(arg.plus(Term((), 1)) for arg in args)
            source = Atom(computed.negated, args) if computed.kind == "not" else Atom(name, added)
            links.append(Rule(Atom(name, args), (source,), (), "", 0))
    return with_rules(spec, [*spec.rules, *links])


def _check_names(spec: Spec, sources: Mapping[str, str], given: Mapping[str, Given]) -> None:
    """Raise `Unsuitable` if a name can reach a sum or an order, which would take its short code for a number."""
    flat = flat_spec(spec)
    in_rules = [(rule.number, name) for rule in flat.rules for name, code in rule.constants.items() if is_name(code)]
    in_facts = [(name, column) for name, source in sources.items() for column in given[source].named_columns]
    reaches_arithmetic = any(flat.sort(place) in flat.arithmetic for place in [*in_rules, *in_facts])
    require(not flat.computes_with_names and not reaches_arithmetic, "a rule may compute with a name")


def _needed(spec: Spec) -> Spec:
    """Return the spec without the rules that have no part in `RESULT`."""
    needed = {RESULT}
    while more := {a.relation for r in spec.rules if r.head.relation in needed for a in r.antecedents} - needed:
        needed |= more
    return replace(with_rules(spec, [rule for rule in spec.rules if rule.head.relation in needed]), literals={})


def _comparisons_of_labels(spec: Spec, orders: Orders) -> list[list[Condition]]:
    """Return, for each rule, the conditions that become tables, as they alone would make their variables positions."""
    bare = []
    for rule in spec.rules:
        equations = tuple(condition for condition in rule.conditions if condition.comparison == "==")
        bare.append(rule._replace(body=rule.antecedents, conditions=equations, needs=()))
    flat = flat_spec(with_rules(spec, bare))
    labels = roles_of(flat)
    in_heads = (Counter(flat.sort((r.number, arg.variable)) for arg in r.head.args) for r in flat.rules)
    paired = {sort for counts in in_heads for sort, uses in counts.items() if uses > 1}  # as the ends of a span are

    def is_tabulated(condition: Condition, rule: Rule, own: FlatRule) -> bool:
        if condition.comparison == "==" or not all(labels.is_label(own, name) for name in condition.variables):
            return False
        if condition.comparison == "!=" or len(condition.variables) <= 1:
            return bool(condition.variables)
        if orders != "some":
            return orders == "all"
        is_span = any(flat.sort((own.number, name)) in paired for name in condition.variables)
        is_unit = unit_step(rule, {rule.head.relation}) is not None
        return not (is_span or is_unit or _has_a_band(rule))

    return [[c for c in rule.conditions if is_tabulated(c, rule, own)] for rule, own in zip(spec.rules, flat.rules)]


def _has_a_band(rule: Rule) -> bool:
    """Return whether two conditions bound one difference from both sides, which leaves few of a table's elements."""
    sums = [condition.term for condition in rule.conditions if condition.comparison == "<="]
    return any(len(a.variables) > 1 and not a.plus(b).variables for a, b in combinations(sums, 2))
