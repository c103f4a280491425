"""The grammars that come with the package. Their model cards lie beside them, in semiparse/pretrained."""

from __future__ import annotations

from pathlib import Path

from semiparse.errors import InputError
from semiparse.formats.grammars.packed import unpacked
from semiparse.formats.grammars.packed_tag import read_packed_tag
from semiparse.grammars.base import Grammar

PRETRAINED = "pretrained:"
_FOLDER = Path(__file__).parents[2] / "pretrained"


def pretrained(name: str) -> Grammar:
    """Return the grammar that is called `name` after the prefix `PRETRAINED`."""
    if name == "english":
        grammar, _ = unpacked(_FOLDER / "english.npz")
        return grammar
    if name == "english-tag":
        return read_packed_tag(_FOLDER / "english-tag.npz")
    raise InputError(f"there is no pretrained grammar {name!r}; choose from english, english-tag")
