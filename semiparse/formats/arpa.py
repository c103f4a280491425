"""ARPA files of n-gram models, brought from however they were saved into the one form that kenlm reads."""

from __future__ import annotations

import re
from collections.abc import Iterator

from semiparse.errors import InputError
from semiparse.formats.fields import at_ascii_spaces
from semiparse.formats.text import PathLike, located, read_lines

_NOT_TEXT = (b"mmap lm ", b"BZh", b"\xfd7zXZ")  # KenLM's own format, and compressions that only kenlm unpacks
_SECTION = re.compile(r"\\([0-9]+)-grams:")


def is_for_kenlm_alone(path: PathLike) -> bool:
    """Return whether a file is in a form that kenlm must be given as it is."""
    with open(path, "rb") as file:
        return file.read(16).startswith(_NOT_TEXT)


def plain_arpa(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """Yield the lines of a model without a preamble, with tabs between its fields and spaces between its words."""
    has_begun, order = False, 0
    with located(path):
        for _, line in read_lines(path, encoding=encoding):
            line = line.strip(" \t")
            has_begun = has_begun or line == "\\data\\"
            if line.startswith("\\"):
                order = int(section[1]) if (section := _SECTION.fullmatch(line)) else 0
            elif order and line and "\t" not in line:
                log, *parts = at_ascii_spaces(line)
                line = "\t".join([log, " ".join(parts[:order]), *parts[order:]])
            if has_begun:
                yield line
        if not has_begun:
            raise InputError("this is no ARPA or KenLM model of order 2 or more: it has no line \\data\\")
