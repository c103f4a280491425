"""A table of stimuli in CSV or TSV, with a header."""

from __future__ import annotations

import csv
import io
import re
from contextlib import suppress
from typing import Literal, NamedTuple

from semiparse.errors import InputError

_DOUBLED_QUOTES = re.compile(r'(?<![^\t\n])"[^"\t\n]*(?:""[^"\t\n]*)+"(?![^\t\n])')


class Stimuli(NamedTuple):
    """The cells as they were written."""

    header: list[str]
    rows: list[list[str]]
    delimiter: str
    has_quoting: bool = True
    """False for a TSV whose quotation marks are part of its text."""

    def column(self, name: str) -> list[str]:
        """The cells under a heading, without the spaces around them. Case counts only where it must."""
        headings = [heading.strip() for heading in self.header]
        found = [n for n, heading in enumerate(headings) if heading == name]
        found = found or [n for n, heading in enumerate(headings) if heading.casefold() == name.casefold()]
        if len(found) != 1:
            raise InputError(f"the table needs one column called {name!r}; it has {', '.join(headings)}", 1)
        return [row[found[0]].strip() for row in self.rows]


def read_stimuli(text: str) -> Stimuli:
    """The delimiter is whichever of tab, comma and semicolon the header has most. Blank lines are dropped."""
    text = text.lstrip("\n")
    if text[:4] == "sep=" and text[5:6] == "\n":  # as Excel may write
        text = text[6:]
    delimiter = max(",\t;", key=text.partition("\n")[0].count)
    # In a TSV, a quotation mark is part of the text, unless it is doubled or the rows make sense only with quoting.
    if delimiter != "\t" or text.startswith('"') or _DOUBLED_QUOTES.search(text):
        return _table(text, delimiter, True)
    try:
        return _table(text, delimiter, False)
    except InputError:
        with suppress(InputError):
            return _table(text, delimiter, True)
        raise


def _table(text: str, delimiter: str, has_quoting: bool) -> Stimuli:
    quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if has_quoting else csv.QUOTE_NONE
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, quoting=quoting, strict=True), list[list[str]]()
    try:
        for row in reader:
            if len(row) < 2 and not "".join(row).strip():
                continue
            if rows and len(row) != len(rows[0]):
                fault = f"this row has {len(row)} cells, and the header {len(rows[0])}; quote a {delimiter!r}"
                raise InputError(fault, reader.line_num)
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"the quotation marks do not pair up: {error}", reader.line_num) from None
    if not rows:
        raise InputError("the table is empty; it needs a header", 1)
    return Stimuli(rows[0], rows[1:], delimiter, has_quoting)
