"""Inside times outside, for wide floats."""

from __future__ import annotations

import math

import numpy as np

# --- kernel ---


def multiply(inside: np.ndarray, outside: np.ndarray, counts: np.ndarray, is_live: np.ndarray) -> None:
    """Write each product as a plain float, and whether its inside weight is above zero. (m, k) is m * 2^(256 k)."""
    for n in range(np.uint64(len(counts))):
        size = inside[n].f0 * outside[n].f0
        scale = inside[n].f1 + outside[n].f1
        if scale == 0.0 or size == 0.0:
            counts[n] = size
        elif scale == -1.0:
            counts[n] = size * 2.0**-256
        elif scale < -5.0:
            counts[n] = 0.0
        else:
            counts[n] = math.ldexp(size, 256 * int(min(scale, 16.0)))
        is_live[n] = inside[n].f0 != 0.0
