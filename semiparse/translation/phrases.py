"""The Hiero rules of one aligned sentence pair (Chiang 2007, section 3.2)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple


class PhraseLimits(NamedTuple):
    """How large a rule may be."""

    max_phrase: int = 10
    """Words on either side of the phrase pair that it comes from."""
    max_symbols: int = 5
    """Words and nonterminals on its source side."""
    max_gaps: int = 2
    """Nonterminals."""


class Phrase(NamedTuple):
    """A span of the source and one of the target that no link leaves, and that begin and end in aligned words."""

    start: int
    end: int
    target_start: int
    target_end: int


def initial_phrases(length: int, links: Collection[tuple[int, int]], longest: int) -> Iterator[Phrase]:
    """By start, then by end."""
    targets_of, sources_of = defaultdict(list), defaultdict(list)
    for i, j in links:
        targets_of[i].append(j)
        sources_of[j].append(i)
    for start in sorted(targets_of):
        low, high = targets_of[start][0], 0
        for last in (n for n in range(start, min(length, start + longest)) if n in targets_of):
            low, high = min(low, *targets_of[last]), max(high, *targets_of[last])
            if high - low < longest and all(start <= i <= last for j in range(low, high + 1) for i in sources_of[j]):
                yield Phrase(start, last + 1, low, high + 1)


def rules_of(
    whole: Phrase, phrases: Sequence[Phrase], aligned: Collection[int], limits: PhraseLimits
) -> Iterator[tuple[list[int], list[int]]]:
    """Each way to cut phrases out of a phrase, as the positions on both sides. Gap n, from 1, is written -n.

    No two gaps are adjacent in the source, and an aligned word is left.
    """
    inner = [
        phrase for phrase in phrases if whole.start <= phrase.start and phrase.end <= whole.end and phrase != whole
    ]
    for count in range(limits.max_gaps + 1):
        for gaps in combinations(inner, count):
            size = whole.end - whole.start - sum([gap.end - gap.start - 1 for gap in gaps])
            if size > limits.max_symbols or any(a.end >= b.start for a, b in zip(gaps, gaps[1:])):
                continue
            source, target = list(range(whole.start, whole.end)), list(range(whole.target_start, whole.target_end))
            for number, gap in enumerate(gaps, 1):
                _cut(source, gap.start, gap.end, -number)
                _cut(target, gap.target_start, gap.target_end, -number)
            if any(position in aligned for position in source):
                yield source, target


def _cut(side: list[int], start: int, end: int, mark: int) -> None:
    at = side.index(start)
    side[at : at + end - start] = [mark]
