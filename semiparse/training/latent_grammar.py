"""From trained latent states to an ordinary proper CFG that has a parse for every sentence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word
from semiparse.grammars.unknown import UNKNOWN
from semiparse.parsing.latent.projection import state_name
from semiparse.training.latent_trees import HELPER, CoarseTrees
from semiparse.training.split_merge import Refinement
from semiparse.transforms.distributions import normalize

_LEAST_USES = 0.05  # a phrasal rule that is expected less often in the treebank is dropped
_LEAST_SHARE = 0.04  # and so is a tag that a word was never seen with, and that has less of its uses
_CLASS_PRIOR, _WIDER_PRIOR, _OPEN_WORDS = 0.3, 5.0, 20
_FRAGMENTS, _FRAGMENT_WEIGHT = HELPER, 1e-9


def mixture(trees: CoarseTrees, refinements: Sequence[Refinement]) -> CFG:
    """The grammars side by side under one root, which picks each with the same probability."""
    rules, display = list[Rule](), dict[str, str | None]()
    for number, refinement in enumerate(refinements):
        names = [
            state_name(name, number, n) for name, size in zip(trees.symbols, refinement.sizes) for n in range(size)
        ]
        names[0], fragments = "ROOT", state_name(_FRAGMENTS, number, 0)
        shown = [trees.display[name] for name, size in zip(trees.symbols, refinement.sizes) for _ in range(size)]
        display |= dict(zip(names[1:], shown[1:])) | {fragments: None}
        weights, uses = refinement.probabilities(), refinement.state_counts
        counts, coarse = weights * uses[refinement.heads], refinement.rules[refinement.rule]
        best = np.zeros(len(uses))
        np.maximum.at(best, refinement.heads, counts)
        rows = np.flatnonzero((coarse[:, 3] < 0) & (counts >= np.minimum(_LEAST_USES, best[refinement.heads] / 100)))
        symbols = np.where(coarse[rows, :3] < 0, -1, refinement.first_state[coarse[rows, :3]] + refinement.states[rows])
        for (head, *children), count in zip(symbols.tolist(), counts[rows].tolist()):
            rules.append(Rule(names[head], tuple(names[child] for child in children if child >= 0), count))
        lexical = np.flatnonzero(coarse[:, 3] >= 0)
        table = np.zeros((len(trees.words), len(uses)))
        tags = np.arange(len(trees.symbols)).repeat(refinement.sizes)
        table[coarse[lexical, 3], refinement.heads[lexical]] = counts[lexical]
        rules += [Rule(names[state], (Word(word),), count) for word, state, count in _lexicon(trees, table, tags)]
        # As a last resort, a sentence is any row of tags.
        rules.append(Rule("ROOT", (fragments,), _FRAGMENT_WEIGHT * uses[0]))
        for state in np.flatnonzero(table.any(axis=0)).tolist():
            rules += [Rule(fragments, (*before, names[state]), uses[state]) for before in ((), (fragments,))]
    rare = sorted(trees.word_counts.keys() - trees.known)
    return normalize(CFG(rules, "ROOT", display=display, unknown="suffix", spelling=rare))


def _lexicon(trees: CoarseTrees, table: np.ndarray, tags: np.ndarray) -> Iterator[tuple[str, int, float]]:
    """Counts of each word under each state. A word that is seldom seen may also have the tags of its class."""
    of_class = {name: table[row] for name, row in trees.words.items() if name not in trees.known}
    pooled = {UNKNOWN: sum(of_class.values(), np.zeros(table.shape[1])) if of_class else table.sum(axis=0)}
    for name, counts in of_class.items():
        if (shape := name.partition(".")[0]) != UNKNOWN:
            pooled[shape] = pooled.get(shape, 0.0) + counts

    def shares(name: str) -> np.ndarray:
        wider = pooled.get(name.partition(".")[0], pooled[UNKNOWN])
        counts = of_class.get(name, 0.0) + _WIDER_PRIOR * wider / wider.sum()
        return np.asarray(counts / counts.sum())

    for word in {**trees.words, UNKNOWN: -1}:
        if word in trees.known:
            counts, total = table[trees.words[word]], float(trees.word_counts[word])
            if total <= _OPEN_WORDS:
                counts = counts + _CLASS_PRIOR * shares(trees.class_of(word))
        else:
            counts, total = shares(word), of_class[word].sum() if word in of_class else 1.0
        counts = counts * (total / counts.sum())
        of_tag = np.bincount(tags, counts)[tags]
        for state in np.flatnonzero((counts > 0) & (of_tag >= min(_LEAST_SHARE * total, 0.5, of_tag.max()))).tolist():
            yield word, state, counts.item(state)
