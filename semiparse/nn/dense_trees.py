"""Build the trees of a dense PCFG. Nonterminal 3 is labelled N3 and preterminal 3 T3; a word is its position."""

from __future__ import annotations

from torch import Tensor

from semiparse.trees import Tree


def tree_of(spans: Tensor, tags: Tensor) -> Tree | None:
    """Return the tree that has these counts, (first word, last word, nonterminal) and (word, preterminal), if any.

    A span of one word is not read.
    """
    labels = {(first, last): label for first, last, label in spans.nonzero().tolist()}
    built: list[tuple[int, Tree]] = []
    for last, tag in tags.nonzero().tolist():
        first, tree = last, Tree(f"T{tag}", [str(last)])
        while built and (built[-1][0], last) in labels:
            first, left = built.pop()
            tree = Tree(f"N{labels[first, last]}", [left, tree])
        built.append((first, tree))
    return built[0][1] if built else None
