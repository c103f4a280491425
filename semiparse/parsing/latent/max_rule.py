"""Max-rule decoding (Petrov and Klein 2007): the tree whose rules have the greatest product of posteriors.

The posteriors sum out the latent states. For a mixture they are multiplied over its grammars (Petrov 2010).
With minimum risk, brackets count first (Goodman 1996): each gains its posterior, less that of being wrong.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from semiparse.grammars.trees import rooted, shown
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.parsing.derivation import Derivation
from semiparse.parsing.latent.coarse import CoarseForests
from semiparse.parsing.latent.forests import Blocks, CoarseForest, LatentChart
from semiparse.parsing.latent.projection import Projection
from semiparse.trees import Tree, bottom_up

_FLOOR = 1e-12  # of a posterior, so that one grammar of a mixture cannot veto every tree
_SHARE_OF_RULES = 0.01  # with minimum risk, the rules settle the tags and the near ties


class Decoded(NamedTuple):
    """The result for one sentence."""

    derivation: Derivation
    total: float
    """ln of the weight of all trees that were not pruned."""


class MaxRule:
    """Decodes under one grammar. `coarse` is its projection, prepared."""

    def __init__(self, projection: Projection, coarse: PreparedGrammar):
        self.projection, self.coarse = projection, coarse
        self._forests = CoarseForests(coarse)
        labelled = [coarse.grammar.display.get(rule.lhs, rule.lhs) is not None for rule in coarse.grammar.rules]
        self._makes_bracket = np.array(labelled) & (projection.rules[:, 3] < 0)

    def decode(self, sentences: Sequence[list[str]], threshold: float, minimum_risk: bool) -> list[Decoded | None]:
        """Only edges whose coarse posterior reaches the threshold are considered. None where that leaves no tree."""
        forests = {n: found for n, words in enumerate(sentences) if (found := self._forests.of(words, threshold))}
        if not forests:
            return [None] * len(sentences)
        forest, grammars = _joined(list(forests.values())), self.projection.grammars
        work = 50 * len(forest.edges) + 10 * sum(len(blocks.rows) for blocks in grammars)  # each pass reads all rules
        backend = "compiled" if self.coarse.options.backend.record_and_decide(work) else "interpreter"
        owners = np.searchsorted(forest.roots, forest.edges[:, 0])
        scores, posteriors, totals = np.zeros(len(forest.edges)), np.zeros(len(forest.edges)), []
        for blocks in grammars:
            chart = LatentChart(forest, blocks, backend)
            totals.append(chart.totals)
            own = chart.posteriors().of_edges()
            logs = np.log(own.clip(_FLOOR * (len(grammars) > 1) or 1e-300, 1.0))
            scores += np.where(totals[-1][owners] > -math.inf, logs, 0.0)
            posteriors += own
        if minimum_risk:
            voters = np.sum(np.array(totals) > -math.inf, axis=0).clip(1)[owners]
            nodes, rules = forest.edges[:, :2].T
            gains = (np.bincount(nodes, posteriors / voters)[nodes] - 0.5) * self._makes_bracket[rules]
            scores = np.where(posteriors > 0, gains + _SHARE_OF_RULES * scores / voters, -math.inf)
        count = len(self.projection.rules)
        plain = Blocks(np.column_stack([np.arange(count), self.projection.rules[:, :3].clip(max=0)]), np.ones(count))
        best = LatentChart(forest._replace(scales=0 * forest.scales), plain, backend, scores).best_edges()
        total, used = np.logaddexp.reduce(totals), list[int]()
        trees = [
            self._tree(forest, best, root, sentences[n], used) if log > -math.inf else None
            for n, root, log in zip(forests, forest.roots.tolist(), total)
        ]
        if not used:
            return [None] * len(sentences)
        chosen = np.where(np.isin(np.arange(len(forest.edges)), used), 0.0, -math.inf)
        own = np.logaddexp.reduce([LatentChart(forest, blocks, backend, chosen).totals for blocks in grammars])
        results = {
            n: Decoded(Derivation(log, (tree,), tree, (), threshold > 0), of_all)
            for n, tree, log, of_all in zip(forests, trees, own.tolist(), total.tolist())
            if tree
        }
        return [results.get(n) for n in range(len(sentences))]

    def _tree(self, forest: CoarseForest, best: np.ndarray, root: int, words: list[str], used: list[int]) -> Tree:
        grammar, unread = self.coarse.grammar, iter(words)

        def children(node: int) -> list[int]:
            return [child for child in forest.edges[best[node], 2:].tolist() if child >= 0]

        def build(node: int, below: list[list[Tree | str]]) -> list[Tree | str]:
            used.append(best.item(node))
            parts = [part for child in below for part in child] if below else [cast(Tree | str, str(next(unread)))]
            return shown(grammar.display, grammar.rules[forest.edges[best[node], 1]].lhs, parts)

        return rooted(grammar.start, bottom_up(root, children, build))


def _joined(forests: list[CoarseForest]) -> CoarseForest:
    firsts = np.cumsum([0, *(len(forest.scales) for forest in forests)]).tolist()
    edges = [np.where(f.edges < 0, -1, f.edges + np.array([n, 0, n, n])) for f, n in zip(forests, firsts)]
    roots = [forest.roots + first for forest, first in zip(forests, firsts)]
    return CoarseForest(
        np.concatenate(edges), np.concatenate(roots), np.concatenate([forest.scales for forest in forests])
    )
