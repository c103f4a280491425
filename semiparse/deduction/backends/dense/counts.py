"""The expected count of each cell of an array of the loop kernel: its inside weight times its outside weight."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.dense import counts_template
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.chart import Block
from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.semirings import Probability


def block_of_counts(plan: LoopPlan, relation: str, inside: np.ndarray, outside: np.ndarray) -> Block:
    """Return the counts of a relation whose arrays hold wide floats, and are no bands."""
    counts = np.empty(inside.size)
    is_live = np.empty(inside.size, np.uint8)
    multiply = kernel(preamble(Probability) + "import math\n" + template(counts_template), "multiply")
    multiply(inside.reshape(-1), outside.reshape(-1), counts, is_live)
    layout = plan.layouts[relation]
    box = plan.boxes[relation]
    order = np.argsort(layout).tolist()
    axes = [plan.facts.codes((relation, column), np.asarray(box.axes[axis])) for column, axis in enumerate(order)]
    are_used = _used_along_each_axis(is_live.view(bool).reshape(box.shape))
    return Block(axes, [are_used[axis] for axis in order], counts.reshape(box.shape).transpose(order))


def _used_along_each_axis(is_live: np.ndarray) -> list[np.ndarray]:
    """Return, for each index on each axis, whether any cell that has it is live."""
    are_used = []
    while is_live.ndim:
        rows = is_live.reshape(len(is_live), -1)
        are_used.append(rows.any(axis=1))
        is_live = np.asarray(is_live.any(axis=0))
    return are_used
