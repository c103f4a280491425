"""The semirings of the tensor executor: how it stores, multiplies and sums the weights of many cells at once.

A value is a tuple of tensors, whose first axes are the cells and the batch. The last of them also has an axis for each
label. Within a step, an axis for the ways follows that of the cells.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, cast

import torch
from torch import Tensor

from semiparse.nn.batches.contraction import sum_of_products
from semiparse.nn.batches.meter import Meter
from semiparse.nn.conventions import Context, Gradients
from semiparse.nn.logspace import widest

Value = tuple[Tensor, ...]
ZEROS = (-math.inf, 0.0)
"""What each tensor of a value holds for the weight 0."""
HUGE = 1e30
"""Stands for a log weight that is NaN or +inf. Unlike those it vanishes beside -inf, so padding may hold anything."""


def cleaned(logs: Tensor) -> Tensor:
    """Return log weights with `HUGE` in place of NaN and +inf."""
    return logs.nan_to_num(nan=HUGE, posinf=HUGE, neginf=-math.inf)


def log_total(logs: Tensor, dim: int) -> Tensor:
    """Return ln of the sum of exponentials. Its gradient sums to 1 at any magnitude, and is 0 where all are -inf."""
    top = logs.detach().amax(dim, keepdim=True)
    return _shares(logs, top).sum(dim).clamp(min=0.5).log() + top.squeeze(dim)


def _shares(logs: Tensor, top: Tensor) -> Tensor:
    return (logs - top.clamp(min=torch.finfo(top.dtype).min)).exp()


class Factor(NamedTuple):
    """The weights that one factor of a step has in each way to each cell, and a letter for each of its labels."""

    value: Value
    labels: str
    is_common: bool = False
    """Whether all ways to an item have the same."""


def product_in_order(logs: Sequence[Tensor], are_common: Sequence[bool]) -> Tensor:
    """Return the product of a step's factors, rounded just as a kernel rounds it: see `Step.is_common`."""
    common = [factor for factor, is_common in zip(logs, are_common) if is_common]
    others = [factor for factor, is_common in zip(logs, are_common) if not is_common]
    return reduce(torch.add, [reduce(torch.add, group) for group in (common, others) if group])


def instances_of(factors: Sequence[Factor], padding: Tensor | None, with_labels: bool = True) -> int:
    """Return the number of choices of a cell, a way, an entry, and unless told otherwise the labels."""
    shapes = [value[-1].shape for value, *_ in factors]
    places = shapes if padding is None else [*shapes, padding.shape]
    count = math.prod(map(max, (1, 1, 1), *places))
    if not with_labels:
        return count
    lengths = {label: length for shape, (_, own, _) in zip(shapes, factors) for label, length in zip(own, shape[3:])}
    return count * math.prod(lengths.values())


class Arithmetic(ABC):
    """What the executor needs of a semiring."""

    item_bytes = 8
    """The memory of one weight."""
    saves_factors = False
    """Whether the backward pass needs the factors of each product. That of a sum of logs does not."""

    @abstractmethod
    def of_table(self, logs: Tensor) -> Value:
        """Return the value for some log weights."""

    @abstractmethod
    def contracted(self, factors: Sequence[Factor], labels: str, padding: Tensor | None, meter: Meter) -> Value:
        """Return the product of the factors, summed over the ways and all but some labels.

        `padding` is added to its log. `meter` is told of the memory that this takes.
        """

    @abstractmethod
    def added(self, values: Sequence[Value], is_final: bool) -> Value:
        """Return the sum of values of the same shape. It is not final if it is only a part of a rule."""


class Scaled(Arithmetic):
    """Sums, with a log for each cell and a plain float for each label in it, so that labels are summed by BLAS.

    No float falls below a floor, which is added to each. The result is therefore too large if anything, and its
    derivative in `floors` says by how much at most.
    """

    saves_factors = True

    def __init__(self, batch: int, dtype: torch.dtype, device: torch.device):
        self.item_bytes = dtype.itemsize
        self.dtype, self.floor = dtype, torch.finfo(dtype).tiny ** 0.45  # so that a product of two is still normal
        self.floors = torch.full((batch,), self.floor, dtype=dtype, device=device, requires_grad=True)
        self._shaped_floors: dict[tuple[int, ...], Tensor] = {}

    def are_in_doubt(self, totals: Tensor, in_floors: Tensor) -> Tensor:
        """Return, for each entry, whether its total is huge, or its derivative in the floor shows in its digits."""
        return ~((in_floors * self.floor < torch.finfo(self.dtype).eps) & (totals < HUGE / 2))

    def of_table(self, logs: Tensor) -> Value:
        if logs.dim() == 2:
            return (logs.to(widest(logs)),)
        top = logs.detach().amax(tuple(range(2, logs.dim())), keepdim=True)
        return top.view(logs.shape[:2]).to(widest(logs)), _shares(logs, top).to(self.dtype)

    def contracted(self, factors: Sequence[Factor], labels: str, padding: Tensor | None, meter: Meter) -> Value:
        ways = instances_of(factors, padding, with_labels=False)
        meter.step(saved=16 * ways, temporary=48 * ways)
        logs = reduce(torch.add, [value[0] for value, *_ in factors] + ([] if padding is None else [padding]))
        operands = [(value[1], "cwb" + own) for value, own, _ in factors if own]
        if labels and not operands:  # they are constants
            operands = [(logs.new_ones(1, 1, logs.shape[2], dtype=self.dtype), "cwb")]
        if not operands:
            return (log_total(logs, 1) if logs.shape[1] > 1 else logs.squeeze(1),)
        if logs.shape[1] == 1:
            top = logs
        else:
            top = logs.detach().amax(1, keepdim=True)
            operands.append((_shares(logs, top).to(self.dtype), "cwb"))
        floats = sum_of_products(operands, "cb" + labels, meter)
        return (top.squeeze(1), floats) if labels else (top.squeeze(1) + (floats + self.floors).log(),)

    def added(self, values: Sequence[Value], is_final: bool) -> Value:
        if len(values[0]) == 1:
            return values[0] if len(values) == 1 else (log_total(torch.stack([logs for (logs,) in values]), 0),)
        (top, floats), ones = values[0], (1,) * (values[0][1].dim() - 2)
        if len(values) > 1:
            logs = torch.stack([logs for logs, _ in values])
            top = logs.detach().amax(0)
            shares = _shares(logs, top).to(self.dtype).view(*logs.shape, *ones)
            floats = reduce(torch.add, [share * floats for share, (_, floats) in zip(shares.unbind(), values)])
        if not is_final:
            return top, floats
        if ones not in self._shaped_floors:
            self._shaped_floors[ones] = self.floors.view(-1, *ones)
        floats = floats + self._shaped_floors[ones]
        most = floats.detach().amax(tuple(range(2, floats.dim())), keepdim=True)
        return top + most.view(top.shape).to(top.dtype).log(), floats / most


