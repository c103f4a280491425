"""The command that measures how far word alignments are from binary."""

from __future__ import annotations

from collections import Counter

import click

from semiparse.cli.command import command
from semiparse.cli.corpus import answers
from semiparse.cli.flags import FILES, JSON, WORKERS, flag
from semiparse.cli.options import Options
from semiparse.cli.output import Record, as_json
from semiparse.errors import InputError
from semiparse.formats.corpora.alignments import Alignment, read_alignments
from semiparse.grammars.scfg.alignments import branching


@command(
    click.argument("input", metavar="FILE"),
    flag(
        "--links",
        "Count only the sure links, or the possible ones too.",
        type=click.Choice(["sure", "all"]),
        default="all",
    ),
    JSON,
    *WORKERS,
    *FILES,
    example="corpus.align --links sure",
)
def alignments(options: Options) -> None:
    """Count the sentences of a Pharaoh or NAACL file by branching factor, as Zhang and Gildea's Table 2 does."""
    records = list(
        answers(_branching, None, options, enumerate(read_alignments(options.input or "-", **options.files), 1))
    )
    if not records:
        raise InputError("the file holds no alignment", path=options.input)
    counts = dict(sorted(Counter(record["factor"] for record in records).items()))
    wide = sum(record["covered"] > 10 for record in records)
    if options.json:
        print(as_json({"sentences": len(records), "branching": counts, "non_binary_over_10_words": wide}))
        return
    print("branching factor" + "".join(f"{factor:>7}" for factor in counts) + "   >= 4, over 10 words")
    print(
        "sentences       "
        + "".join(f"{count:>7}" for count in counts.values())
        + f"   {wide} ({wide / len(records):.1%})"
    )


def _branching(_: None, options: Options, alignment: Alignment) -> Record:
    return branching(alignment.sure if options.links == "sure" else alignment.possible)._asdict()


COMMANDS = [alignments]
