"""How a walk from the goal down to the facts chooses a way for each use of an item: by a draw, or by rank.

Each use has a *key*, which is a hash of its path from the root. The choice depends on that key, and not on the order in
which the uses are met. So these classes choose just as the kernel of `walk_template.py` does.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from semiparse.deduction.backends.batched.questions.charts import Walks
from semiparse.deduction.backends.batched.questions.walk_template import GOLDEN, MIXERS

Uses = Tensor
"""A row for each use of a fact or an item: the number of its root, its depth, its key, and its index in the table."""
ROOT, DEPTH, KEY, PLACE = range(4)


def key_of_factor(keys: Tensor, number: int) -> Tensor:
    """Return the key of one factor of each use."""
    bits = keys + _signed((number + 1) * GOLDEN)
    bits = (bits ^ _shifted(bits, 30)) * _signed(MIXERS[0])
    bits = (bits ^ _shifted(bits, 27)) * _signed(MIXERS[1])
    return bits ^ _shifted(bits, 31)


def uses_of_factor(uses: Uses, number: int, *place: Tensor) -> Uses:
    """Return the uses of one factor of the ways that some uses have taken."""
    return torch.stack([uses[:, ROOT], uses[:, DEPTH] + 1, key_of_factor(uses[:, KEY], number), *place], 1)


def _signed(number: int) -> int:
    """Return the signed integer that has the same low 64 bits."""
    return (number + 2**63) % 2**64 - 2**63


def _shifted(bits: Tensor, count: int) -> Tensor:
    """Shift to the right as for unsigned integers, for which torch has no such operation."""
    return (bits >> count) & (2 ** (64 - count) - 1)


class Chooser(ABC):
    """Some derivations to walk down, each with its entry and with the key of its root."""

    def __init__(self, entries: Tensor, keys: Tensor):
        self.entries = entries
        self.keys = keys
        self.options: list[Uses] = []
        """The uses of items that have a way after the one that was taken, if those are listed."""
        self.losses: list[Tensor] = []
        """By how much that way falls short."""

    @abstractmethod
    def chosen(self, weights: Tensor, uses: Uses) -> Tensor:
        """Return the way that each use takes, given a row with the log weights of its ways. That may be overwritten."""

    def for_the_kernel(self) -> Walks:
        """Return the same derivations as the kernel takes them."""
        no_detours = np.empty((0, 0), np.int64)
        return Walks(self.entries.numpy(), self.keys.numpy(), no_detours, no_detours, False)


class Draws(Chooser):
    """Each use draws a way in proportion to the weights, by the high bits of its key."""

    def chosen(self, weights: Tensor, uses: Uses) -> Tensor:
        running = (weights - weights.amax(1, keepdim=True)).exp().cumsum(1)
        digits = 53 if running.dtype == torch.float64 else 24
        chances = _shifted(uses[:, KEY, None], 64 - digits).to(running.dtype) / 2**digits
        return torch.searchsorted(running, (1 - chances) * running[:, -1:])[:, 0]


class Ranks(Chooser):
    """Each use takes its best way, unless it is among its entry's detours. Of ways that tie, the first ranks first."""

    def __init__(self, entries: Tensor, detour_keys: Tensor, detour_ranks: Tensor, lists_options: bool):
        """The detours have a row for each entry of the batch, which is filled up with ranks of 0."""
        super().__init__(entries, torch.zeros_like(entries))
        self._detour_keys = detour_keys
        self._detour_ranks = detour_ranks
        self._lists_options = lists_options

    def chosen(self, weights: Tensor, uses: Uses) -> Tensor:
        return self.chosen_beside(weights, weights.argmax(1), uses)

    def chosen_beside(self, weights: Tensor, best: Tensor, uses: Uses) -> Tensor:
        """Return the same as `chosen`, if it is settled which way of each use ranks first."""
        entries = self.entries[uses[:, ROOT]]
        is_detour = self._detour_keys[entries] == uses[:, KEY, None]
        ranks = (self._detour_ranks[entries] * is_detour).sum(1)
        ways = best.clone()
        for rank in range(int(ranks.max()) if is_detour.numel() else 0):
            rows = (ranks > rank).nonzero()[:, 0]
            weights[rows, ways[rows]] = -math.inf
            ways[rows] = weights[rows].argmax(1)
        if self._lists_options:
            taken = weights.gather(1, ways[:, None])[:, 0]
            runners_up = weights.scatter_(1, ways[:, None], -math.inf).amax(1)
            has_option = runners_up > -math.inf
            self.options.append(uses[has_option, :PLACE])
            self.losses.append((taken - runners_up)[has_option].clamp(min=0.0))
        return ways

    def for_the_kernel(self) -> Walks:
        arrays = (self.entries, self.keys, self._detour_keys, self._detour_ranks)
        entries, keys, detour_keys, detour_ranks = map(Tensor.numpy, arrays)
        return Walks(entries, keys, detour_keys, detour_ranks, self._lists_options)
