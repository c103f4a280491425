"""The commands that learn a grammar and test it: train, induce and eval."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import click

from semiparse import training
from semiparse.cli.command import command
from semiparse.cli.corpus import answers
from semiparse.cli.flags import (
    ENGINE,
    FILE_FORMAT,
    FILES,
    GRAMMAR,
    JSON,
    LATTICES,
    NATURAL,
    OUTPUT,
    OUTPUT_FORM,
    POSITIVE,
    RUNNING,
    flag,
    match_flag,
)
from semiparse.cli.options import Options
from semiparse.cli.output import Record, as_json, columns, emit_grammar
from semiparse.cli.searching import PRUNING, Search, search_for
from semiparse.errors import InputError
from semiparse.formats.corpora import treebanks
from semiparse.formats.text import read_lines
from semiparse.grammars.base import Grammar
from semiparse.grammars.tagged import Tagged
from semiparse.lowering.query import Entry
from semiparse.parsing.pruning import decoded
from semiparse.training.treebank import cleaned
from semiparse.trees import Tree, position_of

_BATCH = 64  # sentences
_TREEBANKS = click.argument("treebanks", nargs=-1, required=True)
_TREEBANK_FORMAT = flag(
    "--treebank-format",
    "The format of the treebanks, which by default is told from their content.",
    FILE_FORMAT,
    type=click.Choice(treebanks.FORMATS),
)


@dataclasses.dataclass
class _Corpus:
    """Reads its file again each time, so that it need not fit in memory."""

    options: Options
    grammar: Grammar
    path: str

    def __iter__(self) -> Iterator[Entry]:
        for _, tapes in self.options.sentences(self.grammar, self.path):
            yield tapes[0] if self.grammar.tapes == 1 else tuple(tapes)


@command(
    click.argument("grammar"),
    click.argument("input", required=False),
    OUTPUT,
    flag("-n --iterations", "Update the weights this many times.", type=NATURAL, default=10),
    flag(
        "--smoothing",
        "Add X to the count of each rule, so that a rule that the sentences do not use keeps some weight.",
        type=click.FloatRange(min=0),
        default=0.0,
        metavar="X",
    ),
    flag(
        "--tolerance",
        "Stop early once an iteration gains less than X in log likelihood.",
        type=click.FloatRange(min=0),
        default=0.0,
        metavar="X",
    ),
    flag(
        "--heldout",
        "Report the likelihood of the sentences of this file too, without training on them.",
        metavar="FILE",
    ),
    flag(
        "--checkpoint",
        "Save each iteration to this file, and resume from it. By default it is OUTPUT.checkpoint.",
        RUNNING,
        metavar="FILE",
    ),
    match_flag(),
    JSON,
    *LATTICES,
    *ENGINE,
    *GRAMMAR,
    example="example:english corpus.txt -n 5 -o trained.cfg",
)
def train(options: Options) -> None:
    """Fit the weights to the sentences by EM."""
    grammar, to_file = options.load(), options.output not in (None, "-")

    def sentences(path: str) -> Iterable[Entry]:
        corpus = _Corpus(options, grammar, path)
        return corpus if Path(path).is_file() else list(corpus)

    corpus, heldout = sentences(options.input or "-"), sentences(options.heldout) if options.heldout else None

    def report(step: training.Iteration) -> None:
        missed = step.unparsed + step.refused
        text = f"iteration {step.number}: -ln L = {-step.log_likelihood:.6f}, {missed:,} without a parse"
        if step.heldout_log_likelihood is not None:
            text += f"; held out: -ln L = {-step.heldout_log_likelihood:.6f}, {step.heldout_unparsed:,} without"
        print(as_json(step._asdict()) if options.json else text, file=sys.stdout if to_file else sys.stderr, flush=True)

    checkpoint = options.checkpoint or (f"{options.output}.checkpoint" if to_file else None)
    settings = {name: getattr(options, name) for name in ("match", "tolerance", "smoothing", "jobs", "scheduler")}
    settings.update(options.engine, heldout=heldout, checkpoint=checkpoint, report=report, progress=True)
    emit_grammar(training.train(grammar, corpus, options.iterations, **settings).grammar, options.output)
    if checkpoint and not options.checkpoint:
        Path(checkpoint).unlink(missing_ok=True)


def _trees(options: Options, paths: Iterable[str]) -> Iterator[Tree]:
    return chain.from_iterable(treebanks.read_trees(path, options.treebank_format, **options.files) for path in paths)


@command(
    _TREEBANKS,
    OUTPUT,
    flag("--horizontal", "Binarise the trees, and let each new node remember this many siblings.", type=NATURAL),
    flag(
        "--vertical", "Label each phrase with this many levels: with 2, also with its parent.", type=POSITIVE, default=1
    ),
    flag(
        "--rare",
        "Learn the model for unknown words from the words that are seen no more often.",
        type=NATURAL,
        default=1,
    ),
    flag("--function-tags", "Keep the function tags of labels, as in NP-SBJ."),
    flag("--max-fan-out", "Leave out the trees in which a phrase falls into more parts than this.", type=POSITIVE),
    flag("--raise-crossing", "Move children that cross others up until none does, so that the grammar is a PCFG."),
    flag(
        "--split-merge",
        "Learn latent states for each label, in this many cycles; 3 or 4 suit a small treebank.",
        type=NATURAL,
    ),
    flag("--grammars", "With --split-merge: train this many grammars, and mix them.", type=POSITIVE, default=1),
    flag("--seed", "With --split-merge: seed the noise that tells the states apart.", type=NATURAL, default=0),
    flag(
        "--checkpoint",
        "With --split-merge: save each cycle to this file, and resume from it. By default it is OUTPUT.checkpoint.",
        RUNNING,
        metavar="FILE",
    ),
    flag("--tag", "Make a smoothed tree-adjoining grammar, which parses in cubic time."),
    flag("--head-rules", "With --tag: the file of head rules. By default they are for English.", metavar="FILE"),
    flag("--lexical", "With --tag: let each choice depend on the word of the tree that makes it."),
    flag("--wrap", "With --tag: make one tree of two quotation marks or brackets. Parsing is then slower than cubic."),
    _TREEBANK_FORMAT,
    *FILES,
    example="train/ --horizontal 1 --vertical 2 -o grammar.cfg",
)
def induce(options: Options) -> None:
    """Read a PCFG or a TAG off Penn brackets, or a PLCFRS off export, discbracket, Alpino or TIGER files or folders."""
    settings = {
        name: getattr(options, name)
        for name in ("horizontal", "vertical", "rare", "function_tags", "max_fan_out", "raise_crossing")
    }
    settings.update(tag=options.tag, head_rules=options.head_rules, lexical=options.lexical, wrap=options.wrap)
    resumable = options.split_merge and options.output not in (None, "-")
    checkpoint = options.checkpoint or (f"{options.output}.checkpoint" if resumable else None)
    settings.update(split_merge=options.split_merge, grammars=options.grammars, seed=options.seed, progress=True)
    emit_grammar(training.induce(_trees(options, options.treebanks), **settings, checkpoint=checkpoint), options.output)
    if checkpoint and not options.checkpoint:
        Path(checkpoint).unlink(missing_ok=True)


@command(
    click.argument("grammar", metavar="GRAMMAR|GOLD"),
    _TREEBANKS,
    flag("--up-to", "Score only the sentences that have no more words than this.", type=POSITIVE),
    flag("--minimum-risk", "Score the trees with the fewest wrong spans to expect, in place of the likeliest."),
    *PRUNING,
    flag("--tagged", "Parse from the gold trees' parts of speech."),
    flag("--unlabelled", "Compare only the spans of the brackets, and not their labels."),
    flag(
        "--nontrivial",
        "Count each bracket once, and none over one word or the whole sentence, as in grammar induction.",
    ),
    flag("--per-sentence", "Print the F1 of each sentence too.", OUTPUT_FORM),
    JSON,
    _TREEBANK_FORMAT,
    *ENGINE,
    *GRAMMAR,
    name="eval",
    example="grammar.cfg test/",
)
def evaluate(options: Options) -> None:
    """Score labelled brackets as EVALB does: `eval GOLD PARSES`, or `eval GRAMMAR GOLD...`, which parses first."""
    parsing = not _is_treebank(options)
    gold = list(_trees(options, options.treebanks if parsing else [options.grammar]))
    words = [_sentence(tree, options.tagged) if (tree := cleaned(given)) else [] for given in gold]
    chosen = [n for n, sentence in enumerate(words) if len(sentence) <= (options.up_to or math.inf)]
    test, figures = _parses(options, words, chosen) if parsing else (_given_parses(options, len(gold)), {})
    # A sentence that is left out keeps its place, so that warnings count the trees as the files do.
    wanted = set(chosen)
    scores = training.bracket_scores(
        [tree if n in wanted else Tree("") for n, tree in enumerate(gold)],
        test,
        labelled=not options.unlabelled,
        trivial=not options.nontrivial,
        strict=False,
    )
    _print_scores(scores, figures, options)


def _sentence(tree: Tree, with_tags: bool) -> list[str]:
    tags = {position_of(word): node.label for node in tree.subtrees() for word in node.children}
    return [Tagged(word, tags[position_of(word)]) if with_tags else str(word) for word in tree.leaves()]


def _parses(options: Options, words: list[list[str]], chosen: list[int]) -> tuple[list[Tree | None], Record]:
    """The tree of each sentence, which is None unless it is chosen and has one; and the perplexity of those."""
    search = search_for(options)
    size = _BATCH if search.max_rule else 1
    batches = ((chosen[n] + 1, [words[m] for m in chosen[n : n + size]]) for n in range(0, len(chosen), size))
    results = dict(
        zip(chosen, [r for record in answers(_parsed, search, options, batches) for r in record.get("parses", ())])
    )
    found = [(result[1], len(words[n])) for n, result in results.items() if result]
    perplexity = math.exp(-sum(log for log, _ in found) / max(1, sum(n for _, n in found))) if found else math.inf
    trees = [result[0] if (result := results.get(n)) else None for n in range(len(words))]
    return trees, {"perplexity": perplexity, **({"pruned": True} if search.pruned else {})}


def _given_parses(options: Options, count: int) -> list[Tree | None]:
    test: list[Tree | None] = list(_trees(options, options.treebanks))
    if len(test) != count:
        side = "test" if len(test) < count else "gold"
        raise InputError(f"there are only {min(count, len(test))} {side} trees, and more of the other")
    return test


def _print_scores(scores: training.BracketScores, figures: Record, options: Options) -> None:
    rates = {
        name: getattr(scores, name) for name in ("coverage", "precision", "recall", "f1", "f1_of_all", "sentence_f1")
    }
    if options.json:
        fields = {
            name: value
            for name, value in dataclasses.asdict(scores).items()
            if name != "by_sentence" or options.per_sentence
        }
        print(as_json({**fields, **rates, **figures}))
        return
    each = enumerate(scores.by_sentence if options.per_sentence else (), 1)
    rows = [(f"sentence {number}", "-" if f1 is None else f"{100 * f1:.2f}") for number, f1 in each]
    rows += [
        ("sentences", f"{scores.sentences:,}"),
        *[("mismatched", f"{scores.mismatched:,}")] * bool(scores.mismatched),
    ]
    rows += [(name.replace("_", " "), f"{100 * rate:.2f}") for name, rate in rates.items()]
    if figures:
        rows.append(("perplexity", f"{figures['perplexity']:.2f}"))
    print("\n".join(columns([*rows, *[("pruned", "yes")] * ("pruned" in figures)])))


def _is_treebank(options: Options) -> bool:
    path = Path(options.grammar)
    if options.format or not path.exists():
        return False
    if path.is_dir():
        return not any(path.glob("*.gram"))
    head = " ".join(text for _, (_, text) in zip(range(20), read_lines(path, **options.files)))
    return treebanks.looks_like_a_treebank(head)


def _parsed(search: Search, options: Options, sentences: list[list[str]]) -> Record:
    """For each sentence its tree and its log weight, or None. Max-rule weighs only what it has not pruned."""
    if search.pruned and search.max_rule:
        results = decoded(search.pruned, sentences, search.minimum_risk)
        return {"parses": [found and (found.derivation.tree, found.total) for found in results]}
    (words,) = sentences
    best = (search.pruned or search.exact).best(words)
    best = search.exact.minimum_risk(words) if best and options.minimum_risk else best
    return {"parses": [best and (best.tree, search.exact.weight(words))]}


COMMANDS = [train, induce, evaluate]
