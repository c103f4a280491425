"""Trees for any formalism, with a node for each clause whose head has a label."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from typing import cast

from semiparse.grammars.clauses import Step
from semiparse.grammars.form import WORD, Form, tokens, word_tapes
from semiparse.trees import Leaf, Tree

Display = Mapping[str, str | None]


def shown(display: Display, label: str, children: list[Tree | str], link: int | None = None) -> list[Tree | str]:
    """The node for a nonterminal; or, if `display` hides it, its children in its place."""
    label_shown = display.get(label, label)
    return children if label_shown is None else [Tree(label_shown, children, link)]


def rooted(label: str, nodes: list[Tree | str]) -> Tree:
    """The root, which is shown even if it is hidden and leaves no one tree in its place."""
    return nodes[0] if len(nodes) == 1 and isinstance(nodes[0], Tree) else Tree(label, nodes)


def derived_trees(form: Form, derivation: Step, display: Display) -> tuple[Tree, ...]:
    """The tree of each tape. Where a symbol may have a gap, each word is a `Leaf`, which knows its position."""
    return tuple(_tree_on(tape, form, derivation, display) for tape in range(form.tapes))


def _tree_on(tape: int, form: Form, derivation: Step, display: Display) -> Tree:
    links = count(1)

    def build(step: Step, below: list[list[Tree | str]]) -> list[Tree | str]:
        head, _, layout, _, _ = form.productions[step.number]
        own_words = iter(leaves[id(step)])
        nodes: list[Tree | str] = []
        for token in tokens(layout[tape : tape + 1]):
            if token == WORD:
                nodes.append(next(own_words))
            else:  # a child stands where its first component does
                nodes += below[token]
                below[token] = []
        label, link = form.names[head].label, next(links) if form.tapes > 1 else None
        return nodes if label is None else shown(display, label[tape], nodes, link)

    leaves = _leaves(tape, form, derivation)
    root = form.names[form.roots[None][0]].label
    return rooted(root[tape] if root else "ROOT", derivation.fold(build))


def _leaves(tape: int, form: Form, derivation: Step) -> dict[int, list[str]]:
    """By the id of each step, its own words on `tape`."""
    found: dict[int, list[str]] = {}

    def strings(step: Step, below: list[list[list[str]]]) -> list[list[str]]:
        _, _, layout, words, _ = form.productions[step.number]
        own = [str(word) for word, on in zip(words, word_tapes(layout)) if on == tape]
        found[id(step)] = [Leaf(word) for word in own] if form.has_gaps[tape] else own
        if not form.has_gaps[tape]:
            return []
        sources = [*map(iter, below), ([leaf] for leaf in found[id(step)])]  # WORD is -1, so it picks the last
        return [[leaf for token in component for leaf in next(sources[token])] for component in layout[tape]]

    for sentence in derivation.fold(strings):
        for position, leaf in enumerate(sentence):
            cast(Leaf, leaf).position = position
    return found
