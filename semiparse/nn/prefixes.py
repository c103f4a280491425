"""The weights of all prefixes of a sentence, and their gradient, from a chart that sums over all of them.

If prefix i has the weight Z_i and is given a factor c_i, the chart's total is the sum of c_i Z_i. The expected count of
the prefix is its share of that, which gives Z_i. With c_i = f_i / Z_i, the total has the gradient of the sum of f_i ln
Z_i.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor

from semiparse.errors import DivergenceError, InputError
from semiparse.nn.conventions import Context, Gradients, gradients, variables

_Total = Callable[[dict[str, Tensor], Tensor], Tensor]
"""Gives ln of each entry's total, from all log weights and ln of the factors."""
_LEAST_SHARE = 1e-280  # a smaller one may have lost digits


def all_prefixes(total: _Total, logs: dict[str, Tensor], lengths: list[int]) -> Tensor:
    """Return the log prefix weights, (batch, words), which torch can differentiate once."""
    return cast(Tensor, _Prefixes.apply(total, list(logs), lengths, *logs.values()))


class _Prefixes(torch.autograd.Function):
    """The log prefix weights, as a function of all log weights."""

    @staticmethod
    def forward(ctx: Context, total: _Total, names: list[str], lengths: list[int], *tensors: Tensor) -> Tensor:
        logs = {name: tensor.detach() for name, tensor in zip(names, tensors)}
        is_open = (torch.arange(max(lengths, default=0)) < torch.tensor(lengths)[:, None]).to(tensors[0].device)
        found = torch.full(is_open.shape, -math.inf, dtype=torch.float64, device=is_open.device)
        while is_open.any():  # a long sentence takes several rounds, since its later prefixes have too small a share
            with torch.enable_grad():
                factors = torch.where(is_open, 0.0, -math.inf).double().requires_grad_()
                if ((totals := total(logs, factors)) == math.inf).any():
                    raise DivergenceError("the weight of a prefix diverges; normalise the weights")
                (shares,) = gradients(totals, [factors])
            found = torch.where(shares > _LEAST_SHARE, shares.log() + totals[:, None], found)
            is_open &= (shares <= _LEAST_SHARE) & (totals[:, None] > -math.inf)
        ctx.total, ctx.names = total, names
        ctx.save_for_backward(found, *tensors)
        return found

    @staticmethod
    def backward(ctx: Context, gradient: Tensor) -> Gradients:
        if torch.is_grad_enabled():
            raise InputError('log_prefixes has no second derivative; for that, take each prefix with match="prefix"')
        found, *tensors = ctx.saved_tensors
        leaves, sums = variables(tensors), list(map(torch.zeros_like, tensors))
        for sign in (1, -1):  # a weight cannot be negative
            factors = (sign * gradient).clamp(min=0).where(found > -math.inf, 0.0)
            if factors.any():
                with torch.enable_grad():
                    is_used = (factors > 0) & factors.isfinite()
                    totals = ctx.total(dict(zip(ctx.names, leaves)), (factors.log() - found).where(is_used, -math.inf))
                parts = torch.autograd.grad(totals, leaves, sign * factors.sum(1), materialize_grads=True)
                sums = list(map(torch.add, sums, parts))
        return None, None, None, *sums
