"""Draw derivations from a finished pass: the schedule run backwards, over only the items that the samples use."""

from __future__ import annotations

import math
from collections import defaultdict

import torch
from torch import Tensor

from semiparse import tuning
from semiparse.deduction.backends.batched.recipes import RESULT
from semiparse.nn.batches.executor import Pass
from semiparse.nn.batches.routes import Part, Read

Uses = Tensor
"""A row for each use of an item of one relation: the number of the sample, the entry, the cell, and then the labels."""
_ENTRY, _CELL, _LABELS = 1, 2, 3
_BYTES_A_CHOICE = 48


def drawn_facts(done: Pass, n: int, generator: torch.Generator | None) -> dict[str, Uses]:
    """Return the uses of each table in `n` samples for each entry. `done` is a pass in `Exact` that has a result."""
    tally = done.meter.tally
    logs = {name: relation.joined(range(len(relation.slabs)))[0] for name, relation in done.relations.items()}
    entries = (logs[RESULT][0] > -math.inf).nonzero()[:, 0]
    tally.hold(8 * _LABELS * n * len(entries))
    roots = torch.cartesian_prod(torch.arange(n).to(entries), entries, entries.new_zeros(1))
    pending = defaultdict[str, list[Uses]](list, {RESULT: [roots]})
    for name, cells, parts in reversed(done.route.slabs):
        if not pending[name]:
            continue
        uses = torch.cat(pending[name])
        pending[name] = [uses[uses[:, _CELL] < cells.start]]
        due = uses[uses[:, _CELL] >= cells.start]
        choices = [_Choices(part, cells, logs) for part in parts]
        count = sum(math.prod(each.shape) for each in choices)
        tally.check_room(2 * uses.nbytes + count * _BYTES_A_CHOICE)
        most = max(1, tuning.INSTANCES_AT_ONCE // count)
        while not tally.has_room(min(most, len(due)) * count * _BYTES_A_CHOICE):
            most //= 2
        for some in due.split(most):
            weights = torch.cat([each.weights(some) for each in choices], 1)
            running = (weights - weights.amax(1, keepdim=True)).exp().cumsum(1)
            chance = torch.rand(len(some), 1, generator=generator, dtype=running.dtype, device=running.device)
            chosen = torch.searchsorted(running, (1 - chance) * running[:, -1:])[:, 0]
            for each in choices:
                is_its = (chosen >= 0) & (chosen < math.prod(each.shape))
                for read, used in each.factors(some[is_its], chosen[is_its]):
                    tally.hold(used.nbytes)
                    pending[read.relation].append(used)
                chosen = chosen - math.prod(each.shape)
        tally.held -= due.nbytes
    return {name: torch.cat(pending[name]) for name in done.sizes.tables if pending[name]}


class _Choices:
    """The instances of one part that may derive an item: a choice of a way, and of each label that is summed."""

    def __init__(self, part: Part, cells: range, logs: dict[str, Tensor]):
        self.part, self.first, self.logs, device = part, cells.start, logs, logs[RESULT].device
        self.lengths = {label: count for read in part.reads for label, (_, count) in self._ranges(read).items()}
        self.summed = sorted(self.lengths.keys() - set(part.labels))
        ways = max(
            1 if part.padding is None else part.padding.shape[1], *(read.numbers.shape[1] for read in part.reads)
        )
        self.shape = (ways, *(self.lengths[label] for label in self.summed))
        self.rows = torch.arange(part.size, device=device)
        """For each cell of the slab, the part's row for it; -1 if it has none."""
        if part.places is not None:
            self.rows = self.rows.new_full((len(cells),), -1).index_copy(0, part.places, self.rows)

    def _ranges(self, read: Read) -> dict[str, tuple[int, int]]:
        """Return the first value and the number of values that a factor reads of each of its labels."""
        ranges = [(0, length) for length in self.logs[read.relation].shape[2:]]
        for axis, first, count in read.narrowings:
            ranges[axis - 3] = first, count
        return dict(zip(read.labels, ranges))

    def _items(self, read: Read, uses: Uses, choice: list[Tensor]) -> list[Tensor]:
        """Return the cell and the labels of a factor.

        `uses` has its columns first, and the rest broadcasts with `choice`.
        """
        labels = {
            label: uses[_LABELS + n] - before
            for n, (label, (before, _)) in enumerate(zip(self.part.labels, self.part.margins))
        }
        labels |= zip(self.summed, choice[1:])
        numbers = torch.from_numpy(read.numbers).to(uses.device).expand(self.part.size, self.shape[0])
        cells = numbers[self.rows[uses[_CELL] - self.first], choice[0]]
        return [
            cells,
            *(labels[label].clamp(0, count - 1) + first for label, (first, count) in self._ranges(read).items()),
        ]

    def weights(self, uses: Uses) -> Tensor:
        """Return the log weight of each choice for each use."""
        columns = uses.T.reshape(uses.shape[1], len(uses), *[1] * len(self.shape))
        choice = [
            torch.arange(n).to(uses).view(-1, *[1] * (len(self.shape) - 1 - axis)) for axis, n in enumerate(self.shape)
        ]
        rows = self.rows[columns[_CELL] - self.first]
        fits = rows >= 0
        for n, (before, after) in enumerate(self.part.margins):
            fits = (
                fits
                & (columns[_LABELS + n] >= before)
                & (columns[_LABELS + n] < self.logs[self.part.relation].shape[2 + n] - after)
            )
        total = torch.where(fits, 0.0, -math.inf).to(self.logs[RESULT])
        for read in self.part.reads:
            cells, *labels = self._items(read, columns, choice)
            total = total + self.logs[read.relation][cells, columns[_ENTRY], *labels]
        if self.part.padding is not None:
            total = total + self.part.padding[rows, choice[0], 0]
        return total.expand(len(uses), *self.shape).flatten(1)

    def factors(self, uses: Uses, chosen: Tensor) -> list[tuple[Read, Uses]]:
        """Return the uses of each factor, given the number of the choice for each use of the head."""
        choice = [chosen // math.prod(self.shape[axis + 1 :]) % n for axis, n in enumerate(self.shape)]
        reads = self.part.reads if len(uses) else []
        return [(read, torch.stack([*uses.T[:_CELL], *self._items(read, uses.T, choice)], 1)) for read in reads]
