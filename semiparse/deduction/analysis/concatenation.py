"""Bring rules that concatenate spans to the one spelling that the span and sweep kernels are written from.

In that spelling every position is a bare variable, a span ends just past its last word, and no condition repeats what
the order of the spans already says. So `phrase(A, I, I + 1) += lexical(A, W) * word(W, I).` becomes
`phrase(A, I, I2) += lexical(A, W) * word[0](W, I, I2).`, where the facts of `word[0]` are a view of those of `word`.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from semiparse.deduction.analysis.positions import Order, promises, span_ends_of
from semiparse.deduction.analysis.rewriting import (
    Rewriting,
    fresh_name,
    variables_in,
    with_definition,
    with_rules,
)
from semiparse.deduction.analysis.suitability import remembered, require
from semiparse.deduction.language.spec import Atom, Condition, Declaration, Rule, Span, Spec, Term


@remembered
def concatenating(spec: Spec) -> Rewriting:
    """Rewrite a spec to the spelling above, and declare the spans of its input. Raises `Unsuitable` if it has none.

    The result is right only for facts whose spans are in order and not empty, which the planner checks.
    """
    require(not spec.functors, "the rules have nested terms")
    require(any(span_ends_of(spec)[name] for name in spec.derived), "no relation holds its integers as spans")
    return _Rewriter(spec).result()


@remembered
def with_all_spans_declared(spec: Spec) -> Spec:
    """Declare the spans of the derived relations too. That changes no value if each rule tiles its head."""
    positions = span_ends_of(spec)
    found = {
        name: _declaration(spec, name, positions[name])
        for name in spec.arities
        if name in spec.derived and positions[name]
    }
    declarations = {
        name: spec.declarations.get(name) or found[name]
        for name in spec.arities
        if name in found or name in spec.declarations
    }
    return spec if declarations.keys() == spec.declarations.keys() else replace(spec, declarations=declarations)


def _declaration(spec: Spec, name: str, positions: dict[int, int]) -> Declaration:
    """Pair the positions on each tape from left to right.

    The variables are a rule's, as they enter generated source.
    """
    spans = []
    for tape in sorted(set(positions.values())):
        columns = [column for column, own in positions.items() if own == tape]
        require(len(columns) % 2 == 0, f"{name} has a position that is no end of a span")
        spans += [Span(tape, *pair) for pair in list(pairwise(columns))[::2]]
    atoms = (atom for rule in spec.rules for atom in (rule.head, *rule.antecedents) if atom.relation == name)
    written = (tuple(term.variable or "" for term in atom.args) for atom in atoms)
    numbered = tuple(f"P{column}" for column in range(spec.arities[name]))
    return Declaration(next((names for names in written if len({*names} - {""}) == len(names)), numbered), tuple(spans))


class _Rewriter:
    """Rewrites one spec, rule by rule, and collects the views and the relations of constants that this needs."""

    def __init__(self, spec: Spec):
        self.spec, self.positions = spec, dict(span_ends_of(spec))
        self.views: list[Rule] = []
        self.constants: dict[str, int] = {}
        self.derived = set(spec.derived)

    def result(self) -> Rewriting:
        rules = list(self.spec.rules)
        if any(self._is_over_one_word(rule.head) for rule in rules):
            rules = self._with_ends_past_the_last_word(rules)
        rules = [self._with_bare_positions(rule) if self.positions[rule.head.relation] else rule for rule in rules]
        rules = [self._with_constants_as_facts(rule) for rule in rules]
        same = tuple(rules) == self.spec.rules
        spec = self.spec if same else with_rules(self.spec, rules)
        placed = [rule for rule in rules if self.positions[rule.head.relation]]
        inputs = {
            a.relation: None
            for rule in placed
            for a in rule.antecedents
            if a.relation not in self.derived and self.positions[a.relation]
        }
        if new := {
            name: _declaration(spec, name, self.positions[name]) for name in inputs if name not in spec.declarations
        }:
            spec = replace(spec, declarations={**spec.declarations, **new})
        return Rewriting(spec, tuple(self.views), self.constants)

    def _is_over_one_word(self, head: Atom) -> bool:
        """Return whether a head is like `phrase(A, I, I)`, which shows that spans include their last position."""
        terms = [head.args[column] for column in self.positions[head.relation]]
        return len(terms) == 2 and terms[0] == terms[1] and head.relation not in self.spec.declarations

    def _with_ends_past_the_last_word(self, rules: list[Rule]) -> list[Rule]:
        views = {}
        for name in (name for name in self.spec.arities if name in self.spec.derived and self.positions[name]):
            require(
                len(self.positions[name]) == 2 and name not in self.spec.declarations, f"{name} holds an empty span"
            )
            args = [Term.of(f"X{n}") for n in range(self.spec.arities[name])]
            shifted = [arg.plus(Term((), int(n == max(self.positions[name])))) for n, arg in enumerate(args)]
            views[name] = Rule(Atom(name, tuple(args)), (Atom(f"{name}[+1]", tuple(shifted)),), (), "", 0)
            self.positions[f"{name}[+1]"] = self.positions[name]
            self.derived.add(f"{name}[+1]")
        self.views += views.values()
        for number, rule in enumerate(rules):
            for place, atom in enumerate((rule.head, *rule.antecedents), -1):
                if atom.relation in views:
                    rules[number] = with_definition(rules[number], place, views[atom.relation]) or rule
        return rules

    def _with_bare_positions(self, rule: Rule) -> Rule:
        """Give each position of the rule's items a variable of its own, and move the offsets into views of the
        input."""
        items = [atom for atom in (rule.head, *rule.antecedents) if atom.relation in self.derived]
        terms = dict.fromkeys(atom.args[column] for atom in items for column in self.positions[atom.relation])
        shifts: dict[str, list[Term]] = defaultdict(list)
        for term in sorted((term for term in terms if term.variables), key=lambda term: term.constant):
            require([coefficient for _, coefficient in term.variables] == [1], "a position is a sum", rule)
            shifts[term.variables[0][0]].append(term)
        distinct = dict.fromkeys(rule.antecedents)  # an atom that the rule has twice gets one view
        inputs = [atom for atom in distinct if atom.relation not in self.derived and self.positions[atom.relation]]
        names: dict[Term, Term] = {}
        for variable, own in shifts.items():
            readers = [atom for atom in inputs if variable in atom.variables]
            require(
                len(own) == 1 or (len(own) == 2 and readers),
                "two positions differ by a number, with no word between",
                rule,
            )
            names[own[0]] = Term.of(variable)
            names |= {
                term: Term.of(fresh_name(variable, variables_in(rule) | {t.variable or "" for t in names.values()}))
                for term in own[1:]
            }

        def renamed(atom: Atom) -> Atom:
            return Atom(atom.relation, tuple(names.get(arg, arg) for arg in atom.args))

        def shifted(condition: Condition) -> Condition:
            term = condition.term
            for variable, own in shifts.items():
                term = term.replacing(variable, Term(((variable, 1),), -own[0].constant))
            return Condition(term, condition.comparison)

        spanned = {atom: self._spanned(atom, shifts, rule) for atom in inputs}
        order = self._order([renamed(spanned.get(atom, atom)) for atom in distinct], list(distinct), spanned)
        conditions = [condition for condition in rule.conditions if not order.makes_redundant(shifted(condition))]
        for atom in inputs:
            own_conditions = tuple(condition for condition in conditions if condition.variables <= atom.variables)
            conditions = [condition for condition in conditions if condition not in own_conditions]
            spanned[atom] = self._viewed(atom, spanned[atom], own_conditions)
        body, needs = (tuple(renamed(spanned.get(atom, atom)) for atom in atoms) for atoms in (rule.body, rule.needs))
        return rule._replace(
            head=renamed(rule.head), body=body, needs=needs, conditions=tuple(map(shifted, conditions))
        )

    def _spanned(self, atom: Atom, shifts: dict[str, list[Term]], rule: Rule) -> Atom:
        """Return an atom of the input with the positions that the rule's items have, in the order in which it has
        them."""
        columns = self.positions[atom.relation]
        variables = dict.fromkeys(name for column in columns for name, _ in atom.args[column].variables)
        require(all(atom.args[column].variables for column in columns), "the input is read at a fixed position", rule)
        ends = [term for variable in variables for term in shifts.get(variable) or [Term.of(variable)]]
        if ends == [atom.args[column] for column in columns] and all(term.variable for term in ends):
            return atom
        require(len(set(columns.values())) == 1, "an input on two tapes has an offset", rule)
        return Atom(atom.relation, (*(arg for column, arg in enumerate(atom.args) if column not in columns), *ends))

    def _positions_in(self, old: Atom, new: Atom) -> dict[int, int]:
        """Return the positions of an atom that `_spanned` has given for `old`."""
        columns = self.positions[old.relation]
        if new is old:
            return columns
        return dict.fromkeys(range(len(old.args) - len(columns), len(new.args)), next(iter(columns.values())))

    def _order(self, renamed: list[Atom], atoms: list[Atom], spanned: dict[Atom, Atom]) -> Order:
        """Return what the spans of a rule's antecedents say of its positions. No position is below the origin."""
        promised = []
        for new, old in zip(renamed, atoms):
            columns = self._positions_in(old, spanned.get(old, old))
            for tape in set(columns.values()):
                names = [new.args[n].variable or str(new.args[n].constant) for n in columns if columns[n] == tape]
                promised += [("0", names[0], 0), *promises(names)]
        return Order(promised)

    def _viewed(self, old: Atom, new: Atom, conditions: tuple[Condition, ...]) -> Atom:
        """Return `new` under the name of a view of the facts of `old`, unless it is the same."""
        if new is old and not conditions:
            return old
        viewed = Atom(f"{old.relation}[{len(self.views)}]", new.args)
        self.views.append(Rule(old, (viewed,), conditions, "", 0))
        self.positions[viewed.relation] = self._positions_in(old, new)
        return viewed

    def _with_constants_as_facts(self, rule: Rule) -> Rule:
        """Replace each constant symbol by a variable that a relation of one fact binds, as kernels number symbols
        anew."""
        facts: dict[int, Atom] = {}

        def variable_for(constant: int) -> Term:
            if constant not in facts:
                name, taken = f"constant {constant}", variables_in(rule).union(*(a.variables for a in facts.values()))
                facts[constant] = Atom(name, (Term.of(fresh_name("C", taken)),))
                self.constants[name], self.positions[name] = constant, {}
            return facts[constant].args[0]

        def changed(atom: Atom) -> Atom:
            positions = self.positions[atom.relation]
            args = (
                arg if arg.variables or n in positions else variable_for(arg.constant)
                for n, arg in enumerate(atom.args)
            )
            return Atom(atom.relation, tuple(args))

        head, body, needs = changed(rule.head), tuple(map(changed, rule.body)), tuple(map(changed, rule.needs))
        return rule._replace(head=head, body=(*facts.values(), *body), needs=needs)
