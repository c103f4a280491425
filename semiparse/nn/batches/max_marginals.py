"""For each fact, the weight of the best derivation that uses it: the schedule run backwards, with max for a sum."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from semiparse.deduction.backends.batched.recipes import RESULT
from semiparse.deduction.backends.batched.sizes import Sizes
from semiparse.nn.batches.arithmetic import Best, Factor, instances_of
from semiparse.nn.batches.executor import Pass
from semiparse.nn.batches.meter import Meter
from semiparse.nn.batches.routes import Read


def max_marginals(sizes: Sizes, tables: Mapping[str, Tensor], meter: Meter) -> dict[str, Tensor]:
    """Return that weight for each element of each table, and under `RESULT` the weight of the best of all.

    The best derivation through an instance is that through its head, less what the instance falls short of the head.
    """
    done = Pass(sizes, tables, Best(), meter, remember=True)
    if done.result is None:
        return {}
    found = {name: _Offers(relation.slabs[0][0][:0].to(done.result)) for name, relation in done.relations.items()}
    found[RESULT].offer(np.zeros(1, np.int64), done.result.unsqueeze(0))
    remembered, inside = list(done.factors or ()), {name: list(r.slabs) for name, r in done.relations.items()}
    for name, cells, parts in reversed(done.route.slabs):
        (own,) = inside[name].pop()
        outside = found[name].best(cells) - own.where(own > -math.inf, 0.0)
        for part in reversed(parts):
            factors, head = remembered.pop(), outside if part.places is None else outside.index_select(0, part.places)
            for axis, (before, after) in enumerate(part.margins, 2):
                head = head.narrow(axis, before, head.shape[axis] - before - after)
            labels = "".join(sorted(set(part.labels).union(*(factor.labels for factor in factors))))
            factors = [*factors, Factor((head.unsqueeze(1),), part.labels)]
            through_bytes = 8 * instances_of(factors, part.padding)
            meter.step(saved=through_bytes, temporary=3 * through_bytes)
            through = Best().product(factors, labels, part.padding)
            for read in part.reads:
                offers = found[read.relation]
                offers.offer(read.numbers.reshape(-1), _best_for(read, through, labels, offers.shape))
    results = {RESULT: done.result}
    for name, table in tables.items():
        axes, best = done.axes(name), found[name].best(range(len(inside[name][0][0])))
        results[name] = best.view([table.shape[axis] for axis in axes]).permute(
            [axes.index(n) for n in range(len(axes))]
        )
    return results


def _best_for(read: Read, through: Tensor, labels: str, shape: torch.Size) -> Tensor:
    """Return the best of the instances that share each item of one factor, with its cells as one axis."""
    others = [axis for axis in (0, 1) if read.numbers.shape[axis] == 1]
    others += [3 + n for n, label in enumerate(labels) if label not in read.labels]
    best = through.amax(others, keepdim=True) if others else through
    order = [3 + labels.index(label) for label in dict.fromkeys(read.labels + labels)]
    best = best.permute(0, 1, 2, *order)
    best = best.reshape(-1, *best.shape[2 : 3 + len(read.labels)])
    for axis, first, count in read.narrowings:
        margins = [0, 0] * (best.dim() - axis) + [first, shape[axis - 2] - first - count]
        best = torch.nn.functional.pad(best, margins, value=-math.inf)
    return best


class _Offers:
    """The weights that were found for the cells of one relation. These are asked for from the last to the first."""

    def __init__(self, like: Tensor):
        self.shape, self.new = like.shape[1:], list[tuple[np.ndarray, Tensor]]()
        self.open, self.first = like.new_empty(0, *self.shape), 0
        """The best so far for a run of cells that have not been asked for, and the first of those."""

    def offer(self, cells: np.ndarray, weights: Tensor) -> None:
        """Take note of a weight for each of some cells."""
        self.new.append((cells, weights))

    def best(self, cells: range) -> Tensor:
        """Return the best offers for the last cells that have not been asked for."""
        first = min(
            cells.start, *(int(offered.min()) for offered, _ in self.new), self.first if len(self.open) else cells.start
        )
        self.open = torch.cat(
            [self.open.new_full((cells.stop - first - len(self.open), *self.shape), -math.inf), self.open]
        )
        if self.new:
            places = torch.from_numpy(np.concatenate([offered for offered, _ in self.new]) - first).to(self.open.device)
            weights = torch.cat([weights for _, weights in self.new])
            self.open = self.open.scatter_reduce(
                0, places.view(-1, *[1] * len(self.shape)).expand_as(weights), weights, "amax"
            )
        self.new, self.first = [], first
        self.open, last = self.open.split([cells.start - first, len(cells)])
        return last
