"""One step of the algorithm of Floyd, Warshall and Kleene."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.compiler.placeholders import ZERO, plus, times
from semiparse.semirings.base import Value

# --- kernel ---


def allow_node(paths: np.ndarray, node: int, loops: Value, onward: np.ndarray) -> None:
    """Add the paths that pass through `node`, where any number of `loops` may be taken. `onward` is room for a row."""
    for end in range(len(onward)):
        onward[end] = times(loops, paths[node, end])
    for start in range(len(paths)):
        arriving = paths[start, node]
        if arriving != ZERO:
            for end in range(len(onward)):
                paths[start, end] = plus(paths[start, end], times(arriving, onward[end]))
