"""Algebra only: what it means to add alternatives and to multiply parts (Goodman 1999, "Semiring Parsing")."""

from .base import Semiring
from .extra import Entropy, Expectation, Rational, Tropical
from .laws import check_semiring
from .standard import Boolean, Counting, Log, Probability, Viterbi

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
