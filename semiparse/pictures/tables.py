"""Tables whose cells hold several lines: charts, Earley's columns and proofs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate, zip_longest

from semiparse.pictures.layout import printable, width_of
from semiparse.pictures.picture import (
    CELL,
    INK,
    LINE,
    MARGIN,
    WORD_INK,
    Picture,
    padded,
    svg_document,
    svg_lines,
    svg_text,
)

MOST_ROWS = 60
"""How many rows of a list are shown."""
Cell = Sequence[str]
_Rows = list[list[list[str]]]


def grid(rows: Sequence[Sequence[Cell]], notes: Sequence[str] = (), ruled: bool = True) -> Picture:
    """Return a table whose first row is its heading, with `notes` below it. Unless `ruled`, only that has a line."""
    clean = [[[printable(line) for line in cell] for cell in row] for row in rows]
    widths = [max((width_of(line) for cell in column for line in cell), default=1) for column in zip(*clean)]
    text = "\n".join([*_lines(clean, widths, ruled), *map(printable, notes)])
    return Picture(text, _image(clean, widths, ruled, notes))


def listing(heading: Sequence[str], rows: Sequence[Sequence[str]], total: int, notes: Sequence[str] = ()) -> Picture:
    """Return a table with one line for each of `rows`, which are the first of `total`. It says so if it is cut."""
    shown = rows[:MOST_ROWS]
    cut = [f"Cut to the first {len(shown)} of {total:,} rows."] * (total > len(shown))
    return grid([[[text] for text in row] for row in (heading, *shown)], [*notes, *cut], ruled=False)


def first_of(lines: Sequence[str], most: int, total: int) -> list[str]:
    """Return at most `most` lines of a cell, and then a line that says how many of `total` are left out."""
    return [*lines[:most], *[f"… {total - most:,} more"] * (total > most)]


def _lines(rows: _Rows, widths: list[int], ruled: bool) -> Iterator[str]:
    for number, row in enumerate(rows):
        if number == 1 or (number and ruled):
            yield "─┼─".join("─" * width for width in widths)
        for lines in list(zip_longest(*row, fillvalue="")) or [("",) * len(row)]:
            yield " │ ".join(map(padded, lines, widths)).rstrip()


def _image(rows: _Rows, widths: list[int], ruled: bool, notes: Sequence[str]) -> str:
    lefts = list(accumulate(((width + 2) * CELL for width in widths), initial=float(MARGIN)))
    heights = (max(1, *map(len, row)) * LINE + (8 if ruled or not n else 2) for n, row in enumerate(rows))
    tops = list(accumulate(heights, initial=MARGIN))
    paths = [f"M{x:.1f} {tops[0]}V{tops[-1]}" for x in lefts]
    paths += [f"M{lefts[0]} {y}H{lefts[-1]:.1f}" for y in (tops if ruled else [*tops[:2], tops[-1]])]
    texts = [
        svg_text(line, left + CELL, top + LINE * count - 2 * (not ruled), INK if number else WORD_INK, "start")
        for number, (row, top) in enumerate(zip(rows, tops))
        for cell, left in zip(row, lefts)
        for count, line in enumerate(cell, 1)
    ]
    return svg_document(lefts[-1] + MARGIN, tops[-1] + MARGIN, [svg_lines(paths, "#bbb"), *texts], notes)
