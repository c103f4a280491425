"""The loop of every command that answers line by line."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..errors import LimitError, SemiparseError
from ..parallel import Workers
from .options import Options
from .output import as_json, complain
from .pictures import write_pictures

Record = dict[str, Any]
Answer = Callable[[Any, Options, list[Any]], Record]
"""From the parser or model, the options and a line's tapes. Fields that start with _ are only for people."""


def answers(answer: Answer, tool: Any, options: Options, lines: Iterable[tuple[int, Any]]) -> Iterator[Record]:
    """A line past a limit is reported and the rest go on; the exit status is then 1."""
    failed = 0
    with Workers((answer, tool, options), options.jobs or 1, options.scheduler) as workers:
        for record, notes in _with_progress(workers.map(_answered, lines), options):
            for note in notes:
                complain(f"line {record['line']}: {note}")
            failed += "error" in record
            yield record
    if failed:
        raise SemiparseError(f"{failed:,} line(s) were past a limit")


def run(answer: Answer, tool: Any, options: Options, show: Callable[[Record, Options], Iterable[str]]) -> None:
    for number, record in enumerate(answers(answer, tool, options, options.sentences(tool.grammar))):
        write_pictures(record, options, first=not number)
        if options.json:
            print(as_json({name: value for name, value in record.items() if not name.startswith("_")}), flush=True)
        elif text := "\n".join(
            show(record, options)
            if "error" not in record
            else []
            if options.csv
            else ["()" if options.brackets else "error"]
        ):
            print(text, flush=True)


def _answered(shared: tuple[Answer, Any, Options], numbered: tuple[int, Any]) -> tuple[Record, list[str]]:
    (answer, tool, options), (line, tapes) = shared, numbered
    options.line = line
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            record = answer(tool, options, tapes)
        except LimitError as error:
            return {"line": line, "error": str(error)}, [f"error: {error}"]
        except SemiparseError as error:
            raise SemiparseError(f"line {line}: {error}") from None
    return {"line": line, **record}, [f"warning: {warning.message}" for warning in caught]


def _with_progress(results: Iterator[Any], options: Options) -> Iterator[Any]:
    if options.text or not sys.stderr.isatty() or (not options.input and not options.treebanks and sys.stdin.isatty()):
        yield from results
        return
    from tqdm import tqdm

    with tqdm(results, unit=" lines", delay=0.5, leave=False) as bar:
        for result in bar:
            if sys.stdout.isatty():
                bar.clear()
            yield result
