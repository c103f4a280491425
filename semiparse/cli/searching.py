"""Which search `parse` and `eval` use for trees."""

from __future__ import annotations

from typing import Any, NamedTuple

import click

from semiparse.cli.flags import flag
from semiparse.cli.options import Options
from semiparse.cli.output import complain
from semiparse.parsing.parser import Parser
from semiparse.parsing.pruning import THRESHOLD, PrunedParser
from semiparse.semirings import Log

_SHARE: dict[str, Any] = {"type": click.FloatRange(0, 1), "metavar": "X"}
PRUNING = [
    flag("--max-rule", "Find the tree whose rules are likeliest, with latent states summed out. It is pruned too."),
    flag(
        "--coarse-to-fine",
        f"Prune the spans whose coarse posterior is below X. For --max-rule the default is {THRESHOLD}.",
        **_SHARE,
    ),
    flag("--beam", "Prune the items that weigh less than X times the best over their span.", **_SHARE, default=0.0),
    flag("--exact", "Find the best derivation without pruning, under pretrained:english too."),
]


class Search(NamedTuple):
    """The exact parser; and the one that prunes, if that was asked for."""

    exact: Parser
    pruned: PrunedParser | None
    max_rule: bool
    minimum_risk: bool


def search_for(options: Options) -> Search:
    """pretrained:english is decoded by max-rule with minimum risk, unless something else was asked for."""
    asked = options.max_rule or options.beam or options.coarse_to_fine is not None
    plain = options.k == 1 and options.match == "exact" and not options.lattice and not options.beam
    if asked and (options.exact or options.strategy not in ("auto", "cky")):
        raise click.UsageError("pruning and --max-rule do not go with --exact or --strategy")
    if asked and options.minimum_risk and not options.max_rule:
        raise click.UsageError("--minimum-risk can be pruned only together with --max-rule")
    if options.max_rule and not plain:
        raise click.UsageError(
            "--max-rule gives one tree for a whole sentence; leave out -k, --match, --lattice and --beam"
        )
    by_default = (
        options.is_pretrained_english
        and plain
        and options.strategy == "auto"
        and not (asked or options.exact or options.minimum_risk)
    )
    exact, max_rule = Parser(options.load(), Log, **options.engine), options.max_rule or by_default
    if by_default:
        complain(
            "note: these are --max-rule --minimum-risk trees, after coarse-to-fine pruning; --exact turns that off"
        )
    if not asked and not by_default:
        return Search(exact, None, False, options.minimum_risk)
    threshold = THRESHOLD * max_rule if options.coarse_to_fine is None else options.coarse_to_fine
    backend, limits = options.backend, options.limits
    pruned = PrunedParser(
        exact.grammar, threshold, options.beam, backend=backend, max_span=options.max_span, limits=limits
    )
    return Search(exact, pruned, max_rule, options.minimum_risk or by_default)
