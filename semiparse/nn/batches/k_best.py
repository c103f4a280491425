"""List derivations from the best down, by k walks in one chart of maxima (Lawler 1972).

A derivation takes the best way at each use of an item, but for a few *detours*, at which it takes a way of a lower
rank. Its weight is that of the best derivation, less what each detour loses. Order the uses by depth, and then by key.
Improve a derivation's last detour by one rank, and you get its *parent*, which weighs at least as much. So a heap that
starts with the best derivation, and receives the children of each that is taken out, yields each derivation once. That
holds with cycles too.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from semiparse.nn.batches.choosers import DEPTH, KEY, ROOT, Ranks, Uses


class _Candidate(NamedTuple):
    """A derivation of one entry. Its fields are in the order in which they break ties."""

    loss: float
    parent: int
    """The place of its parent in the list of the k best."""
    depth: int
    """That of the last detour."""
    key: int
    inherited: dict[int, int]
    """The rank of each of the parent's detours, by key."""

    def detours(self) -> dict[int, int]:
        """Return the rank of each of its own."""
        return self.inherited | {self.key: self.inherited.get(self.key, 0) + 1} if self.parent >= 0 else {}


class Ranked(NamedTuple):
    """The derivations of one rank, for those entries that have so many."""

    entries: Tensor
    losses: Tensor
    """How much less their log weights are than those of the best."""
    facts: dict[str, Uses]


def k_best(walk: Callable[[Ranks], dict[str, Uses]], entries: Tensor, batch: int, k: int) -> Iterator[Ranked]:
    """Yield the derivations of each rank, for some entries of a batch that each have one at least."""
    offers = {entry: [_Candidate(0.0, -1, 0, 0, {})] for entry in entries.tolist()}
    for rank in range(k):
        current = {entry: heapq.heappop(heap) for entry, heap in offers.items() if heap}
        if not current:
            return
        detours = {entry: candidate.detours() for entry, candidate in current.items()}
        still_wanted = k - 1 - rank
        ranks = _ranks(detours, batch, still_wanted > 0, entries.device)
        losses = torch.tensor([candidate.loss for candidate in current.values()], dtype=torch.float64)
        yield Ranked(ranks.entries, losses, walk(ranks))
        walked = list(current)
        for root, loss, depth, key in _best_children(ranks, list(current.values()), still_wanted):
            entry = walked[root]
            heapq.heappush(offers[entry], _Candidate(loss, rank, depth, key, detours[entry]))
        for entry, heap in offers.items():
            if len(heap) > 2 * still_wanted:
                offers[entry] = heapq.nsmallest(still_wanted, heap)


def _ranks(detours: dict[int, dict[int, int]], batch: int, lists_options: bool, device: torch.device) -> Ranks:
    keys, ranks = np.zeros((2, batch, max(map(len, detours.values()))), np.int64)
    for entry, own in detours.items() if keys.size else ():
        keys[entry, : len(own)] = list(own)
        ranks[entry, : len(own)] = list(own.values())
    entries = torch.tensor(list(detours), device=device)
    return Ranks(entries, torch.from_numpy(keys).to(device), torch.from_numpy(ranks).to(device), lists_options)


def _best_children(ranks: Ranks, parents: list[_Candidate], most: int) -> Iterator[tuple[int, float, int, int]]:
    """Yield the root, the loss and the last detour's depth and key, for the best few children of each derivation."""
    if not ranks.options:
        return
    options = torch.cat(ranks.options).cpu().numpy()
    roots = options[:, ROOT]
    last_depths = np.array([parent.depth for parent in parents])[roots]
    last_keys = np.array([parent.key for parent in parents])[roots]
    depths = options[:, DEPTH]
    is_late = (depths > last_depths) | ((depths == last_depths) & (options[:, KEY] >= last_keys))
    losses = np.array([parent.loss for parent in parents])[roots] + torch.cat(ranks.losses).cpu().numpy()
    kept = np.flatnonzero(is_late & (losses < math.inf))
    order = kept[np.lexsort((options[kept, KEY], depths[kept], losses[kept], roots[kept]))]
    place_in_root = np.arange(len(order)) - np.searchsorted(roots[order], roots[order])
    best = order[place_in_root < most]
    yield from zip(roots[best].tolist(), losses[best].tolist(), depths[best].tolist(), options[best, KEY].tolist())
