"""Samples from a whole grammar. With no input there is no chart to follow, so they are drawn from its own rules."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, repeat

import numpy as np

from semiparse.grammars.base import shared_form
from semiparse.grammars.clauses import Step
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.parsing.derivation import Derivation

_REMEMBERED, _BATCH = 2**16, 1024


def generated(prepared: PreparedGrammar, random: np.random.Generator) -> Iterator[Derivation]:
    """An endless stream of derivations in proportion to their weight, whose sum must be finite and not zero."""
    grammar, form, logs = prepared.grammar, shared_form(prepared.grammar), [*prepared.weights.logs.tolist(), 0.0]
    masses, by_head, (root,) = prepared.log_masses.tolist(), form.by_head(), form.roots[None]
    choices: list[tuple[list[float], list[tuple[int, tuple[int, ...]]]] | None] = [None] * len(by_head)

    def choice_of(symbol: int) -> tuple[list[float], list[tuple[int, tuple[int, ...]]]]:
        """Where each production's share of the unit interval ends; and its number and its children, last first."""
        factors = ((p, [logs[p.origin.rule], *(masses[child] for child in p.children)]) for p in by_head[symbol])
        live = [(production, sum(terms)) for production, terms in factors if -math.inf not in terms]
        sums = np.cumsum([math.exp(log - masses[symbol]) for _, log in live])
        found = choices[symbol] = (
            (sums[:-1] / sums[-1]).tolist(),
            [(p.origin.source, p.children[::-1]) for p, _ in live],
        )
        return found

    @lru_cache(maxsize=_REMEMBERED)  # short derivations come again and again
    def derivation(numbers: tuple[int, ...]) -> Derivation:
        done: list[Step] = []
        for number in reversed(numbers):
            rule, note, rank = fields[number]
            children = done[: -rank - 1 : -1]
            done[len(done) - rank :] = [tuple.__new__(Step, (rule, note, children, number))]
        trees, history = grammar.read_trees(done[0])
        rules = [rule for number in numbers if (rule := fields[number][0]) >= 0]
        logprob = math.fsum(map(logs.__getitem__, rules))
        return Derivation(logprob, tuple(trees), history or trees[0], tuple(map(grammar.rules.__getitem__, rules)))

    fields = [(p.origin.rule, p.origin.note, len(p.children)) for p in form.productions]
    uniform = chain.from_iterable(random.random(size).tolist() for size in repeat(_BATCH))
    most = prepared.options.limits.max_sample_size
    while True:
        numbers, pending = [], [root]
        for _, point in zip(range(most), uniform):
            symbol = pending.pop()
            ends, productions = choices[symbol] or choice_of(symbol)
            number, children = productions[bisect_right(ends, point)]
            numbers.append(number)
            pending += children
            if not pending:
                break
        else:
            prepared.options.limits.check("max_sample_size", most + 1, "the size of a sampled derivation")
        yield derivation(tuple(numbers))
