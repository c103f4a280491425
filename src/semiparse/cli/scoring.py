"""score, parse, translate and sample."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import click

from .. import semirings
from ..errors import InputError
from ..grammars.tag import TAG
from ..parsing.derivation import Derivation, sampled_derivations
from ..parsing.parser import Parser
from ..parsing.query import Query
from ..pictures import draw_text
from .corpus import Record, run
from .options import (
    CONSISTENT,
    CORPUS,
    ENGINE,
    GRAMMAR,
    JSON,
    LATTICES,
    NATURAL,
    POSITIVE,
    Options,
    command,
    match_option,
    option,
)
from .output import as_json

_SEMIRINGS = ["probability", "log", "viterbi", "boolean", "counting", "tropical"]
_K = option("-k", type=POSITIVE, default=1, metavar="N", help="How many, best first.")


@command(
    *CORPUS,
    option("--semiring", type=click.Choice(_SEMIRINGS), default="probability", show_default=True),
    match_option(),
    CONSISTENT,
    *LATTICES,
    *ENGINE,
    *GRAMMAR,
)
def score(options: Options) -> None:
    """Print the weight of each sentence."""
    semiring = getattr(semirings, options.semiring.capitalize())
    parser = Parser(options.load(), semiring, assume_consistent=options.assume_consistent, **options.engine)
    run(_score, parser, options, lambda record, _: [str(record["value"]).lower()])


def _score(parser: Parser, options: Options, tapes: list[Any]) -> Record:
    return {"value": parser.weight(*tapes, match=options.match)}


@command(
    *CORPUS,
    _K,
    match_option(),
    option("--distinct", is_flag=True, help="Only the best derivation of each string."),
    option("--minimum-risk", is_flag=True, help="The tree with the fewest wrong spans to expect."),
    option("--brackets", is_flag=True, help="Only the trees, with () where there is none."),
    option("--draw", is_flag=True, help="Draw the trees."),
    option("--svg", metavar="FILE", help="Write the best tree here; that of a later line N to FILE-N."),
    option("--chart", metavar="FILE", help="Plot the span marginals likewise."),
    *LATTICES,
    *ENGINE,
    *GRAMMAR,
)
def parse(options: Options) -> None:
    """Print the best parses of each sentence, with their log weights."""
    if options.minimum_risk and options.k > 1:
        raise click.UsageError("there is one tree of minimum risk; leave out -k")
    run(_parse, Parser(options.load(), **options.engine), options, _show_parses)


def _described(derivation: Derivation, grammar: Any, draw: bool) -> Record:
    record: Record = {"logprob": derivation.logprob, "tree": str(derivation.tree), "yields": derivation.yields}
    trees = derivation.trees
    if len(trees) > 1:
        record["target_tree"] = str(trees[1])
    if isinstance(grammar, TAG):
        record["derivation_tree"], trees = str(derivation.derivation_tree), (*trees, derivation.derivation_tree)
    return {**record, "drawing": draw_text(*trees)} if draw else record


def _parse(parser: Parser, options: Options, tapes: list[Any]) -> Record:
    found = parser.kbest(*tapes, k=options.k, match=options.match, distinct=options.distinct)
    if not found:
        return {"parses": [], "reason": str(parser.explain(*tapes, match=options.match))}
    found = [parser.minimum_risk(*tapes, match=options.match)] if options.minimum_risk else found
    record: Record = {"parses": [_described(derivation, parser.grammar, options.draw) for derivation in found]}
    if options.svg:
        record["_svg"] = found[0].svg()
    if options.chart:
        if not isinstance(tapes[0], list):
            raise InputError("--chart needs a sentence, not a lattice")
        record["_chart"] = tapes[0], parser.span_marginals(*tapes, match=options.match)
    return record


def _show_parses(record: Record, options: Options) -> Iterator[str]:
    if not record["parses"]:
        yield "()" if options.brackets else f"no parse: {record['reason']}"
    for found in record["parses"]:
        trees = " ||| ".join(found[name] for name in ("tree", "target_tree", "derivation_tree") if name in found)
        yield found["tree"] if options.brackets else f"{found['logprob']:.6f}\t{trees}"
        yield from [found["drawing"], ""] if options.draw else []
    if options.k > 1 and not options.brackets:
        yield ""


@command(
    *CORPUS,
    _K,
    option("--distinct/--all-derivations", default=True, help="By default, each translation once."),
    *LATTICES,
    *ENGINE,
    *GRAMMAR,
)
def translate(options: Options) -> None:
    """Print the best translations of each source sentence. Words after ||| are how they must begin."""
    grammar = options.load()
    if grammar.tapes != 2:
        raise InputError(f"translate needs a synchronous grammar, and this is a {type(grammar).__name__}")
    run(_translate, Parser(grammar, **options.engine), options, _show_translations)


def _translate(parser: Parser, options: Options, tapes: list[Any]) -> Record:
    found = parser.kbest(*tapes, k=options.k, match=("exact", "prefix"), distinct=options.distinct)
    record = {"translations": [{"logprob": d.logprob, "text": " ".join(d.yields[1])} for d in found]}
    return record if found else {**record, "reason": str(parser.explain(*tapes, match=("exact", "prefix")))}


def _show_translations(record: Record, options: Options) -> Iterator[str]:
    if not record["translations"]:
        yield f"no parse: {record['reason']}"
    yield from (f"{found['logprob']:.6f}\t{found['text']}" for found in record["translations"])
    if options.k > 1:
        yield ""


@command(
    *CORPUS[:3],
    JSON,
    option("-n", type=NATURAL, default=1, metavar="N", help="How many."),
    option("--seed", type=NATURAL, metavar="N"),
    match_option(),
    option("--trees", is_flag=True, help="Print trees in place of sentences."),
    *ENGINE,
    *GRAMMAR,
)
def sample(options: Options) -> None:
    """Draw sentences from the grammar; with INPUT, parses of each line, or with --match prefix its completions."""
    parser = Parser(options.load(), **options.engine)
    if options.input or options.text:
        run(_sample, parser, options, _show_samples)
        return
    for line, derivation in enumerate(
        islice(sampled_derivations(Query(parser._model, [], "exact"), options.seed), options.n), 1
    ):
        found = _described(derivation, parser.grammar, False)
        print(as_json({"line": line, **found}) if options.json else next(_show_samples({"samples": [found]}, options)))


def _sample(parser: Parser, options: Options, tapes: list[Any]) -> Record:
    if reason := parser.explain(*tapes, match=options.match):
        return {"samples": [], "reason": str(reason)}
    seed = None if options.seed is None else [options.seed, options.line]
    return {
        "samples": [
            _described(d, parser.grammar, False)
            for d in parser.sample(*tapes, n=options.n, match=options.match, seed=seed)
        ]
    }


def _show_samples(record: Record, options: Options) -> Iterator[str]:
    if "reason" in record:
        yield f"no parse: {record['reason']}"
    for found in record["samples"]:
        trees = [found[name] for name in ("tree", "target_tree") if name in found]
        yield " ||| ".join(trees if options.trees else map(" ".join, found["yields"]))


COMMANDS = [score, parse, translate, sample]
