"""Read trees out of a dense chart. Nonterminal 3 is labelled N3 and preterminal 3 T3; a word is its position."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from semiparse.trees import Tree, bottom_up

Pick = Callable[[Tensor], int]
"""Chooses an index of a vector of log weights."""


def descend(chart: list[Tensor], rules: Tensor, roots: Tensor, length: int, pick: Pick) -> Tree | None:
    """For one sentence, whose `chart[width]` is (start, symbol)."""
    if length < 2 or (top := roots + chart[length][0]).max() == -math.inf:
        return None
    size = len(roots)

    def children(node: tuple[int, int, int]) -> list[tuple[int, int, int]]:
        symbol, start, width = node
        if width == 1:
            return []
        blocks = []
        for split in range(1, width):
            left, right = (slice(size, None) if w == 1 else slice(size) for w in (split, width - split))
            blocks.append(
                rules[symbol, left, right] + chart[split][start, :, None] + chart[width - split][start + split]
            )
        index, split = pick(torch.cat([block.flatten() for block in blocks])), 1
        while index >= blocks[split - 1].numel():
            index, split = index - blocks[split - 1].numel(), split + 1
        first, second = divmod(index, blocks[split - 1].shape[1])
        return [(first, start, split), (second, start + split, width - split)]

    return bottom_up((pick(top), 0, length), children, _node)


def most_expected(spans: Tensor, tags: Tensor, length: int) -> Tree:
    """The binary tree with the greatest sum of marginals, given as (first word, last word, label) and (word, tag)."""
    gains, labels = spans.max(2)
    best, splits = [gains.new_zeros(length)] * 2, {}
    for width in range(2, length + 1):
        count = length - width + 1
        inner, at = torch.stack([best[s][:count] + best[width - s][s : s + count] for s in range(1, width)]).max(0)
        best.append(inner + gains.diagonal(width - 1)[:count])
        splits[width] = (at + 1).tolist()

    def labelled(start: int, width: int) -> tuple[int, int, int]:
        return int(tags[start].argmax() if width == 1 else labels[start, start + width - 1]), start, width

    def children(node: tuple[int, int, int]) -> list[tuple[int, int, int]]:
        _, start, width = node
        return (
            [labelled(start, split := splits[width][start]), labelled(start + split, width - split)]
            if width > 1
            else []
        )

    return bottom_up(labelled(0, length), children, _node)


def _node(node: tuple[int, int, int], below: list[Tree]) -> Tree:
    return Tree(f"N{node[0]}", below) if below else Tree(f"T{node[0]}", [str(node[1])])
