"""Rewrite a spec so that each rule is a plain product of derived items and *tables*, which are arrays of log weights.

A side condition becomes a table of zeros and -inf, and so does a function from positions to words or to a length. The
caller makes each table from what was given, by the recipe that is returned for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from semiparse.deduction.analysis.clocks import LARGEST_INDEX
from semiparse.deduction.analysis.flat import flat_spec
from semiparse.deduction.analysis.rewriting import with_promises_as_conditions, with_rules, with_terms
from semiparse.deduction.analysis.splitting import split_by_tags
from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.chart import Item
from semiparse.deduction.language.spec import FIRST_NAME, Atom, Rule, Spec, Term, variables_of

RESULT = "the result"
"""The relation, without arguments, that has the weight of the item asked for."""
Extents = tuple[range, ...]
"""The values that each argument of a relation can take."""


class Given(NamedTuple):
    """How the facts of a relation are given."""

    kind: Literal["array", "function", "listed"]
    """A "function" has the first argument as its value. "listed" facts are the same for the whole batch."""
    extents: Extents = ()
    """Only for listed facts, in short codes."""
    named_columns: tuple[int, ...] = ()
    """The arguments at which some listed fact has a name."""


class Whole(NamedTuple):
    """The log weights of a relation, as they are. For a function: 0 at its value, and -inf elsewhere."""

    source: str


class Support(NamedTuple):
    """0 where a relation has a fact, and -inf elsewhere."""

    source: str


class Defined(NamedTuple):
    """0 where a function has a value, and -inf elsewhere."""

    source: str


class Lookup(NamedTuple):
    """A table that is read at the values of a function, as `emit(T, C)` is with `label(C, S)`.

    Its arguments are the other axes of that table, and then those of the function's arguments that are new.
    """

    table: str
    axis: int
    function: str
    columns: tuple[int, ...]
    """For each argument of the function, the argument of this table that it is."""


class Chains(NamedTuple):
    """The sum of the first, second and all higher powers of a square table: what any number of unit rules do."""

    table: str


Recipe = Whole | Support | Defined | Lookup | Chains


def is_name(code: int) -> bool:
    """Return whether the constant of a term is the code of a name, or in a condition its negative."""
    return abs(code) >= FIRST_NAME // 2


def short_code(code: int, least_integer: int) -> int:
    """Return the integer under which a value is stored.

    Names count down from just below `least_integer`, the least that the rules, the facts or an axis can have.
    """
    if not is_name(code):
        return code
    short = least_integer - 1 - (abs(code) - FIRST_NAME)
    return short if code > 0 else -short


def over_tables(
    spec: Spec, given: Mapping[str, Given], item: Item, least_integer: int
) -> tuple[Spec, dict[str, Recipe]]:
    """Return the rules that `item` needs, with `RESULT` for its weight, and the recipes of the tables that they read.

    Each recipe comes after those that it uses. Raises `Unsuitable` if the rules cannot be put in this form.
    """
    require(not spec.computed, "a rule has braces, a range or a not, whose facts are computed for each entry")
    require(spec.largest_integer <= LARGEST_INDEX, "a rule states an integer that is too large for an index")
    for code in item[1:]:
        require(is_name(code) or abs(code) <= LARGEST_INDEX, "the item has an integer that is too large for an index")
        require(
            not spec.functors or not is_name(code) or code in spec.names.values(), "the item may hold a nested term"
        )
    asked = Atom(item[0], tuple(Term((), code) for code in item[1:]))
    rules = [*spec.rules, Rule(Atom(RESULT, ()), (asked,), (), f"{RESULT} += {item[0]}.", 0)]
    sources = {name: name for name in given if name not in spec.derived}
    for name in sorted(given.keys() & spec.derived):
        args, alias = tuple(Term.of(f"X{n}") for n in range(spec.arities[name])), f"given {name}"
        rules.append(Rule(Atom(name, args), (Atom(alias, args),), (), f"{name} += {alias}.", 0))
        sources[alias] = name
    spec = with_promises_as_conditions(split_by_tags(_needed(with_rules(spec, rules)), frozenset(sources)).spec)
    require(not spec.functors, "its items hold nested terms")
    require(not _may_compute_with_names(spec, sources, given), "a rule may compute with a name")
    tables = _Tables(spec, sources, given)

    def shortened(term: Term) -> Term:
        return term._replace(constant=short_code(term.constant, least_integer))

    return with_rules(spec, [tables.product(with_terms(rule, shortened)) for rule in spec.rules]), tables.recipes


def _may_compute_with_names(spec: Spec, sources: Mapping[str, str], given: Mapping[str, Given]) -> bool:
    """Return whether a name can reach a sum or an order, which would take its short code for a number."""
    flat = flat_spec(spec)
    in_rules = [(rule.number, name) for rule in flat.rules for name, code in rule.constants.items() if is_name(code)]
    in_facts = [(name, column) for name, source in sources.items() for column in given[source].named_columns]
    return flat.computes_with_names or any(flat.sort(place) in flat.arithmetic for place in [*in_rules, *in_facts])


def _needed(spec: Spec) -> Spec:
    """Return the spec without the rules that have no part in `RESULT`."""
    needed = {RESULT}
    while more := {a.relation for r in spec.rules if r.head.relation in needed for a in r.antecedents} - needed:
        needed |= more
    return replace(with_rules(spec, [rule for rule in spec.rules if rule.head.relation in needed]), literals={})


class _Tables:
    """Collects the recipes while the rules are rewritten."""

    def __init__(self, spec: Spec, sources: Mapping[str, str], given: Mapping[str, Given]):
        self.spec, self.sources = spec, sources
        self.kinds = {name: given[source].kind for name, source in sources.items()}
        self.recipes: dict[str, Recipe] = {name: Whole(source) for name, source in sources.items()}

    def product(self, rule: Rule) -> Rule:
        """Return a rule with all its side conditions as factors, and its functions as lookups where they can be."""
        factors = [*rule.body, *(self._guard(atom, rule) for atom in rule.needs)]
        functions = [atom for atom in factors if self.kinds.get(atom.relation) == "function"]
        known = variables_of((rule.head, *rule.body))
        for _ in functions:  # a function has one value, so a witness that is its value is not counted twice
            known |= variables_of(f for f in functions if Atom("", f.args[1:]).variables <= known)
        require(rule.witnesses <= known, "a side condition asks whether some value exists", rule)
        for function in functions:
            factors = self._looked_up(function, factors, rule) or factors
        return rule._replace(body=tuple(factors), needs=())

    def _guard(self, atom: Atom, rule: Rule) -> Atom:
        require(atom.relation not in self.spec.derived, "a side condition reads a derived item", rule)
        if self.kinds.get(atom.relation, "function") == "function":  # that has no weight, or there are no facts
            return atom
        name = f"{atom.relation} exists"
        self.recipes[name], self.kinds[name] = Support(self.sources[atom.relation]), self.kinds[atom.relation]
        return Atom(name, atom.args)

    def _looked_up(self, function: Atom, factors: list[Atom], rule: Rule) -> list[Atom] | None:
        """Return the factors with the value of a function put in. Return None unless that only indexes arrays."""
        value, args, others = function.args[0], function.args[1:], list(factors)
        others.remove(function)
        elsewhere = variables_of((rule.head, Atom("", args))).union(*(c.variables for c in rule.conditions))
        if value.variable is None or value.variable in elsewhere:
            return None
        users = [atom for atom in others if value.variable in atom.variables]
        for atom in users:
            uses = [arg for arg in atom.args if value.variable in dict(arg.variables)]
            if self.kinds.get(atom.relation) != "array" or uses != [value]:
                return None
        self.recipes[defined := f"{function.relation} is defined"] = Defined(self.sources[function.relation])
        return [Atom(defined, args), *(self._lookup(atom, function) if atom in users else atom for atom in others)]

    def _lookup(self, atom: Atom, function: Atom) -> Atom:
        axis = atom.args.index(function.args[0])
        args = [*atom.args[:axis], *atom.args[axis + 1 :]]
        args += [arg for arg in dict.fromkeys(function.args[1:]) if arg not in args]
        columns = tuple(args.index(arg) for arg in function.args[1:])
        name = f"{atom.relation} at {function.relation}"
        recipe = Lookup(atom.relation, axis, self.sources[function.relation], columns)
        while self.recipes.setdefault(name, recipe) != recipe:
            name += "'"
        self.kinds[name] = "array"
        return Atom(name, tuple(args))
