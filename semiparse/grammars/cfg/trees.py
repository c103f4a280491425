"""The parse tree of a context-free derivation."""

from __future__ import annotations

from collections.abc import Sequence

from semiparse.grammars.cfg.rules import Rule
from semiparse.grammars.clauses import Step, Word
from semiparse.grammars.trees import Display, rooted, shown
from semiparse.trees import Tree


def parse_tree(rules: Sequence[Rule], derivation: Step, display: Display) -> Tree:
    """A node for each use of a rule, over its words and the nodes of its nonterminals."""

    def build(step: Step, below: list[list[Tree | str]]) -> list[Tree | str]:
        rule, subtrees = rules[step.rule], iter(below)
        nodes: list[Tree | str] = []
        for part in rule.rhs:
            nodes += [part.text] if isinstance(part, Word) else next(subtrees)
        return shown(display, rule.lhs, nodes)

    return rooted(rules[derivation.rule].lhs, derivation.fold(build))
