"""The compiled loop over ground equations, and a sort for their edges."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.compiler.kernels import Kernel, kernel, preamble, template
from semiparse.deduction.solvers import evaluation_template
from semiparse.semirings.base import Algebra


def evaluation_kernel(semiring: Algebra) -> Kernel:
    """The compiled loop that applies edges in the order given."""
    return kernel(preamble(semiring) + template(evaluation_template), "evaluate", semiring)


def add_into(totals: np.ndarray, rows: np.ndarray, values: np.ndarray, semiring: Algebra) -> None:
    """Add each of `values` to its row of `totals`, in a semiring that compiles."""
    both = np.concatenate([totals, values])
    evaluation_kernel(semiring)(
        rows.astype(np.int32), np.arange(len(totals), len(both), dtype=np.int32)[:, None].copy(), both
    )
    totals[:] = both[: len(totals)]


def stable_order(keys: np.ndarray, size: int) -> np.ndarray:
    """The order of keys below `size`. NumPy sorts 16-bit keys in linear time, so wider ones go in two passes."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    return order if size <= 2**16 else order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]


def grouped(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each key below `size` begins in their `stable_order`, and that order."""
    return np.concatenate([[0], np.bincount(keys, minlength=size).cumsum()]), stable_order(keys, size)
