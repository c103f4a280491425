"""Find counts of facts that no derivation has, such as those of a tree that is not binary, or of half a path.

Say that the counts add up to n. If they are those of a derivation, then among the derivations that use only counted
facts, the longest has n uses or more, and the shortest has n or fewer. Where no derivation uses a fact twice, that is
also enough: one with n uses has every counted fact. Elsewhere some wrong counts pass.

Both lengths are read off a log partition. If each use scores s, it is at least s times the length of any derivation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from semiparse.errors import DivergenceError, InputError
from semiparse.nn.logspace import widest

_SCORE_OF_A_USE = 64.0
"""It is so high that one use more outweighs any likely number of shorter derivations."""
_ROUNDING = 1e-2
"""How far below 0 a computed count may lie, as after a straight-through estimator in a narrow type."""


def are_no_derivation(
    counts: Mapping[str, Tensor],
    total: Callable[[dict[str, Tensor]], Tensor],
    exists: Mapping[str, Tensor] | None = None,
) -> Tensor:
    """Return, for each entry, whether its counts are whole numbers and yet those of no derivation.

    The counts have one axis for the entries, and `total` returns the log partitions under log weights of their shapes.
    Fractions, such as marginals, stand for a mixture of derivations, and are taken on trust.

    A side condition or a `not` reads facts without using them. Under such rules, `exists` must say which facts there
    are. Those that are not counted then stay, with a score that makes it hopeless to use them.
    """
    for name, count in counts.items():
        if (count < -_ROUNDING).any():
            raise InputError(f"the counts of {name} must be 0 or more, not {count.min().item():g}")
    rows = [count.unsqueeze(-1).flatten(1) for count in counts.values()]
    are_whole = torch.stack([(row == row.round()).all(1) for row in rows]).all(0)
    if not are_whole.any():
        return are_whole
    uses = torch.stack([row.sum(1, dtype=widest(row)) for row in rows]).sum(0)

    def extreme_length(score: float) -> Tensor:
        """Return about the greatest length if the score is positive, and the least if it is negative."""
        logs = {name: torch.where(count > 0, uses.new_tensor(score), -math.inf) for name, count in counts.items()}
        if exists is not None:
            hopeless = -_SCORE_OF_A_USE * (2 * uses.max() + 16)
            logs = {name: own.clamp(min=hopeless).where(exists[name], -math.inf) for name, own in logs.items()}
        return total(logs) / score

    try:
        longest = extreme_length(_SCORE_OF_A_USE)
    except DivergenceError:  # the counted facts form a cycle
        longest = torch.full_like(uses, math.inf)
    is_wrong = longest < uses - 0.5
    if (longest > uses + 0.5).any():
        is_wrong |= extreme_length(-_SCORE_OF_A_USE) > uses + 0.5
    return are_whole & is_wrong
