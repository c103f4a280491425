"""The words of one tape, as the integers that facts hold."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from ..grammars.base import Grammar
from ..grammars.form import Form, Last, Production
from ..grammars.unknown import UNKNOWN, signature
from ..transforms.contexts import BEGIN
from ..transforms.tapes import rename_words, word_tapes


def tagged_form(grammar: Grammar, every_word: bool) -> Form:
    """The grammar's form, with (word, tag) in place of a word wherever the tag must be told."""
    if not every_word and grammar.unknown != "earleyx":
        return grammar._form

    def rename(production: Production, word: Any, tape: int) -> Hashable:
        return (word, grammar._tag(production, tape)) if every_word or word.startswith(UNKNOWN) else word

    return rename_words(grammar._form, rename)


class Vocabulary:
    """A *token* is a word or a (word, tag). Token n has the code 2n, and 2n + 1 where it ends a prefix."""

    def __init__(self, form: Form, tape: int, unknown: str | None):
        if form.tapes == 1:
            found = [word for production in form.productions for word in production.words]
        else:
            found = [w for p in form.productions for w, t in zip(p.words, word_tapes(p.layout)) if t == tape]
        self.tokens: list[Any] = list(dict.fromkeys(found))
        self.numbers = {token: number for number, token in enumerate(self.tokens)}
        self.unknown, self.begin = unknown, 2 * len(self.tokens)
        by_word = defaultdict(list)
        for number, token in enumerate(self.tokens):
            by_word[token if isinstance(token, str) else token[0]].append(2 * number)
        self.by_word = dict(by_word)

    def code(self, token: Any) -> int:
        if type(token) is not Last:
            return 2 * self.numbers[token]
        return self.begin if token is BEGIN else 2 * self.numbers[token.word] + 1

    @cached_property
    def words(self) -> tuple[str, ...]:
        return tuple(sorted(self.by_word))

    @cached_property
    def word_of_token(self) -> np.ndarray:
        """For each token, the place of its word in `words`."""
        places = {word: place for place, word in enumerate(self.words)}
        return np.array([places[token if isinstance(token, str) else token[0]] for token in self.tokens], np.int64)

    @cached_property
    def _composed(self) -> dict[str, list[int]]:
        return {unicodedata.normalize("NFC", word): codes for word, codes in self.by_word.items()}

    def own_codes(self, word: str) -> list[int]:
        """The codes of a word that the grammar holds, with its accents composed or not."""
        return self.by_word.get(word) or self._composed.get(unicodedata.normalize("NFC", word), [])

    def codes(self, word: str) -> list[int]:
        """The codes that an input word is read as; none if it is unknown and there is no model for that."""
        codes = self.own_codes(word)
        if codes or not self.unknown:
            return codes
        special, general = self.by_word.get(signature(word), []), self.by_word.get(UNKNOWN, [])
        if self.unknown == "signature":
            return special or general
        served = {self.tokens[code // 2][1] for code in special}
        return special + [code for code in general if self.tokens[code // 2][1] not in served]
