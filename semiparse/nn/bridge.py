"""Let torch differentiate a chart: the gradient of a log weight in a log weight is an expected count."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from semiparse.errors import DivergenceError, InputError

Backward = Callable[[np.ndarray], Sequence[np.ndarray]]
Forward = Callable[[list[np.ndarray], bool], tuple[list[float], Backward]]
"""From the inputs, and whether a backward pass may follow, to the log weights and that pass."""


def through_chart(forward: Forward, *inputs: Tensor) -> Tensor:
    """The log weights that `forward` computes from `inputs`, as a tensor that torch can differentiate."""
    for tensor in inputs:
        if not isinstance(tensor, Tensor) or not tensor.is_floating_point() or not bool((tensor < math.inf).all()):
            raise InputError("log weights and scores are floating-point tensors without NaN or +inf")
    result: Tensor = _Chart.apply(forward, torch.is_grad_enabled() and any(t.requires_grad for t in inputs), *inputs)
    return result


class _Chart(torch.autograd.Function):
    """A chart's inside pass as the forward function, and its outside pass as the backward one."""

    @staticmethod
    def forward(ctx: Any, forward: Forward, keep: bool, *inputs: Tensor) -> Tensor:
        logs, ctx.run_backward = forward([np.array(tensor.detach().cpu().double().numpy()) for tensor in inputs], keep)
        ctx.logs, ctx.kinds = np.array(logs), [{"dtype": tensor.dtype, "device": tensor.device} for tensor in inputs]
        return torch.tensor(logs, **ctx.kinds[0])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        factors = np.where(ctx.logs == -math.inf, 0.0, gradient.cpu().double().numpy())
        if np.any(factors[ctx.logs == math.inf]):
            raise DivergenceError("a weight that diverges has no gradient; try normalize=True")
        if not np.isfinite(factors).all():
            raise InputError("the gradient that reached the chart is not finite; is the loss infinite?")
        return None, None, *(torch.tensor(array, **kind) for array, kind in zip(ctx.run_backward(factors), ctx.kinds))
