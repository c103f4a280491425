"""Synchronous rules of least rank (Zhang and Gildea 2007, section 2)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import Any

from ..errors import GrammarError
from ..grammars.scfg import SCFG, Link, SyncRule
from .permutations import permutation_tree


def factorize(grammar: SCFG) -> SCFG:
    """The equivalent SCFG of least rank. Its new nonterminals are hidden, so trees still show the user's rules."""
    if not isinstance(grammar, SCFG):
        raise GrammarError("factorize takes a synchronous grammar; binarize takes the others")
    taken = {
        name for r in grammar.rules for name in (*r.lhs, *(p.name for p in (*r.source, *r.target) if type(p) is Link))
    }
    fresh = (name for n in count(1) if (name := f"_{n}") not in taken)
    rules, helpers = [], list[SyncRule]()
    for rule in grammar.rules:
        rules.append(_factor(rule, fresh, helpers) if len(rule.permutation) > 2 else rule)
    hidden = {helper.lhs[0]: None for helper in helpers}
    glue = [*grammar.glue, *hidden] if grammar.glue else ()  # a helper's span is limited through its rule's
    return grammar._with([*rules, *helpers], display={**grammar.display, **hidden}, glue=glue)


def _factor(rule: SyncRule, fresh: Iterator[str], helpers: list[SyncRule]) -> SyncRule:
    """Give each inner node of the permutation tree a rule, which takes the words between its children too."""
    sides = rule.source, rule.target
    places = [{part.number: n for n, part in enumerate(side) if isinstance(part, Link)} for side in sides]
    # For each node and side: the first and last place that it covers, and the link that stands for it.
    covers: list[list[tuple[int, int, Any]]] = [
        [(at[number], at[number], side[at[number]]) for at, side in zip(places, sides)] for number in places[1]
    ]

    def fill(tape: int, children: list[int], position: int, last: int) -> list[Any]:
        parts: list[Any] = []
        for first, end, link in sorted(covers[child][tape] for child in children):
            parts += [*sides[tape][position:first], link]
            position = end + 1
        return [*parts, *sides[tape][position : last + 1]]

    *inner, (_, top) = permutation_tree(rule.permutation)._groups()
    for _, children in inner:
        link = Link(next(fresh), covers[children[0]][0][2].number)
        bounds = [(min(covers[c][t][0] for c in children), max(covers[c][t][1] for c in children)) for t in (0, 1)]
        helpers.append(SyncRule((link.name, link.name), fill(0, children, *bounds[0]), fill(1, children, *bounds[1])))
        covers.append([(*pair, link) for pair in bounds])
    return rule._replace(source=fill(0, top, 0, len(rule.source)), target=fill(1, top, 0, len(rule.target)))
