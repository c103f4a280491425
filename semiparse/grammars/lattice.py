"""Weighted automata as input."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

from semiparse.errors import InputError
from semiparse.expected import instance, several, whole_number
from semiparse.grammars.clauses import Word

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
        several("arcs", arcs, "tuples")
        instance("start", start, Hashable, "one state")
        self.arcs = tuple(map(_checked_arc, arcs))
        self.start = start
        self.finals = final_log_weights(finals, start, self.arcs)
        check_log_weights("lattice", self.arcs, self.finals)

    def __repr__(self) -> str:
        return f"<Lattice with {len(self.arcs):,} arcs>"

    @classmethod
    def containing(cls, words: str | Iterable[str], vocabulary: Iterable[object]) -> Lattice:
        """Return the lattice with one path for each sentence over the vocabulary that has all of `words`, in any
        order."""
        wanted = {word: 1 << n for n, word in enumerate(words_in(words))}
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
        if whole_number("least", least, least=0) > whole_number("most", most, least=0):
            raise InputError(f"the lengths must rise from 0, unlike {least} and {most}")
        words = words_in(vocabulary)
        return cls([(n, n + 1, word) for n in range(most) for word in words], 0, range(least, most + 1))


def _checked_arc(given: Sequence[Any]) -> Arc:
    with suppress(TypeError):
        source, target, word, log_weight = Arc(*given)
        if not isinstance(given, str) and isinstance(word or "", str):
            return Arc(source, target, word or None, log_weight)
    raise InputError(f"an arc is (source, target, word as a string, ln weight), not {given!r:.80}")


def final_log_weights(finals: Any, start: Hashable, arcs: Iterable[Any]) -> dict[Any, float]:
    """Return the log weight of each final state, which is 0 if the states are only listed. One may stand alone."""
    if hasattr(finals, "keys"):  # a pandas Series too
        return dict(finals)
    is_a_name = isinstance(finals, str) and (finals == start or any(arc.target == finals for arc in arcs))
    return dict.fromkeys([finals] if is_a_name or not isinstance(finals, Iterable) else finals, 0.0)


def check_log_weights(kind: str, arcs: Iterable[Any], finals: Mapping[Any, float]) -> None:
    """Raise unless each arc and final state has a log weight below infinity. `kind` names the automaton."""
    with suppress(TypeError):
        if all(log < math.inf for log in (*(arc.log_weight for arc in arcs), *finals.values())):
            return
    raise InputError(f"a {kind}'s log weights must be numbers below infinity")


def words_in(vocabulary: Iterable[object]) -> list[str]:
    """Return the distinct words of a vocabulary, which may be a string to split, or a language model's with `END`."""
    instance("a vocabulary", vocabulary, Iterable, "a list of words, as LanguageModel.vocabulary gives")
    words = []
    for word in vocabulary.split() if isinstance(vocabulary, str) else vocabulary:
        instance("each word of a vocabulary", word, str | Word | Enum | None, "a string")
        if isinstance(word, str | Word):
            words.append(word.text if isinstance(word, Word) else word)
    return list(dict.fromkeys(words))
