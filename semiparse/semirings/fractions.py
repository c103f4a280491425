"""Weights that remember the fraction that was written, where their float does not tell."""

from __future__ import annotations

import numbers
from fractions import Fraction

_LARGEST_DENOMINATOR = 10**7
_SHORT_DECIMAL = 12  # digits; longer ones are more likely a rounded fraction than meant as they stand


class ExactWeight(float):
    """A float to all semirings but `Rational`, which takes `fraction`. It is saved as `text`."""

    fraction: Fraction
    text: str

    def __new__(cls, value: float, fraction: Fraction, text: str) -> ExactWeight:
        weight = super().__new__(cls, value)
        weight.fraction, weight.text = fraction, text
        return weight

    def __reduce__(self) -> tuple[object, ...]:
        return ExactWeight, (float(self), self.fraction, self.text)


def fraction_of(weight: float) -> Fraction:
    """The fraction that a weight stands for: 0.1 is 1/10, and the float nearest to 1/3 is 1/3."""
    if isinstance(weight, ExactWeight):
        return weight.fraction
    decimal = repr(float(weight))
    if len(decimal.partition("e")[0].replace(".", "").strip("0")) > _SHORT_DECIMAL:
        simple = Fraction(weight).limit_denominator(_LARGEST_DENOMINATOR)
        if float(simple) == weight:
            return simple
    return Fraction(decimal)


def weight_of(fraction: Fraction, value: float | None = None, text: str | None = None) -> float:
    """A weight from which `fraction_of` gives `fraction` back. `value` is its float, and `text` how it was written."""
    value = float(fraction) if value is None else value
    surely_told = fraction.denominator < 1000 and fraction.numerator < 10**6 and value == float(fraction)
    if surely_told or fraction_of(value) == fraction:
        return value
    return ExactWeight(value, fraction, text or f"{fraction.numerator}/{fraction.denominator}")


def as_weight(number: numbers.Real) -> float:
    """Any real number as a weight. A fraction or a large integer stays exact."""
    if isinstance(number, ExactWeight):
        return number
    if isinstance(number, numbers.Rational):
        return weight_of(Fraction(int(number.numerator), int(number.denominator)))
    return float(number)


def written(weight: float) -> str:
    """The text from which a native file gives this weight back, bit for bit."""
    return weight.text if isinstance(weight, ExactWeight) else repr(weight)
