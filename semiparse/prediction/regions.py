"""Surprisal for studies of reading: by region, and in a syntactic and a lexical part."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from semiparse.formats.corpora.running_text import tokens_in


class WordSurprisal(NamedTuple):
    """In bits. As in Roark et al. (2009), `syntactic` is the surprisal of the tags that the word can have, and
    `lexical` that of the word, given one of those."""

    word: str
    surprisal: float
    syntactic: float
    lexical: float
    unknown: bool
    """Whether the grammar lacks the word. With a model for such words, the values are then those of its class."""


class Region(NamedTuple):
    """What stands between two spaces, with the sums over its tokens."""

    region: str
    sentence: int
    """Counted from 1."""
    tokens: list[str]
    surprisal: float
    syntactic: float
    lexical: float
    unknown: bool


def by_region(regions: Sequence[str], words: Sequence[WordSurprisal], sentence: int) -> Iterator[Region]:
    """Sum the values of one sentence's tokens back into its regions."""
    unread = iter(words)
    for region in regions:
        own = [next(unread) for _ in tokens_in(region)]  # none, if the region is invisible
        surprisal, syntactic, lexical = (
            math.fsum(getattr(word, name) for word in own) for name in ("surprisal", "syntactic", "lexical")
        )
        yield Region(
            region, sentence, [w.word for w in own], surprisal, syntactic, lexical, any(w.unknown for w in own)
        )
