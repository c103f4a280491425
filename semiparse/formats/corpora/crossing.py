"""What the readers of treebanks with crossing branches share."""

from __future__ import annotations

from typing import cast

from semiparse.errors import InputError
from semiparse.trees import Tree, position_of


def in_word_order(tree: Tree, line: int) -> Tree:
    """The tree with each node's children sorted by their first word."""
    positions = list(map(position_of, tree.leaves()))
    if positions != list(range(len(positions))):
        raise InputError("the positions of a tree's words must run from 0, each used once", line, 1)

    def node(part: Tree, below: list[tuple[int, Tree | str]]) -> tuple[int, Tree | str]:
        below.sort(key=lambda pair: pair[0])
        return below[0][0] if below else len(positions), Tree(part.label, [child for _, child in below])

    return cast(Tree, tree.fold(node, lambda word: (position_of(word), word))[1])
