"""Answers that are both fast and right: compute in plain floats, notice when they fail, and start again in logs."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from ..errors import SemiparseWarning
from ..semirings import Boolean, Counting, Log, Probability, Viterbi
from ..semirings.base import Algebra
from ..semirings.working import MaxLog, MaxReal, Modular, Real, is_real, unweighted

T = TypeVar("T")
SUMS = (Real, Log)
MAXIMA = (MaxReal, MaxLog)
EXISTENCE = unweighted(MaxReal)

Run = Callable[[Algebra], tuple[Any, int]]
"""Computes in the given semiring. For `Real` and `MaxReal`, the result is value * 2^exponent."""


def first_in_range(semirings: Sequence[Algebra], action: Callable[[Algebra], T]) -> T:
    for semiring in semirings[:-1]:
        try:
            return action(semiring)
        except FloatingPointError:
            continue
    return action(semirings[-1])


def log_of(semiring: Algebra, value: float, exponent: int = 0) -> float:
    if not is_real(semiring):
        return value
    return math.log(value) + exponent * math.log(2) if value else -math.inf


def evaluate(semiring: Algebra, compiled: bool, run: Run) -> Any:
    """The value of `run` in a public semiring."""
    if semiring is Log:
        return first_in_range(SUMS if compiled else [Log], lambda s: log_of(s, *run(s)))
    if semiring is Probability or semiring is Viterbi:
        return first_in_range(SUMS if semiring is Probability else MAXIMA, lambda s: _as_float(s, *run(s)))
    if compiled and semiring is Boolean:
        return bool(run(EXISTENCE)[0] > 0)
    if compiled and semiring is Counting:
        return _count(run)
    return run(semiring)[0]


def first_choice(semiring: Algebra) -> Algebra:
    """The semiring whose kernel is tried first for a public one."""
    choices = {Log: Real, Probability: Real, Counting: Real, Viterbi: MaxReal, Boolean: MaxReal}
    return next((working for public, working in choices.items() if semiring is public), semiring)


def _as_float(semiring: Algebra, value: float, exponent: int) -> float:
    logarithm = log_of(semiring, value, exponent)
    try:
        result = math.ldexp(value, exponent) if is_real(semiring) else math.exp(value)
    except OverflowError:
        result = math.inf
    if math.isfinite(logarithm) and not sys.float_info.min <= result < math.inf:
        message = f"the weight e^{logarithm:.6g} does not fit a float, and is given as {result}; use the Log semiring"
        warnings.warn(message, SemiparseWarning, stacklevel=6)
    return result


def _count(run: Run) -> int | float:
    """Count in floats, which are exact below 2^53; past that, modulo enough primes to fix the count."""
    rough, (value, exponent) = first_in_range([unweighted(s) for s in SUMS], lambda s: (s, run(s)))
    if is_real(rough) and not exponent and value < 2**53:
        return int(value)
    size = log_of(rough, value, exponent)
    if math.isinf(size):
        return math.inf if size > 0 else 0
    total, modulus = 0, 1
    for prime in _primes():
        residue = int(run(_modular(prime))[0][0])
        total += modulus * ((residue - total) * pow(modulus, -1, prime) % prime)
        modulus *= prime
        if math.log(modulus) > size + 1:
            break
    return total


_modular = cache(Modular)


def _primes() -> Iterator[int]:
    return (n for n in range(2**26 - 1, 2**25, -2) if all(n % d for d in range(3, 2**13 + 1, 2)))
