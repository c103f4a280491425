"""Lattices: PLF, HTK's SLF and OpenFst's text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from semiparse.errors import InputError
from semiparse.formats.corpora.fst import read_fst
from semiparse.formats.corpora.plf import parse_plf
from semiparse.formats.corpora.slf import read_slf
from semiparse.formats.text import Lines, PathLike, located, read_lines
from semiparse.grammars.lattice import Lattice
from semiparse.limits import DEFAULT_LIMITS, Limits

FORMATS = ("plf", "slf", "fst")


def read_lattices(
    path: PathLike,
    format: str | None = None,
    *,
    limits: Limits = DEFAULT_LIMITS,
    encoding: str | None = None,
    **options: Any,
) -> Iterator[Lattice]:
    """The lattices of a file: one for each line of PLF, or the one that an SLF or FST file holds.

    A blank line before a lattice is an empty one, as speech corpora have for silence.
    PLF takes `scores=` ("log" or "probability") and `weights=` for named features; FST `symbols=` and `acceptor=`.
    """
    return (lattice for _, lattice in numbered_lattices(path, read_lines(path, limits, encoding), format, **options))


def numbered_lattices(
    path: PathLike, lines: Lines, format: str | None, **options: Any
) -> Iterator[tuple[int, Lattice]]:
    """The lattices in the lines of the file `path`, each with the number of its line."""
    with located(path):
        lines, head = iter(lines), []
        for line in lines:
            head.append(line)
            if line[1].strip() and not line[1].lstrip().startswith("#"):
                break
        first = head[-1][1].lstrip() if head else ""
        format = format or ("plf" if first[:1] in "(" else "slf" if re.match(r"\w+=", first) else "fst")
        allowed = {"plf": {"scores", "weights"}, "slf": set(), "fst": {"symbols", "acceptor"}}
        if format not in allowed or options.keys() - allowed[format]:
            raise InputError(f"lattices are {', '.join(FORMATS)}; {format} with the options {sorted(options)} is none")
        if format == "plf":
            waiting = []
            for line in chain(head, lines):
                waiting.append(line)
                if line[1].strip():  # blank lines at the end of the file stand for nothing
                    yield from ((number, parse_plf(text, number, **options)) for number, text in waiting)
                    waiting.clear()
        else:
            yield 1, read_slf(chain(head, lines)) if format == "slf" else read_fst(chain(head, lines), **options)
