"""The compiled executor of a schedule. It takes the batch in blocks of as many entries as a vector has lanes."""

from __future__ import annotations

import math
import threading
from collections import namedtuple
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from semiparse import tuning
from semiparse.deduction.backends.batched.lanes_source import BACKWARD, DOUBLE, FORWARD, SINGLE, Floats, Loops
from semiparse.deduction.backends.batched.sizes import Sizes
from semiparse.deduction.backends.batched.tables import RESULT
from semiparse.deduction.backends.dense.fields import Values
from semiparse.deduction.compiler.bundle import Bundle, address_of
from semiparse.deduction.compiler.kernels import kernel
from semiparse.limits import Limits

_VECTOR = 64  # bytes
_kept = threading.local()


class Outcome(NamedTuple):
    """What one pass over a batch has found, with a row for each entry."""

    totals: np.ndarray
    """The log weight of the result.

    It is NaN for an entry whose weights are out of range, and must be done otherwise.
    """
    counts: dict[str, np.ndarray]


def run(sizes: Sizes, tables: Mapping[str, np.ndarray], wanted: list[str], threads: int, limits: Limits) -> Outcome:
    """Return the log weight of each entry, and its expected counts in the `wanted` tables.

    Each of `tables` has a row of log weights for each entry. All have the same type, and each row is contiguous.
    """
    batch, dtype = next((len(table), table.dtype) for table in tables.values())
    job = _job(sizes, SINGLE if dtype == np.float32 else DOUBLE)
    limits.check_chart(job.size)
    lanes = job.floats.lanes
    # A row is read and written a vector at a time, so it must be as long as one.
    padded = {name: _lengthened(table, lanes) for name, table in tables.items()}
    outcome = Outcome(np.empty(batch), {name: np.empty(padded[name].shape, dtype) for name in wanted})
    blocks = [np.minimum(np.arange(first, first + lanes), batch - 1) for first in range(0, batch, lanes)]
    shares = max(1, min(threads, len(blocks), int(limits.max_chart_mb * 2**20 // job.size)))

    def work(share: int) -> None:
        memory = _memory(job)
        for entries in blocks[share::shares]:
            job.run(memory, entries, padded, outcome)

    if shares > 1 and job.is_compiled and sizes.work > tuning.WORK_A_THREAD:
        others = [_pool().submit(work, share) for share in range(1, shares)]
        try:
            work(0)
        finally:
            for other in others:
                other.result()
    else:
        shares = 1
        work(0)
    return outcome._replace(counts={name: outcome.counts[name][:, : tables[name].shape[1]] for name in wanted})


def source_of(sizes: Sizes) -> str:
    """Return the loops that Numba compiles."""
    return _job(sizes, SINGLE).loops.source


def _lengthened(table: np.ndarray, length: int) -> np.ndarray:
    if table.shape[1] >= length:
        return table
    longer = np.zeros((len(table), length), table.dtype)
    longer[:, : table.shape[1]] = table
    return longer


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="semiparse")


class _Memory(NamedTuple):
    """The arrays of one job, as views of one buffer."""

    job: _Job
    buffer: np.ndarray
    arrays: dict[Values, np.ndarray]
    bundle: Bundle[Any]


def _memory(job: _Job) -> _Memory:
    """Return memory for a job. Each thread keeps its last, as new pages take longer to get than to fill."""
    last: _Memory | None = getattr(_kept, "memory", None)
    if last and last.job is job:
        return last
    if last and len(last.buffer) >= job.size:
        buffer = last.buffer
    else:
        buffer = np.empty(job.size + _VECTOR, np.uint8)
        buffer = buffer[-address_of(buffer) % _VECTOR :]
    arrays = {
        values: buffer[start : start + math.prod(shape) * _VECTOR]
        .view(job.floats.dtype)
        .reshape(*shape, job.floats.lanes)
        for values, (start, shape) in job.places.items()
    }
    contents = [arrays[c] if isinstance(c, Values) else c for c in job.loops.fields.contents.values()]
    memory = _Memory(job, buffer, arrays, Bundle(job.fields(*contents)))
    _kept.memory = memory if job.size <= tuning.KEPT_LANES_MB * 2**20 else None
    return memory


class _Job:
    """The kernels of a schedule for one type of float, and where each array lies in memory for some sizes."""

    def __init__(self, sizes: Sizes, floats: Floats):
        self.loops, self.floats, self.places = Loops(sizes), floats, dict[Values, tuple[int, list[int]]]()
        self.fields = _fields_type(tuple(self.loops.fields.contents))
        self.size = 0
        arrays = [values for values in self.loops.fields.contents.values() if isinstance(values, Values)]
        for values in sorted(arrays, key=lambda values: values.outside):
            shape = [*self.loops.shape(values.relation), 1 if values.outside else 2]
            self.places[values] = self.size, shape
            self.size += (max(math.prod(shape), 2 * floats.lanes) | 1) * _VECTOR  # odd, to spread them over the cache
        self.first_count = min(start for values, (start, _) in self.places.items() if values.outside)
        self.passes = kernel(floats.arithmetic + self.loops.source, "run")
        self.take_in, self.give_out = kernel(floats.arithmetic, "take_in"), kernel(floats.arithmetic, "give_out")

    @property
    def is_compiled(self) -> bool:
        """Whether the kernels are ready, so that threads would not wait for each other to compile them."""
        return bool(self.passes.function and self.take_in.function)

    def run(self, memory: _Memory, entries: np.ndarray, tables: Mapping[str, np.ndarray], outcome: Outcome) -> None:
        """Compute the rows of `outcome` for one block of entries."""
        start = address_of(memory.buffer)
        for name, table in tables.items():
            rows = table.ctypes.data + entries * table.strides[0]
            self.take_in(rows, table.shape[1], start + self.places[Values(name)][0])
        self.passes(memory.bundle, FORWARD, 0, 0)
        mantissas, exponents = memory.arrays[Values(RESULT)][0]
        exponents = exponents.view(f"i{exponents.itemsize}")
        with np.errstate(divide="ignore"):
            totals = np.log(mantissas, dtype=float) + exponents * math.log(2)
        outcome.totals[entries] = np.where(
            (mantissas > 0) & (abs(exponents) > self.floats.largest // 16), np.nan, totals
        )
        if outcome.counts:
            memory.buffer[self.first_count : self.size] = 0
            memory.arrays[Values(RESULT, outside=True)][:] = 1
            self.passes(memory.bundle, BACKWARD, 0, 0)
        for name, counts in outcome.counts.items():
            first = start + self.places[Values(name, outside=True)][0] + _VECTOR * np.arange(len(entries))
            self.give_out(first, counts.shape[1], address_of(counts) + entries * counts.strides[0])


_job = lru_cache(maxsize=256)(_Job)


@cache
def _fields_type(names: tuple[str, ...]) -> Any:
    return namedtuple("Fields", names)
