"""The loop of every command that answers line by line."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from semiparse.cli.options import Options
from semiparse.cli.output import Record, as_json, complain
from semiparse.cli.pictures import write_pictures
from semiparse.errors import LimitError, SemiparseError
from semiparse.formats.corpora.sentences import Line
from semiparse.grammars.base import Grammar
from semiparse.parallel import Workers

Tool = TypeVar("Tool")
Input = TypeVar("Input")
Answer = Callable[[Tool, Options, Input], Record]
"""From the parser or model, the options and one line's input, to what is printed for it."""


def answers(
    answer: Answer[Tool, Input], tool: Tool, options: Options, lines: Iterable[tuple[int, Input]]
) -> Iterator[Record]:
    """The record of each line, in order. A line past a limit is reported, the rest go on, and the status is then 1."""
    failed = 0
    with Workers((answer, tool, options), options.jobs, options.scheduler) as workers:
        for record, notes in _with_progress(workers.map(_answered, lines), options):
            for note in notes:
                complain(f"line {record['line']}: {note}")
            failed += "error" in record
            yield record
    if failed:
        raise SemiparseError(f"{failed:,} line(s) were past a limit")


def run(
    answer: Answer[Tool, list[Line]],
    tool: Tool,
    grammar: Grammar,
    options: Options,
    show: Callable[[Record, Options], Iterable[str]],
) -> None:
    """Answer each line of the input, and print the answer as JSON or as `show` has it."""
    for number, record in enumerate(answers(answer, tool, options, options.sentences(grammar))):
        write_pictures(record, options, first=not number)
        if options.json:
            lines = [as_json({name: value for name, value in record.items() if not name.startswith("_")})]
        elif "error" in record:
            lines = [] if options.csv or options.plain else ["()" if options.brackets else "error"]
        else:
            lines = list(show(record, options))
        if (text := "\n".join(lines)) or options.plain:
            print(text, flush=True)


def _answered(
    shared: tuple[Answer[Tool, Input], Tool, Options], numbered: tuple[int, Input]
) -> tuple[Record, list[str]]:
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


def _with_progress(results: Iterator[Input], options: Options) -> Iterator[Input]:
    if options.text or not sys.stderr.isatty() or (not options.input and not options.treebanks and sys.stdin.isatty()):
        yield from results
        return
    from tqdm import tqdm

    with tqdm(results, unit=" lines", delay=0.5, leave=False) as bar:
        for result in bar:
            if sys.stdout.isatty():
                bar.clear()
            yield result
