"""A grammar of any formalism, with the symbols that trees show alike made one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from semiparse.grammars.base import Grammar, shared_form
from semiparse.grammars.clauses import Clause, Components, Symbol, Word
from semiparse.grammars.form import WORD, Production, shape_of
from semiparse.lowering.frequencies import rule_uses
from semiparse.parsing.latent.projection import coarse_symbol


class _Merged(NamedTuple):
    """A coarse rule."""

    clause: Clause
    weight: float


class _Coarse(Grammar):
    """A grammar whose rules are clauses."""

    def check_start(self, start: Symbol) -> Symbol:
        return start

    def lower(self) -> Iterator[Clause]:
        return (rule.clause._replace(rule=number) for number, rule in enumerate(self.rules))


class _CoarsePair(_Coarse):
    """The same over two tapes."""

    tapes = 2

    def __init__(self, rules: list[_Merged], start: Symbol, glue: frozenset[tuple[str, str]]):
        self.glue = glue
        super().__init__(rules, start)


def coarse_label(label: tuple[str, ...], grammar: Grammar) -> tuple[str, ...]:
    """What a label becomes. Glue stays apart, as `max_span` does not limit it."""
    return label if label in grammar.glue else tuple(coarse_symbol(name, grammar)[0] for name in label)


def coarsened(grammar: Grammar) -> Grammar | None:
    """A proper grammar with a derivation for each of this one's, over the same spans; None if this one has no rule."""
    form = shared_form(grammar)
    if not (productions := form.productions):
        return None
    shapes, symbols = {p.head: shape_of(p.layout) for p in productions}, []
    for number, (label, *_) in enumerate(form.names):
        label = label and coarse_label(label, grammar)
        shown = (label[0] if len(label) == 1 else (label[0], label[1])) if label else None
        symbols.append(Symbol((label, shapes[number]) if label and number in shapes else number, shown))
    rank = max(len(p.children) for p in productions)
    children = np.array([(*p.children, *[-1] * (rank - len(p.children))) for p in productions], np.int64)
    weights = np.append(grammar.weights, 1.0)[[p.origin.rule for p in productions]]
    uses = rule_uses(np.array([p.head for p in productions]), children, weights, len(symbols), form.roots[None])
    merged, totals = defaultdict[Clause, float](float), defaultdict[object, float](float)
    for production, count in zip(productions, uses.tolist()):
        source, *target = _components(production)
        head, below = symbols[production.head], tuple(symbols[child] for child in production.children)
        merged[Clause(head, below, source, target=target[0] if target else ())] += count
        totals[head] += count
    rules, start = [_Merged(c, count / totals[c.head]) for c, count in merged.items()], symbols[form.roots[None][0]]
    return _CoarsePair(rules, start, grammar.glue) if form.tapes > 1 else _Coarse(rules, start, unknown=grammar.unknown)


def _components(production: Production) -> list[Components]:
    words = (Word(str(word)) for word in production.words)
    return [tuple(tuple(next(words) if n == WORD else n for n in part) for part in tape) for tape in production.layout]
