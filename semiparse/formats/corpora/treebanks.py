"""Treebanks: Penn brackets, discbracket, Negra export and Alpino XML. Where branches may cross, words are `Leaf`s."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from semiparse.errors import InputError
from semiparse.formats.corpora.alpino import read_alpino
from semiparse.formats.corpora.brackets import bracketed
from semiparse.formats.corpora.negra import read_export
from semiparse.formats.text import PathLike, located, read_lines
from semiparse.limits import DEFAULT_LIMITS, Limits
from semiparse.trees import Tree

FORMATS = ("penn", "discbracket", "export", "alpino")


def read_trees(
    path: PathLike, format: str | None = None, *, limits: Limits = DEFAULT_LIMITS, encoding: str | None = None
) -> Iterator[Tree]:
    """The trees of a file, or of each file in a folder, as they were written. A missing label is ""."""
    if format not in (None, *FORMATS):
        raise InputError(f"treebanks are {', '.join(FORMATS)}, not {format!r}")
    if Path(path).is_dir():
        for file in sorted(p for p in Path(path).rglob("*") if p.is_file() and not p.name.startswith(".")):
            yield from read_trees(file, format, limits=limits, encoding=encoding)
        return
    with located(path):
        lines, head = read_lines(path, limits, encoding), []
        for line in lines:
            head.append(line)
            if line[1].strip():
                break
        first = head[-1][1].lstrip() if head else ""
        format = format or ("alpino" if first.startswith("<") else "export" if first.startswith(("#", "%%")) else None)
        if format == "alpino":
            yield from read_alpino(chain(head, lines), limits)
        elif format == "export":
            yield from read_export(chain(head, lines))
        else:
            yield from bracketed(chain(head, lines), limits, None if format is None else format == "discbracket")
