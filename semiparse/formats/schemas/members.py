"""The orders in which the members of an object may come."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from semiparse.formats.patterns.expressions import EMPTY, NOTHING, Either, Expression, Repeat, chain_of
from semiparse.formats.patterns.rules import RuleWriter

_MOST_PERMUTED = 8  # there is a nonterminal for each subset of them
_ByCount = list[Expression]
"""What may follow, by the number of members so far."""


class Slot(NamedTuple):
    """A member that comes once at most."""

    member: Expression
    required: bool


class Members:
    """An object has from `least` to `most` members. The `free` ones may come anywhere, and any number of times."""

    def __init__(self, writer: RuleWriter, comma: str, free: Sequence[Expression], least: int, most: int | None):
        self.writer, self.comma, self.least, self.most = writer, comma, least, most
        self.top = max(least, 1) if most is None else most  # the members are counted up to here
        free = [member for member in free if member is not NOTHING]
        self.free = writer.named(Either(tuple(free))) if free else NOTHING

    def of(self, slots: Sequence[Slot], ordered: bool) -> Expression:
        """All that may stand between the braces. Unless they are `ordered`, all slots must be required."""
        counts, ordered = range(self.top + 1), ordered or len(slots) > _MOST_PERMUTED
        states = len(slots) + 1 if ordered else 2 ** len(slots)
        self.writer.limits.check("max_repeat", len(counts) * states, "the number of states for one object")
        rest: _ByCount = [EMPTY if count >= self.least else NOTHING for count in counts]
        if ordered:
            for member, required in reversed(slots):
                after = self._with_free(rest)
                rest = [self._any([*self._then(member, n, after), *[rest[n]] * (not required)]) for n in counts]
            return self._with_free(rest)[0]
        by_missing = [self._with_free(rest)]
        for missing in range(1, states):
            ways = [(slot.member, by_missing[missing ^ 1 << n]) for n, slot in enumerate(slots) if missing >> n & 1]
            rest = [self._any([way for member, after in ways for way in self._then(member, n, after)]) for n in counts]
            by_missing.append(self._with_free(rest))
        return by_missing[-1][0]

    def _any(self, ways: list[Expression]) -> str:
        return self.writer.named(Either(tuple(ways)))

    def _then(self, member: Expression, count: int, after: _ByCount) -> list[Expression]:
        """One more member and what follows it, if there is room."""
        fits = member is not NOTHING and (self.most is None or count < self.most)
        return [chain_of(self.comma if count else EMPTY, member, after[min(count + 1, self.top)])] if fits else []

    def _with_free(self, rest: _ByCount) -> _ByCount:
        """The same, with any free members before it."""
        if self.free is NOTHING:
            return rest
        found = list(rest)
        if self.most is None:
            found[-1] = self.writer.named(chain_of(Repeat(chain_of(self.comma, self.free)), rest[-1]))
        for count in reversed(range(self.top)):
            found[count] = self._any([rest[count], *self._then(self.free, count, found)])
        return found
