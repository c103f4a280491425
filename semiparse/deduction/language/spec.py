"""A rule spec as data. Every value is an integer: names are coded from `FIRST_NAME` up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

FIRST_NAME = 2**50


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


class Rule(NamedTuple):
    """`head += the product of body if conditions`, with its text and line for messages."""

    head: Atom
    body: tuple[Atom, ...]
    conditions: tuple[Condition, ...]
    text: str
    line: int
    needs: tuple[Atom, ...] = ()
    """The items after `if`, which must not be zero, and add no weight (Goodman 1999)."""

    @property
    def antecedents(self) -> tuple[Atom, ...]:
        """All the items that an instance must find: the body, then the side conditions."""
        return self.body + self.needs

    @property
    def witnesses(self) -> set[str]:
        """The variables that only side conditions have. It is enough that some value of them fits."""
        return variables_of(self.needs) - variables_of((self.head, *self.body))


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

    @cached_property
    def for_goal(self) -> Spec:
        """The same spec for a caller who reads only `goal`. What no product carries there is then weightless."""
        weighted = {"goal"}
        while more := {a.relation for r in self.rules if r.head.relation in weighted for a in r.body} - weighted:
            weighted |= more
        return replace(self, weightless=self.derived - weighted)

    @cached_property
    def with_one_witness(self) -> Spec:
        """The same values, from rules whose instances differ in their head or body, and so may all be summed.

        A rule with witnesses gets a new side condition in place of its own, which says that there is one.
        """
        rules, arities, added = [], dict(self.arities), set()
        for number, rule in enumerate(self.rules):
            if rule.witnesses and rule.head.relation not in self.weightless:
                shared = sorted(variables_of((rule.head, *rule.body)))
                found = Atom(f"witness of rule {number}", tuple(map(Term.of, shared)))
                rules.append(rule._replace(head=found))
                rule = rule._replace(conditions=(), needs=(found,))
                arities[found.relation] = len(shared)
                added.add(found.relation)
            rules.append(rule)
        return replace(self, rules=tuple(rules), arities=arities, weightless=self.weightless | added) if added else self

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

    def tiling(self, head: Atom, parts: list[Atom]) -> list[list[int]] | None:
        """For each span of `head`, the parts that fill it from left to right; None unless they fill it exactly."""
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
