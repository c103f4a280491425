"""What the states of one mixture share: how its parts read a word, and the say that each has in the mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semiparse.lowering.vocabulary import END, NextWord
from semiparse.prediction.lexicons import JointLexicon


class Readings(NamedTuple):
    """How the parts read some words. The arrays have a row for each part; `Reading` says what they hold."""

    fed: list[tuple[NextWord, ...]]
    log_shares: np.ndarray
    log_spellings: np.ndarray


class _Merged(NamedTuple):
    """The union of the vocabularies `parts`."""

    parts: Sequence[tuple[NextWord, ...]]
    words: tuple[NextWord, ...]


class Blend:
    """The weights of a mixture's parts. It has a `lexicon` if a token is shared among the words that it stands for."""

    def __init__(self, log_weights: np.ndarray, is_by_word: bool, lexicon: JointLexicon | None):
        self.log_weights = log_weights
        self._is_by_word = is_by_word
        self._lexicon = lexicon
        self._merged: dict[int, _Merged] = {}
        self._last_readings: tuple[object, Readings] | None = None

    def vocabulary(self, tape: int, parts: Sequence[tuple[NextWord, ...]]) -> tuple[NextWord, ...]:
        """Return the joint vocabulary of `parts`. The last one of each tape is kept, as it seldom changes."""
        if tape not in self._merged or self._merged[tape].parts != parts:
            if self._lexicon is not None:
                words: Sequence[NextWord] = self._lexicon.symbols
            else:
                words = sorted({word for part in parts for word in part[:-1]}, key=str)
            self._merged[tape] = _Merged(parts, (*words, END))
        return self._merged[tape].words

    def readings(self, words: Sequence[NextWord]) -> Readings:
        """Return how each part reads each of some words."""
        parts = len(self.log_weights)
        log_shares = np.zeros((parts, len(words)))
        log_spellings = np.zeros_like(log_shares)
        if self._lexicon is None:
            return Readings([tuple(words)] * parts, log_shares, log_spellings)
        fed = [list(words) for _ in range(parts)]
        for place, word in enumerate(words):
            for part, reading in enumerate(() if word is END else self._lexicon.readings(word)):
                fed[part][place] = reading.fed
                log_shares[part, place] = reading.log_share
                log_spellings[part, place] = reading.log_spelling
        return Readings(list(map(tuple, fed)), log_shares, log_spellings)

    def readings_of_vocabulary(self, words: tuple[NextWord, ...]) -> Readings:
        """Return the same for a vocabulary, which every state asks for again."""
        if not self._last_readings or self._last_readings[0] is not words:
            self._last_readings = words, self.readings(words)
        return self._last_readings[1]

    def says(self, logs: np.ndarray) -> np.ndarray:
        """Return ln of each part's say after each prefix, from ln of its prefix weights. Each column sums to 1."""
        if self._is_by_word:
            logs = np.where(logs > -math.inf, 0.0, -math.inf)
        says = self.log_weights[:, None] + logs
        return log_ratio(says, np.logaddexp.reduce(says))

    def contributions(self, logs: np.ndarray) -> np.ndarray:
        """Return ln of what each part adds to the probability of each word: its say, times its own probability."""
        return self.says(logs[:, :-1]) + log_ratio(logs[:, 1:], logs[:, :-1])


def log_ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return ln(a / b) from ln a and ln b, where 0 / 0 is 0."""
    return above - np.where(below > -math.inf, below, math.inf)
