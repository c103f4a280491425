"""The range of an array of plain floats."""

from __future__ import annotations

import numpy as np

# --- kernel ---


def extremes(bits: np.ndarray) -> tuple[int, int]:
    """The bits of the least value that is not zero, less 1, and of the greatest. They sort as the floats do."""
    least, most = ~np.uint64(0), np.uint64(0)
    for n in range(len(bits)):
        least, most = min(least, bits[np.uint64(n)] - np.uint64(1)), max(most, bits[np.uint64(n)])
    return least, most  # type: ignore[return-value]
