"""Input files: a sentence a line, with ||| between tapes. A tape that begins with ((( is a PLF lattice."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import InputError
from ..limits import DEFAULT_LIMITS, Limits
from .lattices import parse_plf
from .text import PathLike, located, read_lines

_PLF = re.compile(r"""\s*\(\(\(['"]""")


def read_sentences(path: PathLike, *, limits: Limits = DEFAULT_LIMITS, encoding: str | None = None) -> Iterator[Any]:
    """For each line that is not blank its words, or a tuple with those of each tape."""
    with located(path):
        for _, tapes in split_lines(read_lines(path, limits, encoding)):
            yield tapes[0] if len(tapes) == 1 else tuple(tapes)


def split_lines(
    lines: Iterable[tuple[int, str]], tapes: int = 2, keep_blank: bool = False, **plf: Any
) -> Iterator[tuple[int, list[Any]]]:
    for line, text in lines:
        if keep_blank or text.strip():
            parts = text.split("|||")
            if len(parts) > tapes:
                column = sum(len(part) + 3 for part in parts[:tapes]) - 2
                raise InputError(
                    f"this ||| starts tape {tapes + 1}, but there are only {tapes}; remove it", line, column
                )
            yield line, [parse_plf(p, line, **plf) if _PLF.match(p) else p.split() for p in parts]
