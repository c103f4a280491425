"""Input words whose parts of speech are given."""

from __future__ import annotations

from collections.abc import Iterable

from semiparse.errors import InputError


class Tagged(str):
    """A word that may be read only under its `tag`."""

    tag: str

    def __new__(cls, word: str, tag: str = "") -> Tagged:
        tagged = super().__new__(cls, word)
        tagged.tag = tag
        return tagged


def tagged(words: str | Iterable[str | tuple[str, str]]) -> list[str]:
    """A sentence in which each word has its part of speech, from "the/DT horse/NN" or from (word, tag) pairs."""
    found: list[str] = []
    for given in words.split() if isinstance(words, str) else words:
        word, tag = given.rpartition("/")[::2] if isinstance(given, str) else given
        if not word or not tag:
            raise InputError(f"{given!r} needs a word and a tag, as in horse/NN")
        found.append(Tagged(word, tag))
    return found
