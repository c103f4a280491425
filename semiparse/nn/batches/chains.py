"""Sum the chains of unit rules, for each entry of a batch and each cell on which those rules depend."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from semiparse.nn.batches.arithmetic import HUGE
from semiparse.nn.logspace import log_add, log_sum, widest
from semiparse.semirings.standard import ROUNDING


def chains_of(steps: Sequence[Tensor], arity: int, best: bool) -> Tensor:
    """Return the weight of all chains of one step or more, or that of the best. One that diverges is `HUGE`.

    Each of `steps` is the table of one rule. After the batch it has `arity` axes, of which the last two are the
    symbols, and then those that the rule sums over.
    """
    ways = torch.cat([step.unsqueeze(-1).flatten(1 + arity) for step in steps], -1)
    ways = ways.to(widest(ways))
    square = ways.max(-1).values if best or ways.shape[-1] == 1 else log_sum(ways, -1)
    return _closure(square.flatten(0, -3), best).view(square.shape)


def _closure(steps: Tensor, best: bool) -> Tensor:
    """Return the same for a list of square matrices, by Lehmann's elimination. For each k in turn,

        W[i, j] += W[i, k] * star(W[k, k]) * W[k, j],    where star(w) = 1 / (1 - w).

    Under a maximum, star(w) is 1 unless the loop gains.
    """
    for k in range(steps.shape[1]):
        loop = steps[:, k : k + 1, k : k + 1]
        if best:
            through = steps[:, :, k : k + 1] + torch.where(loop > ROUNDING, HUGE, 0.0) + steps[:, k : k + 1]
            steps = torch.where(through > steps + ROUNDING, through, steps)
        else:
            one_less_loop = -loop.clamp(max=-ROUNDING).expm1()  # 1 - exp(loop)
            turns = torch.where(loop < -ROUNDING, -one_less_loop.log(), HUGE)
            steps = log_add(steps, steps[:, :, k : k + 1] + turns + steps[:, k : k + 1])
        steps = steps.clamp(max=HUGE)
    return steps
