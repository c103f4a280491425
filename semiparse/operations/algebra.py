"""Union, concatenation, star, reversal, projection, renormalisation and Chomsky normal form."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from semiparse.errors import DivergenceError, GrammarError, NoParseError
from semiparse.grammars.base import Grammar, shared_form, whole_grammar
from semiparse.grammars.builtin import builtin_formalisms
from semiparse.grammars.cfg import CFG
from semiparse.grammars.form import Form, Layout, Name, Production, words_of
from semiparse.operations.building import Builder, check_tape
from semiparse.transforms import tapes
from semiparse.transforms.eliminations import eliminate_empty_rules, eliminate_unit_rules
from semiparse.transforms.export import rule_weights, scaled
from semiparse.transforms.masses import log_masses
from semiparse.transforms.rewriting import binarize
from semiparse.transforms.trim import trim, why_barren


def _copy(
    form: Form, weights: list[float], builder: Builder, rename: Callable[[Name], Name] = lambda name: name
) -> int:
    """Add all productions of a form, with symbols of their own, and return its start symbol."""
    first = len(builder.form.names)
    builder.form.names += map(rename, form.names)
    for production, weight in zip(form.productions, weights):
        builder.add(
            production._replace(head=first + production.head, children=tuple(first + c for c in production.children)),
            weight,
        )
    builder.form.roots[None] = [first + form.roots[None][0]]
    return builder.form.roots[None][0]


def _in_a_row(count: int, tapes: int) -> Layout:
    return ((tuple(range(count)),),) * tapes


def _joined(grammars: tuple[Grammar, ...], rows: Callable[..., list[tuple[int, ...]]]) -> Grammar:
    """Return the grammars under a new start. `rows` gives its right sides, from itself and then their starts."""
    first, *others = wholes = list(map(whole_grammar, grammars))
    for other in others:
        if (first.tapes, first.reads_text) != (other.tapes, other.reads_text):
            raise GrammarError("the two grammars must have as many tapes, and both read words or both read text")
        if (first.unknown or other.unknown) and (
            first.unknown != other.unknown or words_of(shared_form(first)) != words_of(shared_form(other))
        ):
            raise GrammarError(
                'a word that only one grammar has would no longer be unknown to the other; load with unknown="none"'
            )
    builder, display, roots = Builder(first.tapes), dict(first.display), []
    labels = {label for name in shared_form(first).names for label in name.label or ()}
    for grammar in wholes:
        renamed = {}
        for label in {label for name in shared_form(grammar).names for label in name.label or ()}:
            # A name that the two show differently must be two names.
            renamed[label], shown = label, grammar.display.get(label, label)
            while renamed[label] in labels and display.get(renamed[label], renamed[label]) != shown:
                renamed[label] += "_"
            labels.add(renamed[label])
            display |= {renamed[label]: shown} if shown != renamed[label] else {}
        form = shared_form(grammar)
        roots.append(_copy(form, rule_weights(form, grammar), builder, partial(_renamed, renamed)))
    builder.form.roots[None] = [start := builder.form.symbol("start")]
    for row in rows(start, *roots):
        builder.add(Production(start, row, _in_a_row(len(row), first.tapes)), 1.0)
    glue = frozenset().union(*(grammar.glue for grammar in wholes))
    return builder.grammar(
        first.with_rules(first.rules, display=display, **{"glue": glue} if glue and "glue" in first.settings() else {})
    )


def _renamed(labels: dict[str, str], name: Name) -> Name:
    return name._replace(label=name.label and tuple(labels[label] for label in name.label))


def union(first: Grammar, second: Grammar) -> Any:
    """Return the grammar in which a sentence weighs the sum of its two weights."""
    return _joined((first, second), lambda _, a, b: [(a,), (b,)])


def concatenate(first: Grammar, second: Grammar) -> Any:
    """Return the grammar of a sentence of the first followed by one of the second, on each tape."""
    return _joined((first, second), lambda _, a, b: [(a, b)])


def star(grammar: Grammar) -> Any:
    """Return the grammar of any number of sentences in a row, none included."""
    return _joined((grammar,), lambda start, root: [(), (start, root)])


def reverse(grammar: Grammar) -> Any:
    """Return the grammar of the sentences read backwards, on each tape."""
    whole = whole_grammar(grammar)
    if whole.reads_text:
        raise GrammarError("the terminals of a grammar for text are bytes, which backwards are no UTF-8")
    form, builder = shared_form(whole), Builder(whole.tapes)
    for tape in range(whole.tapes):
        form = tapes.mirror(form, tape)
    _copy(form, rule_weights(form, whole), builder)
    return builder.grammar(whole)


def project(grammar: Grammar, tape: int) -> Any:
    """Return the grammar of one tape, in which a sentence weighs the sum over all that the other tape can hold."""
    check_tape(grammar, tape)
    if (whole := whole_grammar(grammar)).tapes == 1:
        return whole
    form, builder = tapes.project(shared_form(whole), tape), Builder(1)
    _copy(
        form, rule_weights(form, whole), builder, lambda name: Name(name.label and (name.label[tape],), (), name.proper)
    )
    like = CFG([("S", [], 1.0)], display=whole.display)
    return builder.grammar(like, builtin_formalisms(like))


def renormalize(grammar: Grammar) -> Any:
    """Return the proper and consistent grammar in which each derivation has its share of the total mass (Chi 1999)."""
    whole = whole_grammar(grammar)
    if barren := why_barren(shared_form(whole)):
        raise NoParseError(f"the total mass is 0: {barren}")
    form, builder = trim(shared_form(whole)), Builder(whole.tapes)
    logs = log_masses(form, whole.weights).tolist()
    if infinite := [name.label[0] for name, log in zip(form.names, logs) if log == math.inf and name.label]:
        raise DivergenceError(
            f"the total mass is infinite, as is that of {', '.join(list(dict.fromkeys(infinite))[:5])}"
        )
    if math.inf in logs:
        raise DivergenceError("the total mass is infinite; `semiparse check` shows where")
    shares = [
        scaled(weight, math.fsum(logs[child] for child in production.children) - logs[production.head])
        for production, weight in zip(form.productions, rule_weights(form, whole))
    ]
    _copy(form, shares, builder)
    return builder.grammar(whole)


def cnf(grammar: Grammar) -> Any:
    """Return the context-free grammar in Chomsky normal form: each rule has two nonterminals, or one word.

    Only the start symbol may have an empty rule. Derivations merge, so only the sums of their weights are kept.
    """
    if (form := shared_form(whole_grammar(grammar))).tapes > 1 or form.has_gaps[0]:
        raise GrammarError("only a context-free grammar has a Chomsky normal form; this one has two tapes, or gaps")
    return binarize(eliminate_unit_rules(eliminate_empty_rules(binarize(grammar))))
