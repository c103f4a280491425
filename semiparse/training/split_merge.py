"""Learn latent states by splitting, EM and merging (Petrov, Barrett, Thibaux and Klein 2006)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from semiparse.parsing.latent.forests import Blocks, CoarseForest, LatentChart
from semiparse.training.latent_trees import CoarseTrees

AFTER_SPLIT, AFTER_MERGE = 40, 15
"""Rounds of EM."""
_NOISE, _MERGED = 0.02, 0.5
_SMOOTHING, _LEXICAL_SMOOTHING = 0.05, 0.1
_NEGLIGIBLE = 1e-20  # a rule that is used less often than this is left out of a pass


class Refinement:
    """So many states for each coarse symbol, and a count for each coarse rule under each choice of states."""

    def __init__(self, rules: np.ndarray, sizes: np.ndarray, counts: np.ndarray | None = None):
        self.rules, self.sizes = rules, sizes
        self.first_state = np.concatenate([[0], sizes.cumsum()])
        self._shapes = np.append(sizes, 1)[rules[:, :3]]
        volumes = self._shapes.prod(axis=1)
        self._first_row = volumes.cumsum() - volumes
        self.rule = np.arange(len(rules)).repeat(volumes)
        rest, shapes = np.arange(len(self.rule)) - self._first_row[self.rule], self._shapes[self.rule]
        self.states = np.column_stack(
            [rest // shapes[:, 2] // shapes[:, 1], rest // shapes[:, 2] % shapes[:, 1], rest % shapes[:, 2]]
        )
        self.heads = self.first_state[rules[self.rule, 0]] + self.states[:, 0]
        self.counts = np.zeros(len(self.rule)) if counts is None else counts

    def row_of(self, rule: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The place in `counts` of each rule with these states."""
        shapes = self._shapes[rule]
        return np.asarray(
            self._first_row[rule] + (states[:, 0] * shapes[:, 1] + states[:, 1]) * shapes[:, 2] + states[:, 2]
        )

    @property
    def state_counts(self) -> np.ndarray:
        """How often each state is used."""
        return np.bincount(self.heads, self.counts, self.first_state[-1])

    @cached_property
    def _siblings(self) -> np.ndarray:
        return self.row_of(self.rule, self.states * [0, 1, 1])

    def probabilities(self) -> np.ndarray:
        """Relative frequencies, each moved a little towards the mean over the states of its head."""
        plain = self.counts / np.maximum(self.state_counts, 1e-300)[self.heads]
        means = np.bincount(self._siblings, plain)[self._siblings] / self._shapes[self.rule, 0]
        return np.asarray(
            plain + np.where(self.rules[self.rule, 3] < 0, _SMOOTHING, _LEXICAL_SMOOTHING) * (means - plain)
        )

    def _mapped(self, other: Refinement, state_of: np.ndarray) -> np.ndarray:
        """For each row, the row of a coarser refinement, given the state there of each state here."""
        symbols = self.rules[self.rule, :3]
        return other.row_of(
            self.rule, np.where(symbols < 0, 0, state_of[(self.first_state[symbols] + self.states) % len(state_of)])
        )

    @property
    def _own_numbers(self) -> np.ndarray:
        return np.asarray(np.arange(self.first_state[-1]) - self.first_state[:-1].repeat(self.sizes))

    def split(self, random: np.random.Generator) -> Refinement:
        """Each state but the root's in two, which a little noise tells apart."""
        finer = Refinement(self.rules, np.append(1, 2 * self.sizes[1:]))
        rows = finer._mapped(self, finer._own_numbers // 2)
        finer.counts = (self.counts / np.bincount(rows))[rows] * random.uniform(1 - _NOISE, 1 + _NOISE, len(rows))
        return finer

    def merged(self, undone: np.ndarray) -> Refinement:
        """With each of the states `undone` joined to the one before it."""
        stays = np.ones(self.first_state[-1], int)
        stays[undone] = 0
        coarser = Refinement(self.rules, np.add.reduceat(stays, self.first_state[:-1]))
        state_of = stays.cumsum() - 1 - coarser.first_state[:-1].repeat(self.sizes)
        coarser.counts = np.bincount(self._mapped(coarser, state_of), self.counts)
        return coarser


class SplitMerge:
    """Trains on one treebank. `report` is told the log likelihood after each round of EM."""

    def __init__(self, trees: CoarseTrees, backend: str, report: Callable[[float], None]):
        self.trees, self.backend, self.report = trees, backend, report
        self.unsplit = Refinement(trees.rules, np.ones(len(trees.symbols), int), np.bincount(trees.edges[:, 1]) * 1.0)
        logs, scales = np.log(self.unsplit.probabilities()).tolist(), [0.0] * (len(trees.edges) + 1)
        for node, rule, left, right in trees.edges.tolist():
            scales[node] = logs[rule] + scales[left] + scales[right]
        self.forest = CoarseForest(trees.edges, trees.roots, np.array(scales[:-1]))

    def cycle(self, refinement: Refinement, random: np.random.Generator) -> Refinement:
        """Split every state, and undo the half of the splits that gain least."""
        refinement = self._trained(refinement.split(random), AFTER_SPLIT)
        losses = self._losses(refinement)
        return self._trained(refinement.merged(2 + 2 * np.argsort(losses)[: int(_MERGED * len(losses))]), AFTER_MERGE)

    def _chart(self, refinement: Refinement) -> tuple[LatentChart, np.ndarray]:
        weights = refinement.probabilities()
        kept = np.flatnonzero(weights * refinement.state_counts[refinement.heads] > _NEGLIGIBLE)
        rule = refinement.rule[kept]
        rows = np.column_stack([rule, np.where(refinement.rules[rule, :3] < 0, -1, refinement.states[kept])])
        return LatentChart(self.forest, Blocks(rows, weights[kept]), self.backend), kept

    def _trained(self, refinement: Refinement, rounds: int) -> Refinement:
        for _ in range(rounds):
            chart, kept = self._chart(refinement)
            refinement.counts = np.bincount(kept, chart.posteriors().of_rules(), len(refinement.rule))
            self.report(float(chart.totals.sum()))
        return refinement

    def _losses(self, refinement: Refinement) -> np.ndarray:
        """For each pair of states, the log likelihood that is lost if they are one at each node in turn."""
        chart = self._chart(refinement)[0]
        nodes = np.flatnonzero(symbols := self.trees.rules[self.trees.edges[:, 1], 0])
        shift = chart.inside[nodes].max(axis=1, keepdims=True)
        inside, outside = np.exp(chart.inside[nodes] - shift), np.exp(chart.posteriors().outside()[nodes] + shift)
        counts, losses = refinement.state_counts + 1e-300, np.zeros(refinement.first_state[-1] // 2)
        for first in range(0, chart.width, 2):
            at = np.flatnonzero(refinement.sizes[symbols[nodes]] > first)
            states = refinement.first_state[symbols[nodes[at]]] + first
            share = counts[states] / (counts[states] + counts[states + 1])
            (in_a, in_b), (out_a, out_b) = inside[at, first : first + 2].T, outside[at, first : first + 2].T
            after = 1 - in_a * out_a - in_b * out_b + (share * in_a + (1 - share) * in_b) * (out_a + out_b)
            losses -= np.bincount(states // 2, np.log(after.clip(1e-300)), len(losses))
        return losses
