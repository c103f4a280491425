"""A refined grammar as a coarse one, with a block of weights for each coarse rule."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from semiparse.errors import GrammarError
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.lowering.frequencies import rule_uses
from semiparse.parsing.latent.forests import Blocks

_STATE = re.compile(r"(.+)~([0-9]+)\.[0-9]+")


def state_name(symbol: str, grammar: int, state: int) -> str:
    """The nonterminal for one state of a coarse symbol, in one grammar of a mixture."""
    return f"{symbol}~{grammar}.{state}"


def coarse_symbol(name: str, grammar: Grammar) -> tuple[str, int]:
    """What a nonterminal refines, and the grammar of a mixture that it belongs to, or -1 for all."""
    found = _STATE.fullmatch(name)
    return (found[1], int(found[2])) if found else (grammar.display.get(name) or name, -1)


class Projection:
    """`coarse` has a rule for each block, which weighs what its refinements do on average (Petrov and Klein 2007)."""

    def __init__(self, grammar: Grammar):
        numbers, words = {grammar.start: 0}, dict[Word, int]()
        try:
            rows = [
                (numbers.setdefault(lhs, len(numbers)), -1, -1, words.setdefault(rhs[0], len(words)))
                if len(rhs) == 1 and type(rhs[0]) is Word
                else (*[numbers.setdefault(s + "", len(numbers)) for s in (lhs, *rhs)], *[-1] * (3 - len(rhs)))
                for lhs, rhs, _ in grammar.rules
            ]
            rules, weights = np.array(rows), np.array(grammar.weights)
        except (TypeError, ValueError):
            rules = np.zeros((0, 0), int)
        if grammar.tapes > 1 or rules.shape[1:] != (4,) or ((rules[:, 1] < 0) & (rules[:, 3] < 0)).any():
            raise GrammarError("max-rule decoding needs a CFG whose rules have one word, or one or two nonterminals")
        rules, weights = rules[weights > 0], weights[weights > 0]
        symbols, display, seen = dict[str, int](), dict[str, str | None](), defaultdict[tuple[str, int], int](int)
        fields = []
        for name in numbers:
            symbol, part = coarse_symbol(name, grammar)
            fields.append((symbols.setdefault(symbol, len(symbols)), part, seen[symbol, part]))
            seen[symbol, part] += 1
            display[symbol] = grammar.display.get(name, symbol)
        symbol_of, part_of, state_of = np.array([*fields, (-1, -1, -1)]).T
        keys = np.column_stack([symbol_of[rules[:, :3]], rules[:, 3]])
        shape = (*[len(symbols) + 1] * 3, len(words) + 1)
        _, firsts, blocks = np.unique(np.ravel_multi_index(tuple(keys.T + 1), shape), True, True)
        self.rules = keys[firsts]
        """For each rule of `coarse`: its head, its two children and its word, with -1 for none."""
        uses = np.bincount(blocks, rule_uses(rules[:, 0], rules[:, 1:3], weights, len(numbers), [0]))
        shares = uses / np.bincount(self.rules[:, 0], uses)[self.rules[:, 0]]
        names, texts = list(symbols), list(words)
        sides = [
            (names[h], [texts[w]] if w >= 0 else [names[c] for c in children if c >= 0])
            for h, *children, w in self.rules.tolist()
        ]
        self.coarse = grammar.with_rules(
            [(*side, share) for side, share in zip(sides, shares.tolist())], start=names[0], display=display
        )
        parts = part_of[rules[:, :3]].max(axis=1)
        self.grammars = [
            _summed(np.column_stack([blocks[own], state_of[rules[own, :3]]]), weights[own])
            for part in np.unique(parts[parts >= 0]).tolist() or [-1]
            for own in [np.flatnonzero((parts == part) | (parts < 0))]
        ]


def _summed(rows: np.ndarray, weights: np.ndarray) -> Blocks:
    """Equal rules become one."""
    _, firsts, same = np.unique(np.ravel_multi_index(tuple(rows.T + 1), tuple(rows.max(axis=0) + 2)), True, True)
    return Blocks(rows[firsts], np.bincount(same, weights))
