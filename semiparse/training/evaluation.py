"""Labelled brackets, scored as EVALB does with Collins's parameters. A bracket with gaps is a set of positions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest

from semiparse.errors import InputError
from semiparse.training.treebank import cleaned, is_preterminal, positions
from semiparse.trees import Tree, position_of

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
_MISSING = Tree("")


@dataclass(frozen=True)
class BracketScores:
    """Counts of labelled brackets, and the rates that follow. As in EVALB, a sentence without a parse is skipped."""

    sentences: int
    parsed: int
    matched: int
    gold: int
    test: int
    unparsed_gold: int
    exact: int

    @property
    def precision(self) -> float:
        """The share of the test brackets that are in the gold trees."""
        return self.matched / max(self.test, 1)

    @property
    def recall(self) -> float:
        """The share of the gold brackets that are in the test trees."""
        return self.matched / max(self.gold, 1)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall."""
        return 2 * self.matched / max(self.gold + self.test, 1)

    @property
    def f1_of_all(self) -> float:
        """F1 when the brackets of the sentences without a parse count as missed."""
        return 2 * self.matched / max(self.gold + self.unparsed_gold + self.test, 1)

    @property
    def coverage(self) -> float:
        """The share of the sentences that have a parse."""
        return self.parsed / max(self.sentences, 1)


def bracket_scores(gold: Iterable[Tree], test: Iterable[Tree | None]) -> BracketScores:
    """The root, parts of speech, traces, function tags and punctuation do not count, and PRT is ADVP."""
    sums = Counter[str]()
    for number, (expected, given) in enumerate(zip_longest(gold, test, fillvalue=_MISSING), 1):
        if expected is _MISSING or given is _MISSING:
            raise InputError(
                f"there are only {number - 1} {'gold' if expected is _MISSING else 'test'} trees, and more of the other"
            )
        if (right := cleaned(expected)) is None:
            continue
        ignored = {
            position_of(t.children[0]) for t in right.subtrees() if is_preterminal(t) and t.label in _PUNCTUATION
        }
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


def _brackets(tree: Tree, ignored: set[int]) -> Counter[tuple[str, frozenset[int]]]:
    under = positions(tree)
    phrases = (node for node in tree.subtrees() if node is not tree and not is_preterminal(node))
    spans = ((_SAME.get(node.label, node.label), frozenset(under[id(node)]) - ignored) for node in phrases)
    return Counter(span for span in spans if span[1])
