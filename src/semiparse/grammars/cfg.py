"""Context-free grammars, parsed by CKY."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..trees import bottom_up
from .base import Grammar, Reading, Word, checked_name, checked_sequence, single
from .form import WORD, Form, Layout, Name, Step

SPEC = """
span word(W, I:K).
span phrase(A, I:K).

phrase(A, I, K) += lexical(A, W) * word(W, I, K).
phrase(A, I, K) += unary(A, B) * phrase(B, I, K).
phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).

goal += start(S) * phrase(S, 0, N) * length(N).
goal += start(S) * empty(S) * length(0).
"""


class Rule(NamedTuple):
    """`Rule("NP", [Word("the"), "N"], 0.7)`."""

    lhs: str
    rhs: Sequence[str | Word]
    weight: float = 1.0


class CFG(Grammar):
    """`CFG(rules, start=None)`; the start symbol defaults to the first rule's left side."""

    _spec = SPEC
    rules: tuple[Rule, ...]

    def _checked(self, rule: Any) -> Rule:
        rule = rule if type(rule) is Rule else Rule(*rule)
        rhs = checked_sequence(rule.rhs, str)
        checked_name(rule.lhs)
        return rule if rhs == rule.rhs else Rule(rule.lhs, rhs, rule.weight)

    def _lower(self) -> Form:
        form = Form(tapes=1)
        numbers, layouts = form.numbers, dict[tuple[int, ...], Layout]()

        def symbol(name: str) -> int:
            return numbers[name] if name in numbers else form.symbol(name, Name((name,), proper=True))

        form.roots[None] = [symbol(self.start)]
        for index, (lhs, rhs, weight) in enumerate(self.rules):
            if not weight:
                continue
            children: list[int] = []
            words, pattern = [], []
            for part in rhs:
                if isinstance(part, str):
                    pattern.append(len(children))
                    children.append(symbol(part))
                else:
                    pattern.append(WORD)
                    words.append(part.text)
            key = tuple(pattern)
            layout = layouts.get(key) or layouts.setdefault(key, ((key,),))
            form.add(symbol(lhs), tuple(children), layout, tuple(words), index, index)
        return form

    def _read(self, derivation: Step) -> Reading:
        def build(step: Step, below: list[list[Any]]) -> list[Any]:
            rule, subtrees = self.rules[step.step], iter(below)
            nodes = [node for part in rule.rhs for node in (next(subtrees) if isinstance(part, str) else part)]
            return self._shown(rule.lhs, nodes)

        tree = single(self.start, bottom_up(derivation, lambda step: step.children, build))
        return Reading((tree,), tree)

    @staticmethod
    def _rule_from(head: Any, children: list[Any], layout: Any, words: Sequence[Any], weight: float) -> Rule:
        rest = iter(words)
        return Rule(head[0], tuple(Word(next(rest)) if t == WORD else children[t][0] for t in layout[0][0]), weight)
