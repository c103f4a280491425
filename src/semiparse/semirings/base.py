"""The class that every semiring derives from."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import CycleError, InputError

Algebra = Any
"""A `Semiring` subclass or an instance of one."""


class Semiring:
    """Subclass this and give `zero`, `one`, `plus`, `times` and `from_weight`; add `star` for cycles.

    The product must commute, because rules are factored and reordered. If the values are floats or tuples of
    floats, and `plus` and `times` are static methods that Numba can compile, the semiring runs compiled.
    """

    zero: Any
    one: Any
    idempotent = False
    """True if a + a = a. Cycles are then tried by iteration first, which needs no `star`."""

    _on_a_cycle: Any = None  # the value of every item on a live cycle, where that is always the same

    @staticmethod
    def plus(a: Any, b: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def times(a: Any, b: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def from_weight(weight: float) -> Any:
        """The value of a rule of positive `weight`."""
        raise NotImplementedError

    @classmethod
    def star(cls, a: Any) -> Any:
        """The sum 1 + a + a*a + ..., the weight of going round a cycle any number of times."""
        raise CycleError(f"the input meets a cycle, and {cls.__name__} has no star() to sum it with")

    @staticmethod
    def close(a: Any, b: Any) -> bool:
        """Whether two values are equal but for rounding; Newton's method stops when a step changes nothing."""
        if isinstance(a, tuple):
            return all(map(Semiring.close, a, b))
        if isinstance(a, float):
            return math.isclose(a, b, rel_tol=1e-13)
        return bool(a == b)


def resolve(semiring: Algebra) -> Algebra:
    """Check what a user passed as a semiring; a class whose methods take `self` is instantiated."""
    cls = semiring if inspect.isclass(semiring) else type(semiring)
    if not issubclass(cls, Semiring):
        raise InputError(f"{semiring!r} is no semiring: pass sp.Log, say, or a subclass of sp.Semiring")
    missing = [name for name in ("zero", "one") if not hasattr(semiring, name)]
    missing += [name for name in ("plus", "times", "from_weight") if getattr(cls, name) is getattr(Semiring, name)]
    if missing:
        raise InputError(f"the semiring {cls.__name__} lacks {', '.join(missing)}")
    methods = ("plus", "times", "from_weight", "star", "close")
    if semiring is cls and any(inspect.isfunction(inspect.getattr_static(cls, name)) for name in methods):
        return cls()
    return semiring


def name_of(semiring: Algebra) -> str:
    return str(getattr(semiring, "__name__", type(semiring).__name__))


def from_log(semiring: Algebra, log_weight: float) -> Any:
    """The value of a weight that is known by its logarithm, as in lattices and in training."""
    if log_weight == -math.inf:
        return semiring.zero
    if hasattr(semiring, "_from_log"):
        return semiring._from_log(log_weight)
    if not math.log(sys.float_info.min) < log_weight < math.log(sys.float_info.max):
        raise InputError(f"the weight e^{log_weight:g} does not fit the float that {name_of(semiring)} starts from")
    return semiring.from_weight(math.exp(log_weight))


def dtype_of(semiring: Algebra) -> np.dtype[Any]:
    """How values are stored: as floats, as records of floats, or as Python objects."""
    zero, one = semiring.zero, semiring.one
    if isinstance(zero, float) and isinstance(one, float):
        return np.dtype(float)
    if type(zero) is tuple and zero and all(isinstance(part, float) for part in zero + one):
        return np.dtype([(f"f{index}", float) for index in range(len(zero))])
    return np.dtype(object)


def array_of(semiring: Algebra, values: Iterable[Any]) -> np.ndarray:
    return np.fromiter(values, dtype_of(semiring))


def zeros(semiring: Algebra, size: int) -> np.ndarray:
    if isinstance(semiring.zero, float) and semiring.zero == 0.0:
        return np.zeros(size, dtype_of(semiring))
    return np.repeat(array_of(semiring, [semiring.zero]), size)
