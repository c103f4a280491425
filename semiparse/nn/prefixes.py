"""The weights of all prefixes of a sentence, and their gradient, from a chart that sums over all of them.

If prefix i has the weight Z_i and is given a factor c_i, the chart's total is the sum of c_i Z_i, with a term for each
edge into its goal. With c_i = 1 those edges give Z_i. With c_i = f_i / Z_i, the total has the gradient of the sum of
f_i ln Z_i.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import cast

import numpy as np
import torch
from torch import Tensor

from semiparse.deduction.chart import Fact
from semiparse.deduction.precision import SUMS, first_in_range
from semiparse.errors import DivergenceError, InputError
from semiparse.lowering.facts import QueryFacts
from semiparse.nn.conventions import Context, Gradients, variables
from semiparse.parsing.chart import GOAL, fill, with_own_items
from semiparse.parsing.reading import ProofReader
from semiparse.semirings.base import Algebra
from semiparse.semirings.ranges import check_no_product_failed

_Total = Callable[[dict[str, Tensor], Tensor], Tensor]
"""Gives ln of each entry's total, from all log weights and ln of the factors."""


def prefix_logs(facts: QueryFacts) -> np.ndarray:
    """Return the log weight of each prefix, from facts that sum over all prefixes of the first tape."""

    def read(semiring: Algebra) -> np.ndarray:
        chart = with_own_items(fill(facts, semiring), lambda own: fill(own, semiring))
        logs, length = np.full(facts.ends[0], -math.inf), facts.normal.inferences.lengths[0]
        check_no_product_failed([chart.value])
        if chart.log == math.inf:
            raise DivergenceError("the weight of a prefix diverges; normalise the weights")
        if chart.log > -math.inf:
            edges = ProofReader(chart).edges(GOAL)
            for edge, score in enumerate(edges.scores.tolist()):
                (row,) = [tail.row for tail in edges.tails(edge) if type(tail) is Fact and tail.relation == length]
                logs[row] = np.logaddexp(logs[row], score)
        return logs + chart.exponent * math.log(2)

    return first_in_range(SUMS, read)


def all_prefixes(total: _Total, logs: dict[str, Tensor], found: Tensor) -> Tensor:
    """Return the log prefix weights that were `found`, (batch, words), so that torch can differentiate them once."""
    return cast(Tensor, _Prefixes.apply(total, list(logs), found, *logs.values()))


class _Prefixes(torch.autograd.Function):
    """The log prefix weights, as a function of all log weights."""

    @staticmethod
    def forward(ctx: Context, total: _Total, names: list[str], found: Tensor, *tensors: Tensor) -> Tensor:
        ctx.total, ctx.names = total, names
        ctx.save_for_backward(found, *tensors)
        return found.clone()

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
