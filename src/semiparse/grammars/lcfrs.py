"""Linear context-free rewriting systems (Vijay-Shanker, Weir and Joshi 1987), where a phrase may have gaps."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import GrammarError
from ..trees import Leaf, bottom_up
from . import tag
from .base import Grammar, Reading, RuleError, Word, checked_name, checked_sequence, single
from .form import WORD, Form, Name, Step

SPEC = (
    tag.SPEC
    + """
% TAG has the rules in which two phrases nest. With these, in which they cross, every rule of one gap is covered.
phrase(A, I, M) += interleaved(A, B, C) * gapped(B, I, J, K, L) * gapped(C, J, K, L, M).
gapped(A, I, J, K, L) += crossed(A, B, C) * gapped(B, I, P, K, Q) * gapped(C, P, J, Q, L).
gapped(A, I, J, K, L) += crossed_left(A, B, C) * gapped(B, I, P, Q, J) * gapped(C, P, Q, K, L).
gapped(A, I, J, K, L) += crossed_right(A, B, C) * gapped(B, I, J, P, Q) * gapped(C, K, P, Q, L).
"""
)


class LCFRSRule(NamedTuple):
    """`A('a' X1, X2) -> B(X1, X2)` is `LCFRSRule("A", [[Word("a"), "X1"], ["X2"]], [("B", ["X1", "X2"])])`."""

    lhs: str
    components: Sequence[Sequence[str | Word]]
    rhs: Sequence[tuple[str, Sequence[str]]] = ()
    weight: float = 1.0


class LCFRS(Grammar):
    """`LCFRS(rules, start=None)`. Each variable stands once on each side of its rule."""

    _spec = SPEC
    rules: tuple[LCFRSRule, ...]

    def _checked(self, rule: Any) -> LCFRSRule:
        lhs, components, rhs, weight = LCFRSRule(*rule)
        components = tuple(checked_sequence(component, str) for component in components)
        rhs = tuple((checked_name(name), tuple(map(checked_name, variables))) for name, variables in rhs)
        left = Counter(part for component in components for part in component if isinstance(part, str))
        right = Counter(variable for _, variables in rhs for variable in variables)
        for variable in (*left, *right):
            if left[variable] != 1 or right[variable] != 1:
                raise GrammarError(f"the variable {variable} must stand exactly once on each side; a word needs quotes")
        if not components or not all(variables for _, variables in rhs):
            raise GrammarError("a nonterminal needs a component; write '' for an empty one")
        return LCFRSRule(checked_name(lhs), components, rhs, weight)

    def _checked_start(self, start: Any) -> Any:
        start = super()._checked_start(start)
        fan_outs = {start: 1}
        for index, rule in enumerate(self.rules):
            for name, parts in ((rule.lhs, rule.components), *rule.rhs):
                if fan_outs.setdefault(name, len(parts)) != len(parts):
                    other = "as the start symbol" if name == start else "before"
                    raise RuleError(f"{name} has {len(parts)} components here and {fan_outs[name]} {other}", index)
        return start

    def _lower(self) -> Form:
        """A symbol is a nonterminal with the order in which its components stand in the sentence."""
        form = Form(tapes=1)
        rules = defaultdict(list)
        for index, rule in enumerate(self.rules):
            if rule.weight:
                rules[rule.lhs].append((index, rule))
        pending: list[tuple[str, tuple[int, ...]]] = []

        def symbol(name: str, order: tuple[int, ...]) -> int:
            if (name, order) not in form.numbers:
                pending.append((name, order))
            return form.symbol((name, order), Name((name,), proper=True))

        form.roots[None] = [symbol(self.start, (0,))]
        for name, found in rules.items():
            symbol(name, tuple(range(len(found[0][1].components))))
        for name, order in pending:
            for index, rule in rules.get(name, ()):
                owner = {variable: n for n, (_, variables) in enumerate(rule.rhs) for variable in variables}
                components = [rule.components[n] for n in order]
                parts = [part for component in components for part in component]
                children = tuple(symbol(b, tuple(vs.index(p) for p in parts if p in vs)) for b, vs in rule.rhs)
                layout = (tuple(tuple(owner.get(part, WORD) for part in c) for c in components),)  # type: ignore[arg-type]
                words = tuple(part.text for part in parts if isinstance(part, Word))
                form.add(symbol(name, order), children, layout, words, index, index)
        return form

    def _read(self, derivation: Step) -> Reading:
        def build(step: Step, below: list[Any]) -> tuple[list[Any], list[list[Leaf]]]:
            rule = self.rules[step.step]
            owner = {v: (n, k) for n, (_, variables) in enumerate(rule.rhs) for k, v in enumerate(variables)}
            nodes, seen, strings = [], set(), []
            for component in rule.components:
                string = []
                for part in component:
                    if isinstance(part, Word):
                        nodes.append(Leaf(part.text))
                        string.append(nodes[-1])
                    else:
                        child, which = owner[part]
                        nodes += [] if child in seen else below[child][0]
                        seen.add(child)
                        string += below[child][1][which]
                strings.append(string)
            return self._shown(rule.lhs, nodes), strings

        nodes, (sentence,) = bottom_up(derivation, lambda step: step.children, build)
        for position, leaf in enumerate(sentence):
            leaf.position = position
        tree = single(self.start, nodes)
        return Reading((tree,), tree)

    @staticmethod
    def _rule_from(head: Any, children: list[Any], layout: Any, words: Sequence[Any], weight: float) -> LCFRSRule:
        rest, numbers = iter(words), iter(range(1, 10**9))
        variables: list[list[str]] = [[] for _ in children]

        def part(token: int) -> str | Word:
            if token == WORD:
                return Word(next(rest))
            variables[token].append(f"X{next(numbers)}")
            return variables[token][-1]

        components = [[part(token) for token in component] for component in layout[0]]
        return LCFRSRule(head[0], components, [(child[0], vs) for child, vs in zip(children, variables)], weight)
