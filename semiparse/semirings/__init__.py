"""Algebra only: what it means to add alternatives and to multiply parts (Goodman 1999, "Semiring Parsing")."""

from semiparse.semirings.base import Semiring
from semiparse.semirings.extra import Entropy, Expectation, Rational, Tropical
from semiparse.semirings.laws import check_semiring
from semiparse.semirings.standard import Boolean, Counting, Log, Probability, Viterbi

__all__ = [
    "Boolean",
    "Counting",
    "Entropy",
    "Expectation",
    "Log",
    "Probability",
    "Rational",
    "Semiring",
    "Tropical",
    "Viterbi",
    "check_semiring",
]
