"""Sets of characters, as sorted ranges of code points."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

_END, _SURROGATES = 0x110000, (0xD800, 0xDFFF)
Range = tuple[int, int]
"""The first and the last."""


class HashedOnce:
    """A part of an expression. Parts are shared and looked up again and again, so each keeps its hash."""

    _hash: int

    def __hash__(self) -> int:
        if "_hash" not in (fields := vars(self)):
            fields["_hash"] = hash(tuple(fields.values()))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and hash(self) == hash(other) and vars(self) == vars(other))


@dataclass(frozen=True, eq=False)
class Characters(HashedOnce):
    """The expression for any one character of a set. Surrogates are no characters."""

    ranges: tuple[Range, ...]

    @staticmethod
    def of(ranges: Iterable[Range] | str) -> Characters:
        """The union of some ranges, or the characters of a string."""
        if isinstance(ranges, str) and len(ranges) == 1:
            return _single(ranges)
        merged: list[Range] = []
        for low, high in sorted([(ord(char), ord(char)) for char in ranges] if isinstance(ranges, str) else ranges):
            for first, last in (low, min(high, _SURROGATES[0] - 1)), (max(low, _SURROGATES[1] + 1), high):
                if first <= last and merged and first <= merged[-1][1] + 1:
                    first, last = merged[-1][0], max(merged.pop()[1], last)
                merged += [(first, last)] if first <= last else []
        return Characters(tuple(merged))

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __contains__(self, char: str) -> bool:
        return any(low <= ord(char) <= high for low, high in self.ranges)

    def __invert__(self) -> Characters:
        starts, ends = [0, *(high + 1 for _, high in self.ranges)], [*(low - 1 for low, _ in self.ranges), _END - 1]
        return Characters.of(zip(starts, ends))

    def __or__(self, other: Characters) -> Characters:
        return Characters.of(self.ranges + other.ranges)

    def __and__(self, other: Characters) -> Characters:
        return ~(~self | ~other)

    def in_any_case(self) -> Characters:
        """With the capital and small forms of its letters."""
        if sum(high - low + 1 for low, high in self.ranges) < 100:
            own = [chr(code) for low, high in self.ranges for code in range(low, high + 1)]
        else:
            own = [char for char in _cased() if char in self]
        return self | Characters.of("".join(c for char in own for c in (char.lower(), char.upper()) if len(c) == 1))


@lru_cache(maxsize=4096)
def _single(char: str) -> Characters:
    return Characters.of([(ord(char), ord(char))])


ANY, ASCII = ~Characters(()), Characters(((0, 0x7F),))


@cache
def _everything() -> str:
    return "".join(map(chr, range(_END)))


@cache
def _cased() -> list[str]:
    return [char for char in _everything()[:0x1F000] if char.lower() != char.upper()]


@cache
def matching(pattern: str) -> Characters:
    """The characters that a class of Python's regular expressions matches."""
    return Characters.of((run.start(), run.end() - 1) for run in re.finditer(f"{pattern}+", _everything()))


def digit_ranges(low: int, high: int, bits: int, count: int) -> Iterator[tuple[Range, ...]]:
    """The numbers from `low` to `high` as sequences of `count` digit ranges. Each but the first has `bits` bits."""
    if count == 1:
        yield ((low, high),)
        return
    shift = bits * (count - 1)
    rest = (1 << shift) - 1
    first, last = (low + rest) >> shift, ((high + 1) >> shift) - 1  # the leading digits that any others may follow
    for digit in sorted({low >> shift, high >> shift}):
        if not first <= digit <= last:
            within = max(low, digit << shift) & rest, min(high, digit << shift | rest) & rest
            yield from (((digit, digit), *tail) for tail in digit_ranges(*within, bits, count - 1))
    if first <= last:
        yield ((first, last), *[(0, (1 << bits) - 1)] * (count - 1))


def utf8_ranges(characters: Characters) -> Iterator[tuple[Range, ...]]:
    """The characters beyond ASCII, as sequences of byte ranges. Each character matches just one."""
    for count, lead, least, most in (2, 0xC0, 0x80, 0x7FF), (3, 0xE0, 0x800, 0xFFFF), (4, 0xF0, 0x10000, _END - 1):
        for low, high in (characters & Characters.of([(least, most)])).ranges:
            for digits in digit_ranges(low, high, 6, count):
                yield tuple((mark | a, mark | b) for mark, (a, b) in zip((lead, 0x80, 0x80, 0x80), digits))
