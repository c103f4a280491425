"""`surprisal --regions`: running text, or a table of stimuli, with a row for each region."""

from __future__ import annotations

import csv
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

from semiparse.cli.corpus import answers
from semiparse.cli.models import Models
from semiparse.cli.options import Options
from semiparse.cli.output import Record, as_json, columns, csv_row
from semiparse.errors import InputError
from semiparse.formats.corpora.running_text import sentences_in, tokens_in
from semiparse.formats.corpora.tables import Stimuli, read_stimuli
from semiparse.formats.text import located, read_text
from semiparse.prediction.language_model import entropies_after, tokens_for
from semiparse.prediction.mixture import word_surprisals
from semiparse.prediction.regions import by_region

_RELEASED = ("surprisal", "syntactic", "lexical", "unknown")
"""The columns whose names a user's table must leave free. Any other gets a prefix if the table has its name."""
_Placed = tuple[int, str]
"""A region, with the number of the line or the row that it stands in."""


def _measures(options: Options) -> list[str]:
    return [*_RELEASED, "spelling", "total", *["entropy", "entropy_reduction"] * options.entropy]


def _summed(rows: Sequence[Record], options: Options) -> Record:
    """Return the measures of several regions or tokens in a row. The entropy is that after the last."""
    summed: Record = {}
    for name in _measures(options):
        values = [row[name] for row in rows]
        if name == "unknown":
            summed[name] = any(values)
        elif values and None not in values:
            summed[name] = values[-1] if name == "entropy" else math.fsum(values)
        else:
            summed[name] = None
    return summed


def _scored(models: Models, options: Options, sentence: tuple[int, list[_Placed]]) -> Record:
    number, placed = sentence
    texts = [text for _, text in placed]
    model = models.model
    tokens = tokens_for(model, " ".join(texts))
    words = word_surprisals(models.mixture, tokens) if models.mixture else model.surprisal_parts(tokens)
    after = iter(entropies_after(model, tokens, [word.surprisal for word in words]) if options.entropy else ())
    rows = []
    for (line, _), region in zip(placed, by_region(texts, words, number)):
        row = {**region._asdict(), "spelling": region.spelling, "total": region.total}
        if options.entropy:
            own = [row | dict(zip(("entropy", "entropy_reduction"), next(after))) for _ in region.tokens]
            row |= {name: value for name, value in _summed(own, options).items() if name not in row}
        rows.append((line, row))
    return {"regions": rows}


@contextmanager
def _regions(
    models: Models, options: Options, passages: Sequence[list[_Placed]]
) -> Iterator[Iterator[tuple[int, Record]]]:
    """Give the regions with their lines. No sentence spans two passages.

    Those of a sentence past a limit have NaN for their values, and the error comes once all have been printed.
    """
    sentences = [placed[s.start : s.stop] for placed in passages for s in sentences_in([text for _, text in placed])]
    numbered = ((sentence[0][0], (number, sentence)) for number, sentence in enumerate(sentences, 1))
    records = answers(_scored, models, options, numbered)

    def found() -> Iterator[tuple[int, Record]]:
        for (number, sentence), record in zip(enumerate(sentences, 1), records):
            blank = dict.fromkeys(_measures(options), math.nan) | {"unknown": False}
            yield from record.get("regions") or (
                (n, {"region": text, "sentence": number, "tokens": tokens_in(text), **blank}) for n, text in sentence
            )

    yield found()
    next(records, None)


def print_regions(models: Models, options: Options) -> None:
    """A row for each region of the input. A blank line, and each -t, ends a sentence."""
    if options.text:
        passages = [[(n, region) for region in text.split()] for n, text in enumerate(options.texts, 1)]
    else:
        with located(options.input or "-"):
            lines = enumerate(read_text(options.input or "-", **options.files).split("\n"), 1)
        paragraphs = groupby(lines, lambda line: not line[1].strip())
        passages = [[(n, region) for n, text in group for region in text.split()] for _, group in paragraphs]
    if options.csv:
        print(csv_row(["line", "position", "region", "sentence", "tokens", *_measures(options)]))
    with _regions(models, options, passages) as found:
        _print_rows(enumerate(found, 1), options)


def _print_rows(found: Iterator[tuple[int, tuple[int, Record]]], options: Options) -> None:
    for _, group in groupby(found, lambda entry: entry[1][1]["sentence"]):
        rows = [{"line": line, "position": position, **region} for position, (line, region) in group]
        if options.json:
            printed = list(map(as_json, rows))
        elif options.csv:
            printed = [
                csv_row({**row, "tokens": " ".join(row["tokens"]), "unknown": int(row["unknown"])}.values())
                for row in rows
            ]
        else:
            printed = [*columns((row["region"], _shown(row)) for row in rows), ""]
        print("\n".join(printed), flush=True)


def _shown(row: Record) -> str:
    values = [row[name] for name in ("surprisal", "entropy", "entropy_reduction") if name in row]
    numbers = "  ".join("       -" if value is None else f"{value:8.3f}" for value in values)
    return numbers + "  unknown" * row["unknown"] + f", {row['total']:.1f} with its spelling" * (row["spelling"] > 0)


def print_table(models: Models, options: Options) -> None:
    """The user's table with a column for each measure, summed over the regions of each row's cell."""
    with located(options.input or "-"):
        table = read_stimuli(read_text(options.input or "-", **options.files))
        cells, items = table.column(options.column or ""), [table.column(name) for name in options.item]
        if taken := [name for name in _RELEASED if name in table.header]:
            raise InputError(f"the table has a column called {taken[0]} already; rename it", 1)
    passages: dict[object, list[_Placed]] = {}
    for row, cell in enumerate(cells):
        passages.setdefault(tuple(item[row] for item in items), []).extend((row + 2, text) for text in cell.split())
    of_row: list[list[Record]] = [[] for _ in cells]
    with _regions(models, options, list(passages.values())) as found:
        for line, region in found:
            of_row[line - 2].append(region)
        _print_table(table, of_row, options)


def _print_table(table: Stimuli, of_row: list[list[Record]], options: Options) -> None:
    writer = csv.writer(sys.stdout, delimiter=table.delimiter, lineterminator="\n")
    if table.delimiter == "\t" and not table.has_quoting:
        writer = csv.writer(sys.stdout, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_NONE, quotechar=None)
    header = [*table.header, *(f"semiparse_{name}" if name in table.header else name for name in _measures(options))]
    if not options.json:
        writer.writerow(header)
    for line, (own, regions) in enumerate(zip(table.rows, of_row), 2):
        summed = _summed(regions, options)
        if options.json:
            print(as_json({"line": line, **dict(zip(header, [*own, *summed.values()]))}))
        else:
            writer.writerow([*own, *csv_row((summed | {"unknown": int(summed["unknown"])}).values()).split(",")])
