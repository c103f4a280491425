"""Rules in which each argument is a variable plus an offset, and the sorts of those variables."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

from semiparse.deduction.language.spec import FIRST_NAME, Atom, Condition, Rule, Spec, Term

ORIGIN = "0"
"""A variable that is always zero, so that a bound on X is one on X - ORIGIN."""
Axis = tuple[str, int]
"""A relation, and the number of one of its arguments."""


class Argument(NamedTuple):
    """A variable plus an offset."""

    variable: str
    offset: int = 0

    @property
    def term(self) -> Term:
        """The same as a `Term`."""
        return Term(((self.variable, 1),), self.offset)


class FlatAtom(NamedTuple):
    """A relation with its arguments."""

    relation: str
    args: tuple[Argument, ...]

    @property
    def variables(self) -> set[str]:
        """The names of its variables."""
        return {arg.variable for arg in self.args}


@dataclass(frozen=True, eq=False)
class FlatRule:
    """A rule whose constants are variables with one value, and whose head has no sums."""

    number: int
    rule: Rule
    head: FlatAtom
    antecedents: tuple[FlatAtom, ...]
    weighted: int
    """How many of the antecedents give their weight."""
    conditions: tuple[Condition, ...]
    constants: dict[str, int]

    @cached_property
    def places(self) -> dict[str, int]:
        """The number of each variable, from `ORIGIN` at 0."""
        names = [arg.variable for atom in (self.head, *self.antecedents) for arg in atom.args]
        names += [name for condition in self.conditions for name, _ in condition.term.variables]
        return {name: place for place, name in enumerate(dict.fromkeys([ORIGIN, *names, *self.constants]))}

    @cached_property
    def neighbours(self) -> set[tuple[str, str]]:
        """The pairs of variables that share an atom or a condition."""
        groups = [part.variables for part in (self.head, *self.antecedents)] + [c.variables for c in self.conditions]
        return {pair for group in groups for a, b in combinations(group, 2) for pair in ((a, b), (b, a))}


class FlatSpec:
    """The flat rules of a spec. Arguments have the same *sort* if a value can pass from one to the other."""

    def __init__(self, spec: Spec):
        self.spec = spec
        self.rules = [flattened(spec, number, rule) for number, rule in enumerate(spec.rules)]
        self._parents: dict[Hashable, Hashable] = {}
        computed: list[Hashable] = []
        for rule in self.rules:
            for atom in (rule.head, *rule.antecedents):
                for column, (name, offset) in enumerate(atom.args):
                    self._parents[self.sort((atom.relation, column))] = self.sort((rule.number, name))
                    computed += [(rule.number, name)] if offset else []
            for condition in rule.conditions:
                names = [(rule.number, name) for name, _ in condition.term.variables]
                for variable in names:
                    self._parents[self.sort(variable)] = self.sort(names[0])
                computed += names if condition.arithmetic else []
        self.arithmetic = set(map(self.sort, computed))
        """The sorts whose values are added or ordered, and so cannot be renumbered."""

    def sort(self, place: Hashable) -> Hashable:
        """The sort of an `Axis`, or of a rule's number and one of its variables."""
        while self._parents.setdefault(place, place) != place:
            place = self._parents[place]
        return place

    @cached_property
    def computes_with_names(self) -> bool:
        """Whether a rule has a name in a sum, which only the interpreter and the join kernel can judge."""
        numbers = [arg.offset for rule in self.rules for atom in (rule.head, *rule.antecedents) for arg in atom.args]
        numbers += [c.term.constant for rule in self.rules for c in rule.conditions if c.arithmetic]
        return any(abs(number) > FIRST_NAME // 2 for number in numbers)


@lru_cache(maxsize=256)
def flat_spec(spec: Spec) -> FlatSpec:
    """The flat form of a spec, in which no rule has witnesses."""
    return FlatSpec(spec.with_one_witness)


def flattened(spec: Spec, number: int, rule: Rule) -> FlatRule:
    """Return the flat form of a rule, which is the `number`th of its spec."""
    constants: dict[str, int] = {}
    conditions: list[Condition] = []

    def pinned(value: int) -> str:
        constants[name := f"constant {len(constants)}"] = value
        return name

    def argument(term: Term) -> Argument:
        if not term.variables:
            return Argument(pinned(term.constant))
        if [coefficient for _, coefficient in term.variables] == [1]:
            return Argument(term.variables[0][0], term.constant)
        name = f"sum {len(conditions)}"
        conditions.append(Condition(Term.of(name).plus(term, -1), "=="))
        return Argument(name)

    def flat(atom: Atom) -> FlatAtom:
        return FlatAtom(atom.relation, tuple(map(argument, atom.args)))

    for condition in (*rule.conditions, *spec.promises(rule.head)):
        term, comparison = condition
        if not condition.arithmetic and len(term.variables) == 1:
            name, sign = term.variables[0]
            term = Term.of(name).plus(Term.of(pinned(-sign * term.constant)), -1)
        conditions.append(Condition(term, comparison))
    head, antecedents = flat(rule.head), tuple(map(flat, rule.antecedents))
    weighted = 0 if head.relation in spec.weightless else len(rule.body)
    return FlatRule(number, rule, head, antecedents, weighted, tuple(conditions), constants)
