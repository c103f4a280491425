"""Weighted automata as input."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from semiparse.errors import InputError

_MOST_CONTAINED = 10


class Arc(NamedTuple):
    """`word` is None on an empty arc."""

    source: Hashable
    target: Hashable
    word: str | None
    log_weight: float = 0.0


class Lattice:
    """Stands for a sentence on any tape: its weight is the sum over its paths of path weight times sentence weight.

    `arcs` are (source, target, word, ln weight). `finals` maps each final state to its ln weight, or lists them.
    """

    def __init__(
        self, arcs: Iterable[Sequence[Any]], start: Hashable, finals: Mapping[Any, float] | Iterable[Hashable]
    ):
        self.arcs = tuple(arc._replace(word=arc.word or None) for arc in (Arc(*arc) for arc in arcs))
        self.start = start
        self.finals = final_log_weights(finals)
        check_log_weights("lattice", self.arcs, self.finals)

    def __repr__(self) -> str:
        return f"<Lattice with {len(self.arcs):,} arcs>"

    @classmethod
    def containing(cls, words: str | Iterable[str], vocabulary: Iterable[object]) -> Lattice:
        """Return the lattice with one path for each sentence over the vocabulary that has all of `words`, in any
        order."""
        wanted = {
            word: 1 << n for n, word in enumerate(dict.fromkeys(words.split() if isinstance(words, str) else words))
        }
        if len(wanted) > _MOST_CONTAINED:
            raise InputError(
                f"{len(wanted)} words in any order would need 2^{len(wanted)} states; {_MOST_CONTAINED} are the most"
            )
        every, seen = words_in([*words_in(vocabulary), *wanted]), range(1 << len(wanted))
        return cls([(state, state | wanted.get(word, 0), word) for state in seen for word in every], 0, [seen[-1]])

    @classmethod
    def of_length(cls, least: int, most: int, vocabulary: Iterable[object]) -> Lattice:
        """Return the lattice with one path for each sentence over the vocabulary that has from `least` to `most`
        words."""
        if not 0 <= least <= most:
            raise InputError(f"the lengths must rise from 0, unlike {least} and {most}")
        words = words_in(vocabulary)
        return cls([(n, n + 1, word) for n in range(most) for word in words], 0, range(least, most + 1))


def final_log_weights(finals: Mapping[Any, float] | Iterable[Hashable]) -> dict[Any, float]:
    """Return the log weight of each final state, which is 0 if the states are only listed."""
    return dict(finals) if isinstance(finals, Mapping) else dict.fromkeys(finals, 0.0)


def check_log_weights(kind: str, arcs: Iterable[Any], finals: Mapping[Any, float]) -> None:
    """Raise if an arc or a final state has the log weight infinity or NaN. `kind` names the automaton in the error."""
    if not all(log < math.inf for log in (*(arc.log_weight for arc in arcs), *finals.values())):
        raise InputError(f"a {kind}'s log weights must be numbers below infinity")


def words_in(vocabulary: Iterable[object]) -> list[str]:
    """Return the distinct words of a vocabulary, which may be a string to split, or a language model's with its
    `END`."""
    return [
        word
        for word in dict.fromkeys(vocabulary.split() if isinstance(vocabulary, str) else vocabulary)
        if isinstance(word, str)
    ]
