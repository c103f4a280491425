"""Labelled brackets, scored as EVALB does with Collins's parameters. A bracket with gaps is a set of positions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from ..errors import InputError
from ..trees import Tree
from .treebank import cleaned, is_preterminal, positions

_PUNCTUATION = {
    ",",
    ":",
    "``",
    "''",
    ".",
    "punct",
    "let",
    "$,",
    "$.",
    "$(",
    "PONCT",
}  # Collins's, then other treebanks'
_SAME = {"PRT": "ADVP"}
_MISSING: Any = object()


@dataclass(frozen=True)
class BracketScores:
    """As in EVALB, sentences without a parse are skipped; `f1_of_all` counts their brackets as missed."""

    sentences: int
    parsed: int
    matched: int
    gold: int
    test: int
    unparsed_gold: int
    exact: int

    @property
    def precision(self) -> float:
        return self.matched / max(self.test, 1)

    @property
    def recall(self) -> float:
        return self.matched / max(self.gold, 1)

    @property
    def f1(self) -> float:
        return 2 * self.matched / max(self.gold + self.test, 1)

    @property
    def f1_of_all(self) -> float:
        return 2 * self.matched / max(self.gold + self.unparsed_gold + self.test, 1)

    @property
    def coverage(self) -> float:
        return self.parsed / max(self.sentences, 1)


def bracket_scores(gold: Iterable[Tree], test: Iterable[Tree | None]) -> BracketScores:
    """The root, parts of speech, traces, function tags and punctuation do not count, and PRT is ADVP."""
    sums = Counter[str]()
    for number, (right, given) in enumerate(zip_longest(gold, test, fillvalue=_MISSING), 1):
        if right is _MISSING or given is _MISSING:
            raise InputError(
                f"there are only {number - 1} {'gold' if right is _MISSING else 'test'} trees, and more of the other"
            )
        if (right := cleaned(right)) is None:
            continue
        ignored = {t.children[0].position for t in right.subtrees() if is_preterminal(t) and t.label in _PUNCTUATION}  # type: ignore[union-attr]
        wanted, given = _brackets(right, ignored), given and cleaned(given)
        if given is None:
            sums.update(sentences=1, unparsed_gold=wanted.total())
            continue
        if given.leaves() != right.leaves():
            raise InputError(f"tree {number} has other words than the gold tree, {' '.join(right.leaves()):.80}")
        found = _brackets(given, ignored)
        sums.update(sentences=1, parsed=1, matched=(wanted & found).total(), gold=wanted.total(), test=found.total())
        sums["exact"] += wanted == found
    return BracketScores(*(sums[field] for field in BracketScores.__dataclass_fields__))


def _brackets(tree: Tree, ignored: set[int]) -> Counter[Any]:
    under = positions(tree)
    phrases = (node for node in tree.subtrees() if node is not tree and not is_preterminal(node))
    spans = ((_SAME.get(node.label, node.label), frozenset(under[id(node)]) - ignored) for node in phrases)
    return Counter(span for span in spans if span[1])
