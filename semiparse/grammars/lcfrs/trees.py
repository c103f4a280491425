"""The tree of an LCFRS derivation, whose branches may cross."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from semiparse.grammars.clauses import Step, Word
from semiparse.grammars.lcfrs.rules import LCFRSRule
from semiparse.grammars.trees import Display, rooted, shown
from semiparse.trees import Leaf, Tree


class _Part(NamedTuple):
    """What a step derives."""

    nodes: list[Tree | str]
    components: list[list[Leaf]]


def crossing_tree(rules: Sequence[LCFRSRule], derivation: Step, display: Display) -> Tree:
    """A node for each use of a rule. Each word is a `Leaf`, which knows its position in the sentence."""

    def build(step: Step, below: list[_Part]) -> _Part:
        rule = rules[step.rule]
        owner = {v: (child, n) for child, (_, variables) in enumerate(rule.rhs) for n, v in enumerate(variables)}
        nodes: list[Tree | str] = []
        components, placed = [], set()
        for component in rule.components:
            leaves = []
            for part in component:
                if isinstance(part, Word):
                    leaves.append(Leaf(part.text))
                    nodes.append(leaves[-1])
                else:
                    child, which = owner[part]
                    nodes += [] if child in placed else below[child].nodes
                    placed.add(child)
                    leaves += below[child].components[which]
            components.append(leaves)
        return _Part(shown(display, rule.lhs, nodes), components)

    nodes, (sentence,) = derivation.fold(build)
    for position, leaf in enumerate(sentence):
        leaf.position = position
    return rooted(rules[derivation.rule].lhs, nodes)
