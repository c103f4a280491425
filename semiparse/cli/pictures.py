"""Write the pictures that a line's record asks for."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from semiparse.cli.options import Options
from semiparse.cli.output import Record, complain
from semiparse.errors import InputError
from semiparse.formats.text import write_bytes, write_text
from semiparse.pictures import plot_marginals, plot_surprisal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_pictures(record: Record, options: Options, first: bool) -> None:
    """Save each picture of a record. After the `first` line, a file's name ends in the line's number."""

    def named(path: str) -> Path:
        return Path(path) if first else Path(path).with_stem(f"{Path(path).stem}-{record['line']}")

    if options.svg and "_svg" in record:
        write_text(named(options.svg), record["_svg"])
    if options.dot and "_dot" in record:
        write_text(named(options.dot), record["_dot"])
    if options.chart and "_chart" in record:
        _save(plot_marginals(*record["_chart"]), named(options.chart))
    elif options.chart:
        complain(f"line {record['line']}: warning: there is no parse, so no picture of its chart is written")
    if options.plot and "surprisal" in record:
        _save(plot_surprisal(record["tokens"], record["surprisal"]), named(options.plot))


def _save(figure: Figure, path: Path) -> None:
    if path.suffix not in (".png", ".svg", ".pdf"):
        raise InputError("a plot's file ends in .png, .svg or .pdf", path=str(path))
    figure.savefig(data := io.BytesIO(), format=path.suffix[1:], dpi=150)
    write_bytes(path, data.getvalue())
