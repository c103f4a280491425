"""How likely each unknown word is within its class.

A grammar reads all unknown words of one shape and ending as one class, and gives that a weight. This model shares the
weight out. A word is either one of the rare words that the grammar was trained on, or it is spelled letter by letter.
The letters are drawn from right to left, so that they go on from the ending that the class has already fixed.
"""

from __future__ import annotations

import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from semiparse.grammars.unknown import is_class
from semiparse.lowering.vocabulary import Vocabulary

_CLASS = re.compile(r"(UNK(?:-[A-Z]+)*)\.?(.*)", re.DOTALL)
_CONTEXT = 3
_SEEN_AGAIN = 0.25  # by Good and Turing's estimate, about this share of unknown words were seen in training, rarely
_ODD = 1e-6  # the share that is left for words whose capitals or ending are not as their class suggests
_MOST_DRAWS = 1000
_START = ""
"""What is drawn in place of a letter once the start of the word is reached."""


def _folded(word: str) -> str:
    """Return the word in small letters, but for those capitals that could not be restored."""
    return "".join(char.lower() if char.lower().upper() == char else char for char in word)


def _casings(folded: str) -> list[str]:
    """Return the usual ways to put capitals into a word: none, on the first letter, and throughout."""
    return [folded, folded[:1].upper() + folded[1:], folded.upper()]


class _Letters:
    """A model of the letter before some others, with the smoothing of Witten and Bell (1991)."""

    def __init__(self, words: Iterable[str]):
        self.counts = defaultdict[str, Counter[str]](Counter)
        for word in words:
            for letter, after in _steps(word, len(word)):
                for size in range(len(after) + 1):
                    self.counts[after[:size]][letter] += 1
        self._logs: dict[tuple[str, str], float] = {}

    def _seen(self, after: str) -> Iterator[Counter[str]]:
        return (self.counts[after[:size]] for size in range(len(after) + 1) if after[:size] in self.counts)

    def probability(self, letter: str, after: str) -> float:
        """Return the probability of a letter, given those that follow it."""
        found = 0.5 if letter == _START else 0.5 / (sys.maxunicode + 1)
        for counts in self._seen(after):
            found = (counts[letter] + len(counts) * found) / (counts.total() + len(counts))
        return found

    def log_probability(self, step: tuple[str, str]) -> float:
        """Return the log of that probability. It is remembered, as a mixture spells whole vocabularies."""
        if step not in self._logs:
            self._logs[step] = math.log(self.probability(*step))
        return self._logs[step]

    def drawn(self, after: str, random: np.random.Generator) -> str:
        """Return a letter that was seen in training, drawn by that probability."""
        for counts in reversed(list(self._seen(after))):
            if (point := int(random.integers(counts.total() + len(counts)))) < counts.total():
                return list(counts)[int(np.searchsorted(np.cumsum(list(counts.values())), point, "right"))]
        return _START


def _steps(word: str, stem: int) -> Iterator[tuple[str, str]]:
    """Yield each of the first `stem` letters of a word from right to left, and then its start, with what follows."""
    marked = word + "\n"  # no word holds a line break, so it can stand for the end
    return ((word[at] if at >= 0 else _START, marked[at + 1 : at + 1 + _CONTEXT]) for at in range(stem - 1, -2, -1))


class Speller:
    """The spellings of the unknown words of one vocabulary.

    `rare` are the words that training has read as their classes. Without any, the known words are learned from.
    """

    def __init__(self, vocabulary: Vocabulary, rare: Sequence[str]):
        self._vocabulary, self._rare = vocabulary, defaultdict[str, list[str]](list)
        for word in rare:
            for name in self.classes_of(word):
                self._rare[name].append(word)
        examples = rare or [word for word in vocabulary.words if not is_class(word)]
        self._letters, self._capitals = _Letters(map(_folded, examples)), defaultdict[str, Counter[int]](Counter)
        for name, words in self._rare.items():
            for word in words:
                self._capitals[_shape_and_ending(name)[0]][[*_casings(_folded(word)), word].index(word)] += 1

    def classes_of(self, word: str) -> list[str]:
        """Return the classes that a word is read as; none if it is known."""
        vocabulary = self._vocabulary
        tokens = [] if vocabulary.own_codes(word) else [vocabulary.tokens[code // 2] for code in vocabulary.codes(word)]
        return list(dict.fromkeys(token if isinstance(token, str) else token[0] for token in tokens))

    def size_of(self, name: str) -> int:
        """Return how many rare words training has read as a class."""
        return len(self._rare.get(name, []))

    def bits(self, word: str) -> float:
        """Return the bits that pick a word out of its class: 0 for a known word, and the most for several classes."""
        return max((-self._log_probability(word, name) / math.log(2) for name in self.classes_of(word)), default=0.0)

    def _shares_of_casings(self, shape: str) -> np.ndarray:
        """Return the probability of each of the `_casings`, and last that of any other way."""
        counts = np.array([self._capitals[shape][number] + 0.5 for number in range(4)])
        return np.asarray(counts / counts.sum())

    def _log_probability(self, word: str, name: str) -> float:
        (shape, ending), folded, rare = _shape_and_ending(name), _folded(word), self._rare.get(name, [])
        stem = len(folded) - len(ending) if folded.endswith(ending) else len(folded)
        log = sum(map(self._letters.log_probability, _steps(folded, stem)))
        log += math.log(1 - _ODD if folded.endswith(ending) else _ODD)
        *usual, other = self._shares_of_casings(shape).tolist()
        share = sum(share for share, casing in zip(usual, _casings(folded)) if casing == word)
        log += math.log(share) if share else math.log(other) - len(word) * math.log(2)
        if not rare:
            return log
        log += math.log(1 - _SEEN_AGAIN)
        return float(np.logaddexp(log, math.log(_SEEN_AGAIN / len(rare)))) if word in rare else log

    def drawn(self, name: str, random: np.random.Generator) -> str:
        """Return a word of a class, drawn from this model. The class stands for itself if no draw falls into it."""
        (shape, ending), rare = _shape_and_ending(name), self._rare.get(name, [])
        shares = self._shares_of_casings(shape)[:-1]
        for _ in range(_MOST_DRAWS):
            if rare and random.random() < _SEEN_AGAIN:
                return rare[random.integers(len(rare))]
            folded = ending
            while letter := self._letters.drawn((folded + "\n")[:_CONTEXT], random):
                folded = letter + folded
            word = _casings(folded)[random.choice(len(shares), p=shares / shares.sum())]
            if word and name in self.classes_of(word):
                return word
        return name


def _shape_and_ending(name: str) -> tuple[str, str]:
    """Return the two parts of a class such as UNK-LC.ing."""
    found = _CLASS.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")
