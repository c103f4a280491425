"""The total weight of each symbol of a dense PCFG, which its prefix weights need."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
import torch
from torch import Tensor

from semiparse.errors import DivergenceError
from semiparse.nn.conventions import Context, Gradients
from semiparse.nn.logspace import log_sum
from semiparse.semirings import Log
from semiparse.transforms.equations import Equations

_NEWTON_STEPS = 3
_BYTES_AN_EQUATION = 400
_DIVERGES = "the total mass diverges; normalise the rules, or pass assume_consistent=True"


def masses_bytes(rules: Tensor, grammars: int) -> int:
    """Return about how much memory `log_masses` takes: for one grammar's equations, and for all Newton steps."""
    equations = rules.shape[1] * (rules.shape[1] + 1) ** 2
    copies = 4 + (2 * _NEWTON_STEPS if torch.is_grad_enabled() and rules.requires_grad else 0)
    return _BYTES_AN_EQUATION * equations + 8 * copies * grammars * rules.shape[1:].numel()


def log_masses(rules: Tensor, emissions: Tensor, precision: float) -> Tensor:
    """(grammar, symbol): ln of the total weight of each symbol. `precision` is the machine epsilon of the weights.

    The engine finds them. Further Newton steps in torch leave the values as they are, and give their derivatives:
    each step doubles the number of orders that are right.
    """
    size = rules.shape[1]
    found = torch.stack([_solved(r, e, precision) for r, e in zip(rules.detach(), emissions.detach())]).to(rules)
    if bool((found == math.inf).any()):
        raise DivergenceError(_DIVERGES)
    differentiable = torch.is_grad_enabled() and (rules.requires_grad or emissions.requires_grad)
    for _ in range(_NEWTON_STEPS if differentiable else 0):
        masses, own = torch.cat([found, emissions], 1), found.where(found > -math.inf, 0.0)
        shares = (rules + masses[:, None, :, None] + masses[:, None, None, :] - own[:, :, None, None]).exp()
        totals = shares.sum((2, 3))
        diagonal = torch.diag_embed(totals.where(found > -math.inf, 1.0))
        system = diagonal - (shares.sum(3) + shares.sum(2))[:, :, :size]
        if _on_the_edge(system.detach(), precision):
            return cast(Tensor, _Steep.apply(torch.cat([found, emissions], 1), rules))
        found = found + torch.linalg.solve(system, totals - totals.detach())
    return torch.cat([found, emissions], 1)


def _on_the_edge(system: Tensor, precision: float) -> bool:
    return float(torch.linalg.svdvals(system).min()) < max(1e-7, min(1e-5, 16 * precision))


class _Steep(torch.autograd.Function):
    """The masses of a critical grammar, which have values but no gradient."""

    @staticmethod
    def forward(ctx: Context, masses: Tensor, rules: Tensor) -> Tensor:
        return masses.clone()

    @staticmethod
    def backward(ctx: Context, gradient: Tensor) -> Gradients:
        raise DivergenceError("the grammar is on the very edge of diverging, so its mass has no finite gradient")


def _solved(rules: Tensor, emissions: Tensor, precision: float) -> Tensor:
    size = len(rules)
    # Sum the preterminals out; the number `size` then stands for any of them.
    for dim in (1, 2):
        words = log_sum(rules.narrow(dim, size, len(emissions)) + (emissions[:, None] if dim == 1 else emissions), dim)
        rules = torch.cat([rules.narrow(dim, 0, size), words.unsqueeze(dim)], dim)
    heads, *children = np.indices(rules.shape).reshape(3, -1).tolist()
    factors = [[child for child in pair if child < size] for pair in zip(*children)]
    equations = Equations(len(heads), size, heads, range(len(heads)), factors)
    return torch.from_numpy(
        equations.solve(rules.flatten().cpu().double().numpy(), Log, precision=precision)[equations.first :]
    )
