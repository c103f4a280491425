"""The command that draws what a parser has done."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click

from semiparse import semirings
from semiparse.cli.command import command
from semiparse.cli.corpus import run
from semiparse.cli.flags import CORPUS, ENGINE, GRAMMAR, OUTPUT_FORM, POSITIVE, SEMIRING, TAGGED, flag
from semiparse.cli.options import Options
from semiparse.cli.output import Record
from semiparse.formats.corpora.sentences import Line
from semiparse.formats.text import write_text
from semiparse.parsing.parser import Parser
from semiparse.pictures import side_by_side


@command(
    *CORPUS,
    flag(
        "--view",
        "What to draw: the chart, which under --strategy earley has dotted items; the best proof; the packed forest; "
        "the k best parses; or a TAG's elementary trees, which need no sentence.",
        type=click.Choice(["chart", "proof", "forest", "parses", "elementary"]),
        default="chart",
    ),
    flag("-k", "Draw this many parses side by side.", type=POSITIVE, default=4),
    SEMIRING,
    TAGGED,
    flag("--svg", "Save the picture in this file; that of a later line N goes to FILE-N.", OUTPUT_FORM, metavar="FILE"),
    flag("--dot", "Save the whole packed forest in this file, for Graphviz.", OUTPUT_FORM, metavar="FILE"),
    *ENGINE,
    *GRAMMAR,
    example='example:english --view chart -t "Ann saw the child"',
)
def show(options: Options) -> None:
    """Draw the chart, a proof, the forest or the parses of each sentence."""
    grammar = options.load()
    if options.view != "elementary":
        parser = Parser(grammar, getattr(semirings, options.semiring.capitalize()), **options.engine)
        run(_drawn, parser, grammar, options, _lines)
        return
    if not (draw := getattr(grammar, "picture", None)):
        raise click.UsageError("only a tree-adjoining grammar has elementary trees")
    picture = draw()
    print(picture)
    if options.svg:
        write_text(options.svg, picture.svg())


def _drawn(parser: Parser, options: Options, tapes: list[Line]) -> Record:
    if options.view == "parses":
        picture = side_by_side(parser.kbest(*tapes, k=options.k))
    else:
        result: Any = getattr(parser, options.view)(*tapes)
        picture = side_by_side([]) if result is None else result.picture()
    record: Record = {"drawing": picture.text, "_svg": picture.svg()}
    if options.dot:
        record["_dot"] = parser.forest(*tapes).dot()
    if reason := parser.explain(*tapes):
        record["reason"] = str(reason)
    return record


def _lines(record: Record, options: Options) -> Iterator[str]:
    yield record["drawing"]
    if "reason" in record:
        yield f"no parse: {record['reason']}"


COMMANDS = [show]
