"""Which words of a treebank are counted as a class of unknown words."""

from __future__ import annotations

from collections import Counter
from typing import TypedDict

from semiparse.grammars.unknown import UNKNOWN, signature


class WordSettings(TypedDict):
    """The keywords of a grammar that say how it reads an unknown word."""

    unknown: str | None
    spelling: list[str]


class RareWords:
    """Words that are seen `rare` times or fewer are read as their signature.

    The rarest signatures are read as UNK, which so comes to stand for the signatures that were never seen.
    """

    def __init__(self, word_counts: Counter[str], rare: int):
        self.word_counts = word_counts
        self.rare = rare
        self.words = sorted(word for word, count in word_counts.items() if count <= rare)

        signature_counts = Counter[str]()
        for word in self.words:
            signature_counts[signature(word)] += word_counts[word]
        too_few = max(rare, min(signature_counts.values(), default=0))
        self._signatures = {name for name, count in signature_counts.items() if count > too_few}
        self.classes = [*sorted(self._signatures), UNKNOWN] if rare else []

    def class_of(self, word: str) -> str:
        """Return the class that a word would be read as, if it were unknown."""
        return signature(word) if signature(word) in self._signatures else UNKNOWN

    def token_of(self, word: str) -> str:
        """Return what the grammar holds for a word of the treebank: the word itself, or its class."""
        return word if self.word_counts[word] > self.rare else self.class_of(word)

    def settings(self) -> WordSettings:
        """Return the keywords that give a grammar this model of unknown words."""
        return {"unknown": "signature" if self.rare else None, "spelling": self.words}
