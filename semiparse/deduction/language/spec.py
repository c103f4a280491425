"""A rule spec as data. Every value is an integer: names are coded from `FIRST_NAME` up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from semiparse.deduction.chart import FactRows
from semiparse.deduction.language.arithmetic import Expression
from semiparse.errors import SpecError

LARGEST_INTEGER = 2**40
"""The largest that a rule or a fact can state."""
FIRST_NAME = 2**50
FIRST_COMPOUND = 2**51
"""Nested terms, such as `forward(s, np)`, are coded from here up."""


class Term(NamedTuple):
    """A sum of variables, each with its coefficient, and a constant."""

    variables: tuple[tuple[str, int], ...] = ()
    constant: int = 0

    @classmethod
    def of(cls, variable: str) -> Term:
        """The term that is just one variable."""
        return cls(((variable, 1),))

    @property
    def variable(self) -> str | None:
        """The name, if the term is one bare variable."""
        bare = len(self.variables) == 1 and self.variables[0][1] == 1 and not self.constant
        return self.variables[0][0] if bare else None

    def plus(self, other: Term, factor: int = 1) -> Term:
        """This term plus `factor` times another."""
        total = dict(self.variables)
        for name, coefficient in other.variables:
            total[name] = total.get(name, 0) + factor * coefficient
        return Term(tuple((n, c) for n, c in total.items() if c), self.constant + factor * other.constant)

    def solved_for(self, name: str) -> Term | None:
        """Solve the equation "this term = 0" for a variable. Return None unless its coefficient is 1 or -1."""
        coefficient = dict(self.variables).get(name)
        return Term.of(name).plus(self, -coefficient) if coefficient in (1, -1) else None

    def replacing(self, name: str, value: Term) -> Term:
        """The term with `value` in the place of a variable."""
        return self.plus(value.plus(Term.of(name), -1), dict(self.variables).get(name, 0))


class Atom(NamedTuple):
    """A relation with a term for each argument, as in `phrase(A, I, J + 1)`."""

    relation: str
    args: tuple[Term, ...]

    @property
    def variables(self) -> set[str]:
        """The names of the variables in its arguments."""
        return {name for arg in self.args for name, _ in arg.variables}


class Condition(NamedTuple):
    """`term` compared with zero by "==", "!=" or "<="."""

    term: Term
    comparison: str

    @property
    def variables(self) -> set[str]:
        """The names of the variables that it compares."""
        return {name for name, _ in self.term.variables}

    @property
    def arithmetic(self) -> bool:
        """Whether it adds or orders, and does not just ask whether two values are the same."""
        coefficients = sorted(coefficient for _, coefficient in self.term.variables)
        same = coefficients in ([], [1], [-1]) or (coefficients == [-1, 1] and not self.term.constant)
        return self.comparison == "<=" or not same


def solvable(conditions: Iterable[Condition], known: Set[str]) -> tuple[Condition, str, Term] | None:
    """An equation that has one variable which is not `known`, that variable, and its value."""
    for condition in conditions:
        unknown = sorted(condition.variables - known)
        if condition.comparison == "==" and len(unknown) == 1 and (value := condition.term.solved_for(unknown[0])):
            return condition, unknown[0], value
    return None


class Rule(NamedTuple):
    """`head += the product of body if conditions`, with its text and line for messages."""

    head: Atom
    body: tuple[Atom, ...]
    conditions: tuple[Condition, ...]
    text: str
    line: int
    needs: tuple[Atom, ...] = ()
    """The items after `if`, which must not be zero, and add no weight (Goodman 1999)."""
    has_sole_witness: bool = False
    """Whether the facts are known to satisfy the side conditions in at most one way."""

    @property
    def antecedents(self) -> tuple[Atom, ...]:
        """All the items that an instance must find: the body, then the side conditions."""
        return self.body + self.needs

    @property
    def witnesses(self) -> set[str]:
        """The variables that only side conditions have. It is enough that some value of them fits."""
        return set() if self.has_sole_witness else variables_of(self.needs) - variables_of((self.head, *self.body))


def _witness_finder(rule: Rule) -> Rule:
    """Return the part of a rule that finds values for the variables which only its side conditions have.

    If one side condition has them all, it is enough alone. Otherwise the whole rule is needed.
    """
    needs = tuple(atom for atom in rule.needs if atom.variables & rule.witnesses)
    conditions = tuple(condition for condition in rule.conditions if condition.variables & rule.witnesses)
    alone = len(needs) == 1 and all(condition.variables <= needs[0].variables for condition in conditions)
    return rule._replace(body=(), conditions=conditions, needs=needs) if alone else rule


def variables_of(atoms: Iterable[Atom]) -> set[str]:
    """The names of all variables in some atoms."""
    return {name for atom in atoms for name in atom.variables}


class Span(NamedTuple):
    """Two arguments of a relation, by index, that delimit a non-empty stretch of a tape."""

    tape: int
    start: int
    end: int


class Declaration(NamedTuple):
    """A promise that some arguments of a relation are spans, in order."""

    names: tuple[str, ...]
    spans: tuple[Span, ...]

    def ordering(self) -> Iterator[tuple[int, int, int]]:
        """(a, b, gap) for each promise that argument a, plus gap, is at most argument b."""
        for span, following in zip(self.spans, (*self.spans[1:], None)):
            yield span.start, span.end, 1
            if following and following.tape == span.tape:
                yield span.end, following.start, 0


class Computed(NamedTuple):
    """How the facts of a relation are computed; see `computing.py`."""

    kind: Literal["braces", "range", "not", "failure"]
    """A "failure" holds for the inputs on which the join kernel cannot evaluate `expression`."""
    expression: Expression | None = None
    negated: str = ""
    stratum: int = 0
    """For a `not`, one more than that of any other `not` on which its relation depends."""
    text: str = ""
    line: int = 0

    @property
    def is_weight(self) -> bool:
        """Whether its facts have a weight of their own."""
        return bool(self.expression and self.expression.is_weight)

    @property
    def has_result(self) -> bool:
        """Whether the first argument of its facts is computed from the others."""
        return self.kind == "range" or (self.kind == "braces" and not self.is_weight)


@dataclass(frozen=True, eq=False)
class Spec:
    """A weighted deduction system (Shieber, Schabes and Pereira 1995; Goodman 1999)."""

    text: str
    rules: tuple[Rule, ...]
    declarations: Mapping[str, Declaration]
    arities: Mapping[str, int]
    names: Mapping[str, int]
    """The code of each name that the rules mention."""
    literals: Mapping[str, float] = field(default_factory=dict)
    """Numbers in rule bodies, each as a relation without arguments."""

    weightless: frozenset[str] = frozenset()
    """Relations whose values nobody reads: it matters only which of their items exist."""
    functors: Mapping[str, str] = field(default_factory=dict)
    """The functor of each relation that takes nested terms apart; see `desugaring.py`."""
    requests: Mapping[str, str] = field(default_factory=dict)
    """For each relation that asks for new nested terms, the one of `functors` that will hold them."""
    computed: Mapping[str, Computed] = field(default_factory=dict)
    """The relations that stand for braces, ranges and `not`s."""
    demands: Spec | None = None
    """If there are any: the same rules, with those that ask for their facts."""
    slips: tuple[str, ...] = ()
    """Warnings about rules that are well formed, and probably do not say what was meant."""

    @cached_property
    def written_relations(self) -> list[str]:
        """The relations that the user has named. The others are the engine's own."""
        return [name for name in self.arities if name.isidentifier()]

    @cached_property
    def for_goal(self) -> Spec:
        """The same spec for a caller who reads only `goal`. What no product carries there is then weightless."""
        weighted = {"goal"}
        while more := {a.relation for r in self.rules if r.head.relation in weighted for a in r.body} - weighted:
            weighted |= more
        return self if self.weightless == self.derived - weighted else replace(self, weightless=self.derived - weighted)

    @cached_property
    def with_one_witness(self) -> Spec:
        """The same values, from rules whose instances differ in their head or body, and so may all be summed.

        A rule with witnesses gets a new side condition in place of its own, which says that there is one.
        """
        rules, arities, added = [], dict(self.arities), set()
        for number, rule in enumerate(self.rules):
            if rule.witnesses and rule.head.relation not in self.weightless:
                finder = _witness_finder(rule)
                shared = sorted(variables_of(finder.antecedents) - rule.witnesses)
                found = Atom(f"witness of rule {number}", tuple(map(Term.of, shared)))
                rules.append(finder._replace(head=found))
                needs = (*(atom for atom in rule.needs if atom not in finder.needs), found)
                rule = rule._replace(
                    conditions=tuple(c for c in rule.conditions if c not in finder.conditions), needs=needs
                )
                arities[found.relation] = len(shared)
                added.add(found.relation)
            rules.append(rule)
        return replace(self, rules=tuple(rules), arities=arities, weightless=self.weightless | added) if added else self

    @cached_property
    def largest_integer(self) -> int:
        """The largest that a rule states, whatever its sign."""
        terms = [term for rule in self.rules for atom in (rule.head, *rule.antecedents) for term in atom.args]
        stated = [abs(term.constant) for term in (*terms, *(c.term for rule in self.rules for c in rule.conditions))]
        return max((n for n in stated if n < FIRST_NAME // 2), default=0)

    @cached_property
    def derived(self) -> frozenset[str]:
        """The relations that have rules."""
        return frozenset(rule.head.relation for rule in self.rules)

    @cached_property
    def unordered(self) -> Spec:
        """The same rules without their declarations, for positions that are states of a cyclic automaton."""
        return replace(self, declarations={})

    def says_the_same_as(self, other: Spec) -> bool:
        """Whether the two have the same rules, whatever their layout and comments."""
        mine, theirs = ({rule._replace(text="", line=0) for rule in spec.rules} for spec in (self, other))
        return mine == theirs and len(self.rules) == len(other.rules)

    def positions(self, rule: Rule) -> dict[str, int]:
        """The tape of each variable of `rule` that is a declared position."""
        return {
            name: span.tape
            for atom in (rule.head, *rule.antecedents)
            if atom.relation in self.declarations
            for span in self.declarations[atom.relation].spans
            for index in (span.start, span.end)
            for name, _ in atom.args[index].variables
        }

    def spans(self, atom: Atom) -> list[tuple[int, Term, Term]]:
        """The tape, start and end of each declared span of an atom."""
        declared = self.declarations.get(atom.relation)
        return [(s.tape, atom.args[s.start], atom.args[s.end]) for s in declared.spans] if declared else []

    def free_variables(self, rule: Rule) -> int:
        """How many variables of a rule are free, in that no equation or nested term gives their values."""
        given = sum(condition.comparison == "==" and len(condition.variables) > 1 for condition in rule.conditions)
        given += sum(atom.relation in self.functors for atom in rule.needs)
        return max(0, len(variables_of(rule.antecedents)) - given)

    @cached_property
    def predicts(self) -> bool:
        """Whether a rule has a derived item as a side condition, as Earley's rules have `wanted`."""
        return any(atom.relation in self.derived for rule in self.rules for atom in rule.needs)

    def tape_ends(self, facts: Mapping[str, FactRows]) -> list[int]:
        """Return the last position on each tape. Facts that break a declaration are a `SpecError`."""
        ends = [0] * (1 + max((span.tape for d in self.declarations.values() for span in d.spans), default=0))
        for name in facts.keys() & self.declarations.keys():
            args, declaration = facts[name].args, self.declarations[name]
            broken = any((args[:, a] + gap > args[:, b]).any() for a, b, gap in declaration.ordering())
            for span in declaration.spans:
                positions = args[:, [span.start, span.end]]
                if broken or ((positions < 0) | (positions >= FIRST_NAME)).any():
                    raise SpecError(
                        f"{name} is declared to hold spans, so its positions must be rising integers from 0"
                    )
                ends[span.tape] = max(ends[span.tape], int(positions.max(initial=0)))
        return ends

    def promises(self, head: Atom) -> list[Condition]:
        """The order of positions that a declaration demands of the head of a rule."""
        declaration = self.declarations.get(head.relation)
        return [
            Condition(head.args[before].plus(head.args[after], -1).plus(Term((), gap)), "<=")
            for before, after, gap in (declaration.ordering() if declaration else ())
        ]

    def tiling(self, head: Atom, parts: list[Atom]) -> list[list[int]] | None:
        """Return, for each span of `head`, the numbers of the parts that fill it from left to right.

        For phrase(A, I, K) over phrase(B, I, J) and phrase(C, J, K), that is [[0, 1]]. It is None if they leave a gap
        or overlap.
        """
        pending = [self.spans(part) for part in parts]
        tiles = []
        for tape, position, end in self.spans(head):
            tile = []
            while position != end:
                fitting = [n for n, spans in enumerate(pending) if spans and spans[0][:2] == (tape, position)]
                if len(fitting) != 1:
                    return None
                position = pending[fitting[0]].pop(0)[2]
                tile.append(fitting[0])
            tiles.append(tile)
        return None if any(pending) or not all(tiles) else tiles
