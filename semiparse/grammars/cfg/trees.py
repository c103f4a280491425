"""The parse tree of a context-free derivation."""

from __future__ import annotations

from collections.abc import Sequence

from semiparse.grammars.cfg.rules import Rule
from semiparse.grammars.clauses import Step, Word
from semiparse.grammars.trees import Display, rooted, shown
from semiparse.trees import Tree


def parse_tree(rules: Sequence[Rule], derivation: Step, display: Display) -> Tree:
    """A node for each use of a rule, over its words and the nodes of its nonterminals."""
    steps, pending = [], [derivation]
    while pending:
        steps.append(step := pending.pop())
        pending += step.children
    done: list[list[Tree | str]] = []  # what each finished step shows, the rightmost last
    for step in reversed(steps):
        lhs, rhs, _ = rules[step.rule]
        nodes: list[Tree | str] = []
        at = first = len(done) - len(step.children)
        for part in rhs:
            if type(part) is Word:
                nodes.append(part.text)
            else:
                nodes += done[at]
                at += 1
        done[first:] = [shown(display, lhs, nodes) if display else [Tree(lhs, nodes)]]
    return rooted(rules[derivation.rule].lhs, done[0])
