"""Find a transitive closure among the rules, and write them without its recursion.

`path(X, Z) += path(X, Y) * edge(Y, Z).` lets every item depend on itself, so its rule instances could only be solved as
equations. Given the paths between all pairs of nodes as facts, the rule needs no recursion.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import NamedTuple

from semiparse.deduction.analysis.rewriting import with_rules
from semiparse.deduction.language.spec import Atom, Rule, Spec

PATHS = "all paths"
"""The relation of facts that holds the sum over the paths of one edge or more."""
_SEEDS = "seeds of all paths"


class Closing(NamedTuple):
    """A spec in which `PATHS`, the closure of the facts `edges`, stands in for a recursive rule."""

    spec: Spec
    edges: str
    seeds: tuple[str, ...]
    """The relations of facts from which the recursion starts."""


@lru_cache(maxsize=256)
def closing_of(spec: Spec, idempotent: bool) -> Closing | None:
    """Return how a transitive closure in the spec can be taken out; None if it has none."""
    if PATHS in spec.arities:
        return None
    closings = (_closing_at(spec, rule, idempotent) for rule in spec.rules if _composes(rule))
    return next(filter(None, closings), None)


def extended_step(spec: Spec) -> Rule | None:
    """Return a rule that would extend paths by an edge, but for a further factor or condition; None if none does."""
    for rule in spec.rules:
        paths = [atom for atom in rule.body if atom.relation == rule.head.relation]
        tables = [atom for atom in rule.body if atom.relation not in spec.derived]
        plain = (rule._replace(body=pair, conditions=(), needs=()) for pair in product(paths, tables))
        if not _composes(rule) and any(map(_composes, plain)):
            return rule
    return None


def _closing_at(spec: Spec, step: Rule, idempotent: bool) -> Closing | None:
    """Return the spec without the recursion in `step`, if that rule extends paths that start from facts."""
    name = step.head.relation
    read = [atom.relation for atom in step.body]
    seeds = [rule for rule in spec.rules if rule.head.relation == name and rule is not step]
    if name not in read or not seeds or name in spec.weightless or name in spec.declarations:
        return None
    if any(len(seed.antecedents) != 1 or seed.antecedents[0].relation in spec.derived for seed in seeds):
        return None
    copied = seeds[0].body[0].relation if len(seeds) == 1 and _copies(seeds[0]) else None
    if read == [name, name]:
        # Joining two paths finds each path in many ways, which only a maximum does not count.
        edges = copied if idempotent else None
    else:
        edges = next(relation for relation in read if relation != name)
    if edges is None or edges in spec.derived:
        return None
    if edges == copied:
        # path(X, Y) += all paths(X, Y).
        new = [seeds[0]._replace(body=(Atom(PATHS, seeds[0].head.args),))]
    else:
        # A path is a seed, or: path(X, Z) += seeds(X, Y) * all paths(Y, Z).
        renamed = [seed._replace(head=Atom(_SEEDS, seed.head.args)) for seed in seeds]
        body = tuple(Atom(_SEEDS if atom.relation == name else PATHS, atom.args) for atom in step.body)
        new = [*seeds, *renamed, step._replace(body=body)]
    others = [rule for rule in spec.rules if rule.head.relation != name]
    return Closing(with_rules(spec, [*new, *others]), edges, tuple(seed.antecedents[0].relation for seed in seeds))


def _variables(atom: Atom) -> list[str | None]:
    return [arg.variable for arg in atom.args]


def _composes(rule: Rule) -> bool:
    """Return whether a rule is `a(X, Z) += b(X, Y) * c(Y, Z).`, with its factors in either order."""
    if rule.conditions or rule.needs or [len(atom.args) for atom in (rule.head, *rule.body)] != [2, 2, 2]:
        return False
    x, z = _variables(rule.head)
    first, second = map(_variables, rule.body)
    for (start, y), (middle, end) in ((first, second), (second, first)):
        if (start, middle, end) == (x, y, z) and len({x, y, z} - {None}) == 3:
            return True
    return False


def _copies(rule: Rule) -> bool:
    """Return whether a rule is `a(X, Y) += b(X, Y).`"""
    is_plain = not rule.conditions and not rule.needs and len({*_variables(rule.head)} - {None}) == 2
    return is_plain and rule.body[0].args == rule.head.args
