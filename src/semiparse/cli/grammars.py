"""check, transform and convert."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import click

from ..formats.files import WRITABLE
from ..parsing import report
from ..parsing.parser import Parser
from ..transforms import public
from .options import GRAMMAR, JSON, OUTPUT, Options, command, option
from .output import as_json, columns, emit_grammar

_TRANSFORMS: dict[str, Any] = {
    "prefix": public.prefix,
    "reduce": public.reduce,
    "binarize": public.binarize,
    "factorize": public.factorize,
    "eliminate-empty": public.eliminate_empty_rules,
    "eliminate-unit": public.eliminate_unit_rules,
    "normalize": public.normalize,
}
_TO = option("--to", type=click.Choice(WRITABLE), help="The format to write; by default the native one.")


@command(
    click.argument("grammar"),
    JSON,
    option("--spec", is_flag=True, help="Print the inference rules instead."),
    option("--source", is_flag=True, help="Print the generated kernel instead."),
    *GRAMMAR,
)
def check(options: Options) -> None:
    """Report a grammar's size, rank, useless symbols, properness, total mass and divergent cycles."""
    grammar = options.load()
    if options.spec or options.source:
        print(Parser(grammar).spec if options.spec else Parser(grammar).source)
        return
    found = report.check(grammar)
    if options.json:
        print(as_json({**dataclasses.asdict(found), "proper": not found.improper, "mass": found.mass}))
        return
    rows = [(name, f"{getattr(found, name):,}") for name in ("rules", "nonterminals", "words", "rank")]
    rows += [
        ("parsing time", found.complexity),
        ("derive nothing", _some(found.unproductive)),
        ("unreachable", _some(found.unreachable)),
        ("useless rules", f"{found.useless_rules:,}"),
        (
            "proper",
            f"no: {_some([f'{k} sums to {v:.7g}' for k, v in found.improper.items()])}" if found.improper else "yes",
        ),
        (
            "total mass",
            f"{found.mass:.10g}" if abs(found.log_mass) < 700 or found.infinite_mass else f"e^{found.log_mass:.10g}",
        ),
        ("mass diverges in", _some([f"{{{_some(group)}}}" for group in found.infinite_mass])),
        ("divergent cycles", _some([f"{{{_some(group)}}}" for group in found.divergent_cycles])),
    ]
    print("\n".join(columns([("formalism", found.formalism), *rows])))


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8:,} more" * (len(names) > 8) or "none"


@command(
    click.argument("grammar"),
    click.argument("transforms", nargs=-1, required=True, type=click.Choice(list(_TRANSFORMS))),
    option("--tape", "tapes", type=click.IntRange(0, 1), multiple=True, help="prefix: only on this tape."),
    OUTPUT,
    _TO,
    *GRAMMAR,
)
def transform(options: Options) -> None:
    """Apply the transforms in order, and write the grammar."""
    grammar = options.load()
    for name in options.transforms:
        grammar = public.prefix(grammar, options.tapes or None) if name == "prefix" else _TRANSFORMS[name](grammar)
    emit_grammar(grammar, options.output, options.to)


@command(click.argument("grammar"), click.argument("target", required=False), OUTPUT, _TO, *GRAMMAR)
def convert(options: Options) -> None:
    """Write the grammar in another format, to TARGET or standard output."""
    emit_grammar(options.load(), options.target or options.output, options.to)


COMMANDS = [check, transform, convert]
