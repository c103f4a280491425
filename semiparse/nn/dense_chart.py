"""CKY as matrix products over logarithms, which autograd can differentiate any number of times.

    phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).

One product sums over J, and another over B and C. Nonterminals are numbered before preterminals.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor

from semiparse.nn.logspace import LOG, Algebra, log_matmul, log_sum, peak

Chart = list[Tensor]
"""By width: (batch, start, symbol). Width 1 holds preterminals, and greater widths nonterminals."""


class Factors(NamedTuple):
    """rules[A, B, C] = the sum over r of head[A, r] * left[B, r] * right[C, r]; each with a batch dimension first."""

    head: Tensor
    left: Tensor
    right: Tensor

    def expanded(self) -> Tensor:
        """The full tensor of rules."""
        pairs = (self.left.unsqueeze(2) + self.right.unsqueeze(1)).flatten(1, 2)
        return log_matmul(self.head, pairs.mT).unflatten(2, (self.left.shape[1], -1))


def fill(terms: Tensor, rules: Tensor | Factors, algebra: Algebra = LOG, spans: Chart | None = None) -> Chart:
    """The inside chart of a batch. `spans`, if given, is added to the chart as it is filled."""
    chart = [terms, terms]
    step = _LowRank(rules) if isinstance(rules, Factors) else _FullRank(terms, rules, algebra)
    for width in range(2, terms.shape[1] + 1):
        chart.append(step(chart, width) + spans[width] if spans else step(chart, width))
    return chart


def _splits(lefts: Chart, rights: Chart, width: int, narrowest: int) -> tuple[Tensor, Tensor]:
    """The two children at each split point, as (batch, start, split, symbol)."""
    count, splits = lefts[1].shape[1] - width + 1, range(narrowest, width - narrowest + 1)
    return (
        torch.stack([lefts[split][:, :count] for split in splits], 2),
        torch.stack([rights[width - split][:, split : split + count] for split in splits], 2),
    )


class _FullRank:
    """Computes the spans of one width from a full tensor of rules."""

    def __init__(self, terms: Tensor, rules: Tensor, algebra: Algebra):
        """Each word's preterminals are summed into the rules once, as a left child and as a right child."""
        self.size, self.algebra = (size := rules.shape[1]), algebra
        self.word_left = algebra.matmul(terms, rules[:, :, size:].transpose(1, 2).flatten(2)).unflatten(2, (size, -1))
        self.word_right = algebra.matmul(terms, rules[:, :, :size, size:].flatten(1, 2).mT).unflatten(2, (size, -1))
        self.binary = rules[:, :, :size, :size].flatten(2).mT

    def __call__(self, chart: Chart, width: int) -> Tensor:
        (total, matmul), size, narrower = self.algebra, self.size, chart[width - 1].unsqueeze(2)
        if width == 2:
            return total(self.word_left[:, :-1, :, size:] + narrower[:, 1:], -1)
        ways = [
            total(self.word_left[:, : 1 - width, :, :size] + narrower[:, 1:], -1),
            total(self.word_right[:, width - 1 :] + narrower[:, :-1], -1),
        ]
        if width > 3:
            left, right = _splits(chart, chart, width, 2)
            shift = peak(left, -1)  # so that the splits compete by their products
            ways.append(matmul(matmul((left - shift).mT, right + shift).flatten(2), self.binary))
        return total(torch.stack(ways), 0)


class _LowRank:
    """Computes the spans of one width from the factors of the rules, without expanding them."""

    def __init__(self, rules: Factors):
        self.rules, self.lefts, self.rights = rules, [rules.left], [rules.right]

    def __call__(self, chart: Chart, width: int) -> Tensor:
        head, *sides = self.rules
        symbols = slice(head.shape[1], None) if width == 2 else slice(head.shape[1])
        for projected, side in zip((self.lefts, self.rights), sides):
            projected.append(log_matmul(chart[width - 1], side[:, symbols]))
        left, right = _splits(self.lefts, self.rights, width, 1)
        return log_matmul(log_sum(left + right, 2), head.mT)


def whole_spans(chart: Chart, lengths: list[int], size: int) -> Tensor:
    """(batch, nonterminal). A sentence of fewer than two words has no tree."""
    nothing = chart[1].new_full((size,), -math.inf)
    return torch.stack([chart[length][b, 0] if length > 1 else nothing for b, length in enumerate(lengths)])