class Exact(Arithmetic):
    """Sums, with a log for each item. Nothing can be lost to underflow, but each instance costs an exp."""

    saved_floats = 1
    """How many floats an instance leaves for the backward pass."""
    passing_floats = 4
    """How many it needs while its step runs."""

    def of_table(self, logs: Tensor) -> Value:
        return (logs.to(widest(logs)),)

    def multiplied(self, logs: Sequence[Tensor], are_common: Sequence[bool]) -> Tensor:
        """Return a product, in which axes of length 1 are repeated."""
        return reduce(torch.add, sorted(logs, key=Tensor.numel))

    def total(self, logs: Tensor, dim: int) -> Tensor:
        """Return the sum along one axis."""
        return log_total(logs, dim)

    def product(self, factors: Sequence[Factor], labels: str, padding: Tensor | None) -> Tensor:
        """Return the weight of each instance, with the axes for cells, ways and the batch, and then for `labels`."""
        aligned = []
        for (logs,), own, _ in factors:
            order = [3 + own.index(label) for label in labels if label in own]
            logs = logs.permute(0, 1, 2, *order, *range(3 + len(own), logs.dim()))
            aligned.append(logs[:, :, :, *(slice(None) if label in own else None for label in labels)])
        product = self.multiplied(aligned, [factor.is_common for factor in factors])
        return product if padding is None else product + padding.view(*padding.shape, *[1] * (product.dim() - 3))

    def contracted(self, factors: Sequence[Factor], labels: str, padding: Tensor | None, meter: Meter) -> Value:
        instances = instances_of(factors, padding)
        meter.step(8 * self.saved_floats * instances, 8 * self.passing_floats * instances)
        summed = "".join(sorted({label for _, own, _ in factors for label in own} - set(labels)))
        last = 2 + len(labels)
        ways = self.product(factors, labels + summed, padding).movedim(1, last).flatten(last, last + len(summed))
        return (self.total(ways, last) if ways.shape[last] > 1 else ways.squeeze(last),)

    def added(self, values: Sequence[Value], is_final: bool) -> Value:
        return values[0] if len(values) == 1 else (self.total(torch.stack([logs for (logs,) in values]), 0),)


class Best(Exact):
    """The weight of the best derivation. Its gradient is the counts of one such derivation, also where several tie."""

    saved_floats = 0
    passing_floats = 3

    def multiplied(self, logs: Sequence[Tensor], are_common: Sequence[bool]) -> Tensor:
        return product_in_order(logs, are_common)

    def total(self, logs: Tensor, dim: int) -> Tensor:
        return logs.max(dim).values


class Relaxed(Exact):
    """Sums, whose gradient makes each choice by a Gumbel softmax (Fu et al. 2020), and can be differentiated again."""

    saved_floats = 2
    passing_floats = 6

    def __init__(self, temperature: float):
        self.temperature, self.is_choosing = temperature, True
        """Whether the backward pass that runs is the one that makes the sample, and not a derivative of that."""

    def total(self, logs: Tensor, dim: int) -> Tensor:
        noise = -torch.empty_like(logs).exponential_().clamp(min=torch.finfo(logs.dtype).tiny).log()
        top = logs.detach().amax(dim, keepdim=True).clamp(min=torch.finfo(logs.dtype).min)
        chosen = ((logs - top).clamp(min=-HUGE) + noise).div(self.temperature).softmax(dim)
        return cast(Tensor, _Choice.apply(logs, chosen, self, dim))


class _Choice(torch.autograd.Function):
    """A sum, whose backward pass follows the `chosen` shares while a sample is made, and later its true gradient."""

    @staticmethod
    def forward(ctx: Context, logs: Tensor, chosen: Tensor, relaxed: Relaxed, dim: int) -> Tensor:
        ctx.save_for_backward(logs, chosen)
        ctx.relaxed, ctx.dim = relaxed, dim
        return log_total(logs, dim)

    @staticmethod
    def backward(ctx: Context, uses: Tensor) -> Gradients:
        logs, chosen = ctx.saved_tensors
        shares = chosen if ctx.relaxed.is_choosing else logs.clamp(min=-HUGE).softmax(ctx.dim)
        return uses.unsqueeze(ctx.dim) * shares, None, None, None
