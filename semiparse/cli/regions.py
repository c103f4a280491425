"""`surprisal --regions`: running text, or a table of stimuli, with a row for each region."""

from __future__ import annotations

import csv
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

from semiparse.cli.corpus import answers
from semiparse.cli.options import Options
from semiparse.cli.output import Record, as_json, columns, csv_row
from semiparse.errors import InputError
from semiparse.formats.corpora.running_text import sentences_in, tokens_in
from semiparse.formats.corpora.tables import Stimuli, read_stimuli
from semiparse.formats.text import located, read_text
from semiparse.prediction.language_model import LanguageModel, tokens_for
from semiparse.prediction.regions import Region, by_region

_VALUES = ("surprisal", "syntactic", "lexical", "unknown")
_Placed = tuple[int, str]
"""A region, with the number of the line or the row that it stands in."""


def _scored(model: LanguageModel, options: Options, sentence: tuple[int, list[_Placed]]) -> Record:
    number, placed = sentence
    regions = [region for _, region in placed]
    found = by_region(regions, model.surprisal_parts(tokens_for(model, " ".join(regions))), number)
    return {"regions": [(place, region) for (place, _), region in zip(placed, found)]}


@contextmanager
def _regions(
    model: LanguageModel, options: Options, passages: Sequence[list[_Placed]]
) -> Iterator[Iterator[tuple[int, Region]]]:
    """Give the regions with their lines. No sentence spans two passages.

    Those of a sentence past a limit have NaN for their values, and the error comes once all have been printed.
    """
    sentences = [placed[s.start : s.stop] for placed in passages for s in sentences_in([text for _, text in placed])]
    numbered = ((sentence[0][0], (number, sentence)) for number, sentence in enumerate(sentences, 1))
    records = answers(_scored, model, options, numbered)

    def found() -> Iterator[tuple[int, Region]]:
        for (number, sentence), record in zip(enumerate(sentences, 1), records):
            blank = math.nan, math.nan, math.nan, False
            yield from record.get("regions") or (
                (n, Region(text, number, tokens_in(text), *blank)) for n, text in sentence
            )

    yield found()
    next(records, None)


def print_regions(model: LanguageModel, options: Options) -> None:
    """A row for each region of the input. A blank line, and each -t, ends a sentence."""
    if options.text:
        passages = [[(n, region) for region in text.split()] for n, text in enumerate(options.texts, 1)]
    else:
        with located(options.input or "-"):
            lines = enumerate(read_text(options.input or "-", **options.files).split("\n"), 1)
        paragraphs = groupby(lines, lambda line: not line[1].strip())
        passages = [[(n, region) for n, text in group for region in text.split()] for _, group in paragraphs]
    if options.csv:
        print(csv_row(["line", "position", "region", "sentence", "tokens", *_VALUES]))
    with _regions(model, options, passages) as found:
        _print_rows(enumerate(found, 1), options)


def _print_rows(found: Iterator[tuple[int, tuple[int, Region]]], options: Options) -> None:
    for _, group in groupby(found, lambda entry: entry[1][1].sentence):
        rows = [{"line": line, "position": position, **region._asdict()} for position, (line, region) in group]
        if options.json:
            printed = list(map(as_json, rows))
        elif options.csv:
            printed = [
                csv_row({**row, "tokens": " ".join(row["tokens"]), "unknown": int(row["unknown"])}.values())
                for row in rows
            ]
        else:
            printed = [
                *columns((row["region"], f"{row['surprisal']:8.3f}" + "  unknown" * row["unknown"]) for row in rows),
                "",
            ]
        print("\n".join(printed), flush=True)


def print_table(model: LanguageModel, options: Options) -> None:
    """The user's table with four more columns, which sum over the regions of each row's cell."""
    with located(options.input or "-"):
        table = read_stimuli(read_text(options.input or "-", **options.files))
        cells, items = table.column(options.column or ""), [table.column(name) for name in options.item]
        if taken := [name for name in _VALUES if name in table.header]:
            raise InputError(f"the table has a column called {taken[0]} already; rename it", 1)
    passages: dict[object, list[_Placed]] = {}
    for row, cell in enumerate(cells):
        passages.setdefault(tuple(item[row] for item in items), []).extend((row + 2, text) for text in cell.split())
    of_row: list[list[Region]] = [[] for _ in cells]
    with _regions(model, options, list(passages.values())) as found:
        for line, region in found:
            of_row[line - 2].append(region)
        _print_table(table, of_row, options)


def _print_table(table: Stimuli, of_row: list[list[Region]], options: Options) -> None:
    writer = csv.writer(sys.stdout, delimiter=table.delimiter, lineterminator="\n")
    if table.delimiter == "\t" and not table.has_quoting:
        writer = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_NONE, quotechar=None)
    if not options.json:
        writer.writerow([*table.header, *_VALUES])
    for line, (own, regions) in enumerate(zip(table.rows, of_row), 2):
        sums = [math.fsum(getattr(region, name) for region in regions) if regions else None for name in _VALUES[:3]]
        unknown = any(region.unknown for region in regions)
        if options.json:
            print(as_json({"line": line, **dict(zip([*table.header, *_VALUES], [*own, *sums, unknown]))}))
        else:
            writer.writerow([*own, *csv_row([*sums, int(unknown)]).split(",")])
