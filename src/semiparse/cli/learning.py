"""train, induce and eval."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import click

from .. import training
from ..formats import treebanks
from ..formats.text import read_lines
from ..parsing.parser import Parser
from ..semirings import Log
from ..training.treebank import cleaned
from ..trees import Tree
from .corpus import Record, answers
from .options import ENGINE, FILES, GRAMMAR, JSON, NATURAL, OUTPUT, POSITIVE, Options, command, match_option, option
from .output import as_json, columns, emit_grammar

_TREEBANKS = click.argument("treebanks", nargs=-1, required=True)
_TREEBANK_FORMAT = option(
    "--treebank-format", type=click.Choice(treebanks.FORMATS), help="By default told from the content."
)


@dataclasses.dataclass
class _Corpus:
    """Reads its file again each time, so that it need not fit in memory."""

    options: Options
    grammar: Any
    path: str

    def __iter__(self) -> Iterator[Any]:
        for _, tapes in self.options.sentences(self.grammar, self.path):
            yield tapes[0] if self.grammar.tapes == 1 else tuple(tapes)


@command(
    click.argument("grammar"),
    click.argument("input", required=False),
    OUTPUT,
    option("-n", "--iterations", type=NATURAL, default=10, show_default=True, metavar="N"),
    option(
        "--tolerance",
        type=click.FloatRange(min=0),
        default=0.0,
        metavar="X",
        help="Stop at a gain in log likelihood below X.",
    ),
    option("--heldout", metavar="FILE", help="Report the likelihood of these sentences too."),
    option(
        "--checkpoint",
        metavar="FILE",
        help="Written at each iteration, and resumed from. By default OUTPUT.checkpoint.",
    ),
    match_option(),
    JSON,
    *ENGINE,
    *GRAMMAR,
)
def train(options: Options) -> None:
    """Fit the weights to the sentences by EM."""
    grammar, to_file = options.load(), options.output not in (None, "-")
    corpus, heldout = (
        path and (_Corpus(options, grammar, path) if Path(path).is_file() else list(_Corpus(options, grammar, path)))
        for path in (options.input or "-", options.heldout)
    )

    def report(step: training.Iteration) -> None:
        missed = step.unparsed + step.refused
        text = f"iteration {step.number}: -ln L = {-step.log_likelihood:.6f}, {missed:,} without a parse"
        if step.heldout_log_likelihood is not None:
            text += f"; held out: -ln L = {-step.heldout_log_likelihood:.6f}, {step.heldout_unparsed:,} without"
        print(as_json(step._asdict()) if options.json else text, file=sys.stdout if to_file else sys.stderr, flush=True)

    checkpoint = options.checkpoint or (f"{options.output}.checkpoint" if to_file else None)
    settings = {name: getattr(options, name) for name in ("match", "tolerance", "jobs", "scheduler")}
    settings.update(options.engine, heldout=heldout, checkpoint=checkpoint, report=report, progress=True)
    emit_grammar(training.train(grammar, corpus, options.iterations, **settings).grammar, options.output)
    if checkpoint and not options.checkpoint:
        Path(checkpoint).unlink(missing_ok=True)


def _trees(options: Options, paths: Any) -> Iterator[Tree]:
    return chain.from_iterable(treebanks.read_trees(path, options.treebank_format, **options.files) for path in paths)


@command(
    _TREEBANKS,
    OUTPUT,
    option("--horizontal", type=NATURAL, metavar="N", help="Binarise, remembering N siblings."),
    option("--vertical", type=POSITIVE, default=1, metavar="N", help="With 2, label each phrase with its parent."),
    option(
        "--rare",
        type=NATURAL,
        default=1,
        show_default=True,
        metavar="N",
        help="Words seen N times or fewer model the unknown.",
    ),
    option("--function-tags", is_flag=True, help="Keep them, as in NP-SBJ."),
    option("--max-fan-out", type=POSITIVE, metavar="N", help="Leave out trees that need more components."),
    _TREEBANK_FORMAT,
    *FILES,
)
def induce(options: Options) -> None:
    """Read a PCFG off Penn brackets, or a PLCFRS off export, discbracket or Alpino XML. A treebank may be a folder."""
    settings = {
        name: getattr(options, name) for name in ("horizontal", "vertical", "rare", "function_tags", "max_fan_out")
    }
    emit_grammar(training.induce(_trees(options, options.treebanks), **settings), options.output)


@command(
    click.argument("grammar", metavar="GRAMMAR|GOLD"),
    _TREEBANKS,
    option("--up-to", type=POSITIVE, metavar="N", help="Only sentences of N words or fewer."),
    option("--minimum-risk", is_flag=True, help="Score those trees in place of the best."),
    JSON,
    _TREEBANK_FORMAT,
    *ENGINE,
    *GRAMMAR,
    name="eval",
)
def evaluate(options: Options) -> None:
    """Score labelled brackets as EVALB does: `eval GOLD PARSES`, or `eval GRAMMAR GOLD...`, which parses first."""
    figures: dict[str, Any] = {}
    parsing = not _is_treebank(options)
    gold = list(_trees(options, options.treebanks if parsing else [options.grammar]))
    words = [[str(word) for word in tree.leaves()] if (tree := cleaned(given)) else [] for given in gold]
    chosen = [n for n, sentence in enumerate(words) if len(sentence) <= (options.up_to or math.inf)]
    if parsing:
        records = list(
            answers(
                _parsed, Parser(options.load(), Log, **options.engine), options, ((n + 1, words[n]) for n in chosen)
            )
        )
        test = [record["tree"] for record in records]
        found = [(record["log"], len(words[n])) for n, record in zip(chosen, records) if record["tree"]]
        figures["perplexity"] = (
            math.exp(-sum(log for log, _ in found) / max(1, sum(n for _, n in found))) if found else math.inf
        )
    else:
        test = list(_trees(options, options.treebanks))
        test, chosen = ([test[n] for n in chosen], chosen) if len(test) == len(gold) else (test, list(range(len(gold))))
    scores = training.bracket_scores([gold[n] for n in chosen], test)
    rates = {name: getattr(scores, name) for name in ("coverage", "precision", "recall", "f1", "f1_of_all")}
    if options.json:
        print(as_json({**dataclasses.asdict(scores), **rates, **figures}))
        return
    rows = [
        ("sentences", f"{scores.sentences:,}"),
        *((name.replace("_", " "), f"{100 * v:.2f}") for name, v in rates.items()),
    ]
    print("\n".join(columns([*rows, *((name, f"{value:.2f}") for name, value in figures.items())])))


def _is_treebank(options: Options) -> bool:
    path = Path(options.grammar)
    if options.format or not path.exists():
        return False
    if path.is_dir():
        return not any(path.glob("*.gram"))
    head = " ".join(text for _, (_, text) in zip(range(20), read_lines(path, **options.files)))
    return head.lstrip().startswith(("(", "*x*", "%%", "#BOS", "#FORMAT")) or "<alpino" in head


def _parsed(parser: Parser, options: Options, words: list[str]) -> Record:
    best = parser.best(words)
    best = parser.minimum_risk(words) if best and options.minimum_risk else best
    return {"tree": best and best.tree, "log": best and parser.weight(words)}


COMMANDS = [train, induce, evaluate]
