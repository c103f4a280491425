"""From the shared form back to the user's formalism."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..errors import GrammarError
from ..grammars.base import Grammar
from ..grammars.form import Form, Production, identity
from ..grammars.lcfrs import LCFRS
from ..grammars.scfg import SCFG
from ..grammars.tag import TAG


def whole_grammar(grammar: Any) -> Grammar:
    if not isinstance(grammar, Grammar):
        raise GrammarError(f"expected a grammar, as sp.load returns, not {type(grammar).__name__}")
    return grammar._for_input([None] * grammar.tapes)


def rule_weights(form: Form, grammar: Grammar) -> list[float]:
    return [grammar.weights[p.origin.rule] if p.origin.rule >= 0 else 1.0 for p in form.productions]


def as_lcfrs(grammar: Grammar) -> Any:
    return export(grammar._form, rule_weights(grammar._form, grammar), grammar, lcfrs=True)


def export(form: Form, weights: Sequence[float], source: Grammar, lcfrs: bool = False) -> Any:
    """A grammar of `source`'s class, with a rule for each production. What was a TAG becomes an LCFRS."""
    formalism = LCFRS if lcfrs or isinstance(source, TAG) else type(source)
    roots = [root for group in form.roots.values() for root in group]
    form = form.with_productions(form.productions)
    weighted = list(zip(form.productions, weights))
    if len(roots) == 1:
        start = roots[0]
    else:
        start = form.symbol("start")
        weighted[:0] = [(Production(start, (root,), identity((1,) * form.tapes)), 1.0) for root in roots]
    if not any(production.head == start for production, _ in weighted):  # an empty language still needs its start
        weighted.insert(0, (Production(start, (), (((),),) * form.tapes), 0.0))
    names = _names(form, sorted({symbol for p, _ in weighted for symbol in (p.head, *p.children)}))
    rules = [
        formalism._rule_from(names[p.head], [names[child] for child in p.children], p.layout, p.words, weight)
        for p, weight in weighted
    ]
    display: dict[str, str | None] = {}
    for symbol, name in names.items():
        for text, label in zip(name, form.names[symbol].label or [None] * form.tapes):
            shown = None if label is None else source.display.get(label, label)
            if shown != text and not any(form.names[symbol].marks):
                display[text] = shown
    settings: dict[str, Any] = {"display": display, "unknown": source.unknown}
    if isinstance(source, SCFG) and source.glue:
        settings["glue"] = [n for s, n in names.items() if form.names[s].label in (None, *source.glue)]
    return formalism(rules, names[start] if form.tapes > 1 else names[start][0], **settings)


def _names(form: Form, symbols: list[int]) -> dict[int, tuple[str, ...]]:
    """Distinct names; the user's own have first claim."""
    names: dict[int, tuple[str, ...]] = {}
    taken: set[tuple[str, ...]] = set()
    labels = {label for name in form.names for label in name.label or ()}
    for symbol in sorted(symbols, key=lambda s: form.names[s].label is None or any(form.names[s].marks)):
        label, marks, _ = form.names[symbol]
        parts = zip(label or [f"_{symbol}"] * form.tapes, marks or [""] * form.tapes)
        name = tuple(text + mark for text, mark in parts)
        while name in taken or any(new != old and new in labels for new, old in zip(name, label or [""] * form.tapes)):
            name = tuple(f"{text}_{symbol}" for text in name)
        names[symbol] = name
        taken.add(name)
    return names
