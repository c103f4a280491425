"""alignments."""

from __future__ import annotations

from collections import Counter
from typing import Any

import click

from ..errors import InputError
from ..formats.alignments import read_alignments
from ..transforms.alignments import branching
from .corpus import Record, answers
from .options import ENGINE, FILES, JSON, Options, command, option
from .output import as_json


@command(
    click.argument("input", metavar="FILE"),
    option("--links", type=click.Choice(["sure", "all"]), default="all", show_default=True),
    JSON,
    *ENGINE[2:],
    *FILES,
)
def alignments(options: Options) -> None:
    """Count the sentences of a Pharaoh or NAACL file by branching factor, as Zhang and Gildea's Table 2 does."""
    records = list(answers(_branching, None, options, enumerate(read_alignments(options.input, **options.files), 1)))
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


def _branching(_: None, options: Options, alignment: Any) -> Record:
    return branching(alignment.sure if options.links == "sure" else alignment.possible)._asdict()


COMMANDS = [alignments]
