"""Grammars read off treebanks, scored on held-out trees."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from gum import paths_of
from harness import data, row

import semiparse as sp
from semiparse.training import bracket_scores, induce
from semiparse.training.treebank import without_crossings


def _semiparse(*args):
    return subprocess.run(
        [sys.executable, "-m", "semiparse", *map(str, args)], stdout=subprocess.PIPE, check=True
    ).stdout


def gum():
    split = {name: paths_of(data("gum"), name) for name in ("train", "test")}
    for name, flags in (
        ("plain", []),
        ("markovised", ["--horizontal", 1, "--vertical", 2]),
        ("pretrained:english-tag", None),
        ("pretrained:english", None),
    ):
        with tempfile.TemporaryDirectory() as folder:
            if (grammar := name if flags is None else Path(folder, "gum.grammar")) != name:
                _semiparse("induce", *split["train"], *flags, "-o", grammar)
            rules, began = len(sp.load(grammar).rules), time.perf_counter()
            found = json.loads(_semiparse("eval", grammar, *split["test"], "--json"))
        figures = [f"{100 * found[key]:.1f}" for key in ("coverage", "precision", "recall", "f1")]
        header = "GUM | rules | test sentences | coverage | precision | recall | F1 | perplexity | seconds"
        row(header, name, f"{rules:,}", found["sentences"], *figures, found["perplexity"], time.perf_counter() - began)


def _crosses(tree):
    spans = ([word.position for word in node.leaves()] for node in tree.subtrees())
    return any(span[-1] - span[0] >= len(span) for span in spans if span)


def alpino():
    """Every tenth tree is held out, and those of up to 15 words are parsed."""
    trees = list(sp.read_trees(data("alpino/alpino.zip")))
    with warnings.catch_warnings(action="ignore"):
        grammar = induce((tree for n, tree in enumerate(trees) if n % 10), horizontal=1, max_fan_out=2)
    gold, parser, began = (
        [tree for tree in trees[::10] if len(tree.leaves()) <= 15],
        sp.Parser(grammar),
        time.perf_counter(),
    )
    parses = [best and best.tree for best in (parser.best(tree.leaves()) for tree in gold)]
    scores = bracket_scores(gold, parses)
    header = "Alpino rules | test sentences | coverage | F1 | parses with a gap | gold trees with one | seconds"
    figures = [
        f"{100 * scores.coverage:.1f}",
        f"{100 * scores.f1:.1f}",
        sum(map(_crosses, filter(None, parses))),
        sum(map(_crosses, gold)),
    ]
    row(header, f"{len(grammar.rules):,}", len(gold), *figures, time.perf_counter() - began)


def dutch():
    """The same split of Alpino, with latent states over trees whose crossing children are raised."""
    trees = list(sp.read_trees(data("alpino/alpino.zip")))
    grammar = induce((tree for n, tree in enumerate(trees) if n % 10), split_merge=3, raise_crossing=True)
    gold = trees[::10]
    found = sp.PrunedParser(grammar).max_rule([list(map(str, tree.leaves())) for tree in gold], minimum_risk=True)
    for longest in (15, 1000):
        kept = [(tree, best and best.tree) for tree, best in zip(gold, found) if len(tree.leaves()) <= longest]
        own, parses = zip(*kept)
        scores = [bracket_scores(side, parses).f1 for side in (own, map(without_crossings, own))]
        row(
            "words at most | sentences | F1 | F1 on raised trees",
            longest,
            len(kept),
            *(f"{100 * s:.1f}" for s in scores),
        )


BENCHMARKS = [gum, alpino, dutch]
