"""The range of an array of plain floats."""

from __future__ import annotations

import numpy as np

# --- kernel ---


def extremes(bits: np.ndarray) -> tuple[int, int]:
    """Return the least value that is not zero and the greatest value, as bit patterns, the first of them less 1.

    Positive floats sort as their bits do. Subtracting 1 wraps zero round to the top, so the loop needs no test.
    """
    least, most = ~np.uint64(0), np.uint64(0)
    for n in range(len(bits)):
        least, most = min(least, bits[np.uint64(n)] - np.uint64(1)), max(most, bits[np.uint64(n)])
    return least, most  # type: ignore[return-value]
