"""What the readers of grammars share: numbers, columns, and the way from a faulty rule back to its line."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TypeVar

from semiparse.errors import GrammarError, InputError
from semiparse.grammars.base import AnyRule
from semiparse.grammars.checks import RuleError
from semiparse.semirings.fractions import weight_of

T = TypeVar("T")

ARROW = r"(?:[-–—−]+>|→|⟶|➔|➝|⇒|=>|::=)"
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(NUMBER)
_PLAIN = re.compile(r"[0-9]{1,20}(\.[0-9]{1,30})?(e-[0-9]{1,2})?")
_HEXADECIMAL = re.compile(r"0x[0-9a-f]+\.?[0-9a-f]*p[-+]?[0-9]{1,3}")


def number(text: str, line: int, column: int | None, error: type[InputError] = GrammarError) -> float:
    """A finite real."""
    if not _NUMBER.fullmatch(text):
        if _NUMBER.fullmatch(text.replace(",", ".", 1)):
            raise error(
                f"{text} has a comma, which may mark decimals or thousands; write a decimal point", line, column
            )
        raise error(f"expected a number such as 0.5 or 1e-05, not {text!r:.60}", line, column)
    value = float(text)
    if math.isinf(value) or (not value and text.lower().partition("e")[0].strip("+-0.")):
        raise error(f"{text:.60} is beyond what a float can hold, which is about 5e-324 to 1e308", line, column)
    return value


def weight(text: str, line: int, column: int | None) -> float:
    """A finite real >= 0. A fraction keeps its exact value for the `Rational` semiring."""
    if _PLAIN.fullmatch(text):  # nearly all are, and need none of the checks
        return float(text)
    if "/" in text:
        value = _fraction(text, line, column)
    else:
        value = float.fromhex(text) if _HEXADECIMAL.fullmatch(text) else number(text.strip(), line, column) + 0.0
    if value < 0:
        raise GrammarError(
            f"the weight {text} is negative; if it is a logarithm, write the weight itself", line, column
        )
    return value


def _fraction(text: str, line: int, column: int | None) -> float:
    parts = [part.strip() for part in text.split("/", 1)]
    whole = all(re.fullmatch("[0-9]{1,4000}", part) for part in parts)
    top, bottom = (Fraction(int(part) if whole else number(part, line, column)) for part in parts)
    if not bottom:
        raise GrammarError(f"the weight {text} divides by zero", line, column)
    if top and not Fraction(5e-324) <= abs(top / bottom) < Fraction(1.7e308):
        raise GrammarError(f"{text:.60} is beyond what a float can hold", line, column)
    if whole or not top:
        return weight_of(top / bottom)
    return weight_of(Fraction(Decimal(parts[0])) / Fraction(Decimal(parts[1])), float(top / bottom), "/".join(parts))


def column_of(line: str, field: int) -> int:
    """Where a whitespace-separated field starts, or the line ends."""
    starts = [match.start() + 1 for match in re.finditer(r"\S+", line)]
    return starts[field] if field < len(starts) else len(line.rstrip()) + 1


def built(make: Callable[[], T], lines: Sequence[int], start_line: int | None = None) -> T:
    """Call a grammar's constructor; `lines` says where each of its rules stood."""
    try:
        return make()
    except RuleError as error:
        line = start_line if error.index is None else lines[error.index] if error.index < len(lines) else None
        raise GrammarError(error.message, line if lines else line or 1, 1 if line or not lines else None) from None


def default_start(rules: Sequence[AnyRule], start: T | None, *customary: T | None) -> T | None:
    """`start` if it was given; else the first of the format's `customary` symbols that has a rule; else None."""
    heads = {rule.lhs for rule in rules}
    return start if start is not None else next((name for name in customary if name in heads), None)


def normalized(rules: Sequence[AnyRule]) -> list[AnyRule]:
    """The rules with each weight divided by the sum for its left side."""
    groups = defaultdict(list)
    for rule in rules:
        groups[rule.lhs].append(rule.weight)
    totals = {lhs: math.fsum(weights) or 1.0 for lhs, weights in groups.items()}
    return [rule._replace(weight=rule.weight / totals[rule.lhs]) for rule in rules]


def at_ascii_spaces(text: str) -> list[str]:
    """Split a line as aligners and decoders do, for which a no-break space is part of a token."""
    return text.split() if text.isascii() else re.findall(r"[^ \t\n\r\f\v]+", text)
