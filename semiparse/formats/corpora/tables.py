"""A table of stimuli in CSV or TSV, with a header."""

from __future__ import annotations

import csv
import io
from typing import Literal, NamedTuple

from semiparse.errors import InputError


class Stimuli(NamedTuple):
    """The cells as they were written."""

    header: list[str]
    rows: list[list[str]]
    delimiter: str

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
    # In a TSV, a quotation mark is mostly part of the text, unless the header shows that cells are quoted.
    quoting: Literal[0, 3] = csv.QUOTE_NONE if delimiter == "\t" and not text.startswith('"') else csv.QUOTE_MINIMAL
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
    return Stimuli(rows[0], rows[1:], delimiter)
