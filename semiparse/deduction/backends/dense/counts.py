"""The expected count of each cell of an array of the loop kernel: its inside weight times its outside weight."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.dense import counts_template
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.chart import Block
from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.semirings import Probability
from semiparse.semirings.working import Real, expected


def block_of_counts(plan: LoopPlan, relation: str, inside: np.ndarray, outside: np.ndarray) -> Block:
    """Return the counts of a relation whose arrays hold plain or wide floats, and are no bands."""
    counts, is_live = _products(inside.reshape(-1), outside.reshape(-1))
    layout = plan.layouts[relation]
    box = plan.boxes[relation]
    order = np.argsort(layout).tolist()
    axes = [plan.facts.codes((relation, column), np.asarray(box.axes[axis])) for column, axis in enumerate(order)]
    are_used = _used_along_each_axis(is_live.reshape(box.shape))
    return Block(axes, [are_used[axis] for axis in order], counts.reshape(box.shape).transpose(order))


def _products(inside: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return inside times outside as plain floats, and whether each inside weight is above zero."""
    if not inside.dtype.names:
        return expected(Real, inside, outside), inside != 0
    counts = np.empty(len(inside))
    is_live = np.empty(len(inside), np.uint8)
    multiply = kernel(preamble(Probability) + "import math\n" + template(counts_template), "multiply")
    multiply(inside, outside, counts, is_live)
    return counts, is_live.view(bool)


def _used_along_each_axis(is_live: np.ndarray) -> list[np.ndarray]:
    """Return, for each index on each axis, whether any cell that has it is live."""
    are_used = []
    while is_live.ndim:
        rows = is_live.reshape(len(is_live), -1)
        are_used.append(np.asarray(rows.any(axis=1)))
        is_live = np.asarray(is_live.any(axis=0))
    return are_used
