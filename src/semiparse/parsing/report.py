"""A grammar's size and health."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..deduction.hypergraph import components
from ..grammars.base import Grammar
from ..grammars.form import WORD, Form, Production, tokens
from ..transforms.binarize import binarize
from ..transforms.empties import split_empties
from ..transforms.equations import log_masses
from ..transforms.export import whole_grammar
from ..transforms.trim import productive, trim
from .parser import Parser


@dataclass(frozen=True)
class Report:
    formalism: str
    rules: int
    nonterminals: int
    words: int
    rank: int
    complexity: str
    unproductive: tuple[str, ...]
    """Nonterminals that derive nothing."""
    unreachable: tuple[str, ...]
    """Those that derive something, but are in no derivation from the start."""
    useless_rules: int
    improper: dict[str, float]
    """The left sides, or a TAG's sites, whose weights do not sum to 1, each with its sum."""
    log_mass: float
    infinite_mass: tuple[tuple[str, ...], ...]
    """The recursive groups of nonterminals in which the total mass diverges."""
    divergent_cycles: tuple[tuple[str, ...], ...]
    """The cycles of unit and empty rules that give even a single sentence infinite weight."""

    @property
    def mass(self) -> float:
        return math.exp(self.log_mass) if self.log_mass < 709 else math.inf


def check(grammar: Grammar) -> Report:
    grammar = whole_grammar(grammar)
    form, useful = grammar._form, trim(grammar._form)
    everything = _labels(form, range(len(form.names)))
    alive, used = (_labels(form, {p.head for p in part.productions}) for part in (productive(form), useful))
    return Report(
        type(grammar).__name__,
        len(grammar.rules),
        len(everything),
        len({word for production in form.productions for word in production.words}),
        grammar.rank,
        Parser(grammar).complexity,
        tuple(sorted({*everything} - {*alive})),
        tuple(sorted({*alive} - {*used})),
        len(grammar.rules) - len({production.origin.rule for production in useful.productions} - {-1}),
        {name: total for name, total in grammar._totals().items() if not math.isclose(total, 1, rel_tol=1e-6)},
        float(log_masses(useful, grammar.weights)[form.roots[None][0]]),
        _divergent(useful, grammar),
        _divergent(_cycles_alone(useful), grammar),
    )


def _labels(form: Form, symbols: Any) -> tuple[str, ...]:
    return tuple(sorted({"/".join(dict.fromkeys(label)) for s in symbols if (label := form.names[s].label)}))


def _cycles_alone(form: Form) -> Form:
    """Keep the productions that add no word to their one child with words, and make the others leaves."""
    form = split_empties(binarize(form))
    return form.with_productions(
        p if len({*tokens(p.layout)} - {WORD}) < 2 else Production(p.head, (), p.layout) for p in form.productions
    )


def _divergent(form: Form, grammar: Grammar) -> tuple[tuple[str, ...], ...]:
    """The components of infinite mass that do not just inherit it."""
    infinite = log_masses(form, grammar.weights) == math.inf
    edges = np.array([(p.head, child) for p in form.productions for child in p.children], np.int64).reshape(-1, 2)
    labels = components(len(form.names), edges[:, 0], edges[:, 1])
    heirs = set(labels[edges[infinite[edges[:, 1]] & (labels[edges[:, 0]] != labels[edges[:, 1]]), 0]].tolist())
    groups = defaultdict(list)
    for symbol in np.flatnonzero(infinite).tolist():
        if labels[symbol] not in heirs:
            groups[labels[symbol]].append(symbol)
    return tuple(sorted({_labels(form, group) or ("adjunction",) for group in groups.values()}))
