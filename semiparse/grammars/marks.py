"""Where the end of a prefix can fall in a production (Nederhof and Satta 2011, section 4).

The last word of the prefix falls in one component, which is *cut*. Those to its left stay *whole*, and those to its
right are *erased*: the paper's A, A-down and A-epsilon.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

from semiparse.grammars.form import WORD, Layout

WHOLE, CUT, ERASED = "=", "↓", "ε"
Marks = tuple[str, ...]
"""For each tape, a string with the mark of each component."""


class Variant(NamedTuple):
    """A production under one marking: its layout without the erased words, and the marks of each child."""

    layout: Layout
    children: tuple[Marks, ...]
    words: tuple[tuple[int, bool], ...]
    """The words that stay, by number, and whether each is the last of the prefix."""


@cache
def variants(layout: Layout, rank: int, marks: Marks) -> tuple[Variant, ...]:
    """The ways to mark a production's children and words, given the marks of its head."""
    found = []
    for choice in product(*map(_markings, layout, marks)):
        children = [[""] * len(layout) for _ in range(rank)]
        words: list[str] = []
        kept = []
        for t, tape in enumerate(choice):
            for token, mark in (pair for component in tape for pair in component):
                if token == WORD:
                    words.append(mark)
                else:
                    children[token][t] += mark
            kept.append(tuple(tuple(token for token, mark in c if (token, mark) != (WORD, ERASED)) for c in tape))
        staying = tuple((n, mark == CUT) for n, mark in enumerate(words) if mark != ERASED)
        found.append(Variant(tuple(kept), tuple(map(tuple, children)), staying))
    return tuple(found)


def _markings(tape: tuple[tuple[int, ...], ...], marks: str) -> Iterator[list[list[tuple[int, str]]]]:
    for at in range(len(tape[marks.index(CUT)])) if CUT in marks else [0]:
        yield [
            list(zip(c, WHOLE * at + CUT + ERASED * len(c) if mark == CUT else mark * len(c)))
            for c, mark in zip(tape, marks)
        ]
