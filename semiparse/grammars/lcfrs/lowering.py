"""An LCFRS as clauses.

A clause takes the components of a child from left to right, but a rule may reorder them. So a symbol of the clauses
is a nonterminal together with the order in which its components stand in the sentence.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count

from semiparse.grammars.clauses import Clause, Symbol, Word
from semiparse.grammars.lcfrs.rules import LCFRSRule


def ordered(name: str, order: tuple[int, ...]) -> Symbol:
    """The symbol for the nonterminal `name` with its components in `order`."""
    return Symbol((name, order), name, proper=True)


def to_clauses(rules: Sequence[LCFRSRule]) -> Iterator[Clause]:
    """A clause for each rule, and each order in which the components of its left side are wanted."""
    by_name = defaultdict(list)
    for index, rule in enumerate(rules):
        if rule.weight:
            by_name[rule.lhs].append((index, rule))
    agenda = [(name, tuple(range(len(found[0][1].components)))) for name, found in by_name.items()]
    seen = set(agenda)
    for name, order in agenda:
        for index, rule in by_name.get(name, ()):
            components = [rule.components[n] for n in order]
            parts = [part for component in components for part in component]
            children = [(child, tuple(own.index(p) for p in parts if p in own)) for child, own in rule.rhs]
            agenda += [child for child in dict.fromkeys(children) if child not in seen]
            seen.update(children)
            owner = {variable: n for n, (_, variables) in enumerate(rule.rhs) for variable in variables}
            numbered = [[p if isinstance(p, Word) else owner[p] for p in component] for component in components]
            yield Clause(ordered(name, order), [ordered(*child) for child in children], numbered, index)


def to_rule(clause: Clause, weight: float) -> LCFRSRule:
    """The rule of a clause, with the variables X1, X2, ... from left to right."""
    fresh = (f"X{number}" for number in count(1))
    variables: list[list[str]] = [[] for _ in clause.children]

    def named(part: int | Word) -> str | Word:
        if isinstance(part, Word):
            return part
        variables[part].append(next(fresh))
        return variables[part][-1]

    components = [[named(part) for part in component] for component in clause.components]
    return LCFRSRule(str(clause.head), components, list(zip(map(str, clause.children), variables)), weight)
