"""Write the pictures that a line's record asks for."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.text import write_bytes, write_text
from ..pictures import plot_marginals, plot_surprisal
from .options import Options


def write_pictures(record: dict[str, Any], options: Options, first: bool) -> None:
    def named(path: str) -> Path:
        return Path(path) if first else Path(path).with_stem(f"{Path(path).stem}-{record['line']}")

    if "_svg" in record:
        write_text(named(options.svg), record["_svg"])
    if "_chart" in record:
        _save(plot_marginals(*record["_chart"]), named(options.chart))
    if options.plot and "surprisal" in record:
        _save(plot_surprisal(record["tokens"], record["surprisal"]), named(options.plot))


def _save(figure: Any, path: Path) -> None:
    if path.suffix not in (".png", ".svg", ".pdf"):
        raise InputError("a plot's file ends in .png, .svg or .pdf", path=str(path))
    figure.savefig(data := io.BytesIO(), format=path.suffix[1:], dpi=150)
    write_bytes(path, data.getvalue())
