"""The transforms that users call. Each returns a new grammar that gives every sentence the weight it had."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ..deduction.elimination import factor, substitute
from ..deduction.hypergraph import components
from ..deduction.precision import evaluate
from ..errors import DivergenceError, GrammarError, InputError
from ..grammars.base import Grammar
from ..grammars.form import Form, Production, canonical, identity, shape_of
from ..grammars.scfg import SCFG
from ..grammars.tag import TAG
from ..semirings import Log, Probability
from ..semirings.base import Algebra, resolve
from . import binarize as binarization
from . import trim as trimming
from .distributions import Distributions
from .empties import split_empties
from .equations import log_masses, masses
from .export import export, rule_weights, whole_grammar
from .factorize import factorize
from .prefix import CUT, ERASED, WHOLE, cut
from .tag_trees import binarize_trees, prefix_trees

G = TypeVar("G", bound=Grammar)


def prefix(grammar: G, tapes: Iterable[int] | int | None = None, *, trim: bool = True) -> G:
    """The grammar whose sentence weights are `grammar`'s prefix weights, in every semiring.

    `tapes` says which tapes hold prefixes; by default all. `trim=False` keeps the useless rules of the construction.
    """
    whole: Any = whole_grammar(grammar)
    chosen = set(range(whole.tapes) if tapes is None else [tapes] if isinstance(tapes, int) else tapes)
    if not chosen <= set(range(whole.tapes)):
        raise InputError(f"the grammar's tapes are {list(range(whole.tapes))}, not {sorted(chosen)}")
    result: Any = whole
    if isinstance(whole, TAG) and chosen:
        result = reduce(prefix_trees(whole)) if trim else prefix_trees(whole)
    elif chosen:
        starts = product(*((CUT, ERASED) if tape in chosen else (WHOLE,) for tape in range(whole.tapes)))
        form = cut(whole._form, starts, mark_last=False, everything=not trim)
        form = trimming.trim(form) if trim else form
        result = export(form, rule_weights(form, whole), whole)
    return result


def reduce(grammar: G) -> G:
    """Only the rules that some complete derivation uses."""
    whole: Any = whole_grammar(grammar)
    used = {production.origin.rule for production in trimming.trim(whole._form).productions} - {-1}
    if used:
        return whole._with(whole.rules[index] for index in sorted(used))
    first = whole._sites.by_label[whole.start, False][0] if isinstance(whole, TAG) else None
    rule = whole.rules[first] if first is not None else next(r for r in whole.rules if r.lhs == whole.start)
    return whole._with([rule._replace(weight=0.0)])


def binarize(grammar: G) -> G:
    """Two children at most. An SCFG is factorised instead, since some of its rules have no binary form."""
    whole: Any = whole_grammar(grammar)
    if isinstance(whole, SCFG | TAG):
        return factorize(whole) if isinstance(whole, SCFG) else binarize_trees(whole)  # type: ignore[return-value]
    form = binarization.binarize(whole._form)
    return export(form, rule_weights(form, whole), whole)


def total_mass(grammar: Grammar, semiring: Algebra = Probability) -> Any:
    """The sum of the weights of all derivations."""
    whole = whole_grammar(grammar)
    root = whole._form.roots[None][0]
    return evaluate(resolve(semiring), False, lambda s: (masses(whole._form, whole.weights, s).item(root), 0))


def eliminate_empty_rules(grammar: Grammar) -> Any:
    """No empty rules, but for one from the start symbol. Derivations merge, so only sums of weights are kept.

    A TAG comes back as an LCFRS, since taking the wordless trees out of a TAG leaves no trees to write.
    """
    whole = _mergeable(grammar)
    whole = factorize(whole) if isinstance(whole, SCFG) else whole
    form = whole._form
    if not isinstance(whole, SCFG):  # k children that may be empty would give 2^k rules
        nullable = {
            p.head
            for p in trimming.productive(form.with_productions(p for p in form.productions if not p.words)).productions
        }
        form = binarization.binarize(form, lambda p: sum(child in nullable for child in p.children) > 3)
    form = split_empties(form, by_component=form.tapes == 1)
    empty = form.with_productions(p for p in form.productions if not any(p.layout))
    logs = log_masses(empty, whole.weights)
    productions, weights = [], []
    for production, weight in zip(form.productions, rule_weights(form, whole)):
        layout, present = canonical(production.layout)
        if present or production.words:
            productions.append(
                production._replace(children=tuple(production.children[n] for n in present), layout=layout)
            )
            weights.append(_scaled(weight, sum(logs[c] for n, c in enumerate(production.children) if n not in present)))
    roots = form.roots[None]
    result = form.with_productions(productions)
    if any(logs[root] > -math.inf for root in roots):  # a new start symbol, which no rule uses, takes the empty rule
        start = result.symbol("start")
        result.roots = {None: [start]}
        for root in roots:
            children, layout = (
                ((root,), identity((1,) * form.tapes)) if logs[root] == -math.inf else ((), (((),),) * form.tapes)
            )
            result.productions.append(Production(start, children, layout))
            weights.append(1.0 if children else _scaled(1.0, logs[root]))
    return export(result, weights, whole)


def eliminate_unit_rules(grammar: Grammar) -> Any:
    """No rule that only renames. As in `eliminate_empty_rules`, sums are kept, and a TAG becomes an LCFRS."""
    whole = _mergeable(grammar)
    form = trimming.trim(whole._form)
    units, others = [], defaultdict(list)
    for production, weight in zip(form.productions, rule_weights(form, whole)):
        if production.layout == identity(shape_of(production.layout)):
            units.append((production.head, production.children[0], math.log(weight)))
        else:
            others[production.head].append((production, weight))
    productions, weights = [], []
    for head, row in _closure(form, units).items():
        for symbol, log_weight in row.items():
            for production, weight in others[symbol]:
                productions.append(production._replace(head=head))
                weights.append(_scaled(weight, log_weight))
    return reduce(export(form.with_productions(productions), weights, whole))


def _closure(form: Form, units: list[tuple[int, int, float]]) -> dict[int, dict[int, float]]:
    """The paper's C-unit, in logs: for each symbol, the weight of reaching each other by unit rules alone."""
    ends = np.array([unit[:2] for unit in units], np.int64).reshape(-1, 2)
    labels = components(len(form.names), ends[:, 0], ends[:, 1]).tolist()
    members, leaving = defaultdict(list), defaultdict(list)
    for symbol, label in enumerate(labels):
        members[label].append(symbol)
    for unit in units:
        leaving[labels[unit[0]]].append(unit)
    closure: dict[int, dict[int, float]] = {}
    for label in sorted(members):
        number = {symbol: n for n, symbol in enumerate(members[label])}
        pivots = factor(number.values(), [(number[a], number[b], w) for a, b, w in leaving[label] if b in number], Log)
        columns: dict[int, list[float]] = defaultdict(([Log.zero] * len(number)).copy)
        for symbol, n in number.items():
            columns[symbol][n], closure[symbol] = Log.one, {}
        for head, child, weight in leaving[label]:
            for end, onward in closure[child].items():
                columns[end][number[head]] = Log.plus(columns[end][number[head]], Log.times(weight, onward))
        for end, column in columns.items():
            for symbol, total in zip(number, substitute(pivots, column, Log)):
                closure[symbol][end] = total
    return dict(sorted(closure.items()))


def _mergeable(grammar: Grammar) -> Grammar:
    whole = whole_grammar(grammar)
    if whole.unknown == "earleyx":
        raise GrammarError(
            'merging rules would change what the "earleyx" model gives unknown words; load with unknown="none"'
        )
    return whole


def _scaled(weight: float, log_factor: float) -> float:
    if log_factor == math.inf:
        raise DivergenceError("a cycle of empty or unit rules diverges, and a rule cannot have an infinite weight")
    if not log_factor:
        return weight
    total = math.log(weight) + log_factor
    if not math.log(sys.float_info.min) < total < math.log(sys.float_info.max):
        raise GrammarError(f"a rule would weigh e^{total:.6g}, which does not fit a float")
    return weight * math.exp(log_factor) if abs(log_factor) < 700 else math.exp(total)


def normalize(grammar: G) -> G:
    """Divide each weight by the sum for its left side, or for a TAG its site. This changes the sentences' weights."""
    whole: Any = whole_grammar(grammar)
    return whole.with_weights(Distributions(whole).normalized(np.array(whole.weights)).tolist())
