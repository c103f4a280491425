"""The input on one tape, as facts. A sentence, a lattice and an infix are all automata whose start is state 0."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from semiparse.deduction.chart import Table
from semiparse.lowering.vocabulary import Vocabulary
from semiparse.semirings.base import Algebra
from semiparse.semirings.weights import LogWeights, Weights, ones


class TapeFacts(NamedTuple):
    """The facts of one tape in some semiring."""

    words: Table
    finals: Table
    exponent: int = 0
    """The power of two by which every path is too light."""


class Input:
    """`arcs` has a row (code, from, to) for each word fact. `ordered` says that every arc goes to a higher state."""

    def __init__(
        self, arcs: Sequence[tuple[int, int, int]] | np.ndarray, finals: Sequence[int], end: int, ordered: bool = True
    ):
        self.arcs = np.asarray(arcs, np.int64).reshape(len(arcs), 3)
        self.finals = np.array(finals, np.int64).reshape(len(finals), 1)
        self.end, self.ordered = end, ordered

    def named(self, positions: Sequence[int], mirrored: bool) -> tuple[Hashable, ...]:
        """Positions of the chart as the user counts them. `mirrored` says that the chart has the input backwards."""
        return tuple(self.end - position for position in reversed(positions)) if mirrored else tuple(positions)

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> TapeFacts:
        """The input in `semiring`. `scales` suggests a power of two for each word, to keep floats in range."""
        words, finals = ones(semiring, len(self.arcs)), ones(semiring, len(self.finals))
        return TapeFacts(Table(self.arcs, words), Table(self.finals, finals))


class Sentence(Input):
    """A string, given as the codes that each of its words is read as. With `cut`, it is a prefix."""

    def __init__(self, codes: Sequence[Sequence[int]], cut: bool):
        starts = np.arange(len(codes)).repeat(np.fromiter(map(len, codes), np.int64, len(codes)))
        arcs = np.empty((len(starts), 3), np.int64)
        arcs[:, 0], arcs[:, 1], arcs[:, 2] = np.fromiter(chain.from_iterable(codes), np.int64), starts, starts + 1
        if cut and codes:
            arcs[len(arcs) - len(codes[-1]) :, 0] += 1
        super().__init__(arcs, [len(codes)], len(codes))
        self.scores: Weights | None = None

    def scored(self, scores: Weights) -> Sentence:
        """The same sentence with a weight on each arc, as a neural network may give."""
        other = copy.copy(self)
        other.scores = scores
        return other

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> TapeFacts:
        finals = Table(self.finals, ones(semiring, 1))
        values = self.scores.values(semiring) if self.scores else ones(semiring, len(self.arcs))
        if scales is None:
            return TapeFacts(Table(self.arcs, values), finals)
        powers = np.zeros(self.end, np.int64)
        powers[self.arcs[:, 1]] = scales[self.arcs[:, 0]]
        return TapeFacts(Table(self.arcs, np.ldexp(values, powers[self.arcs[:, 1]])), finals, -int(powers.sum()))


class Prefixes(Input):
    """All prefixes of a string at once. Each word is read both as the last and as an earlier one."""

    def __init__(self, codes: Sequence[Sequence[int]], weights: LogWeights):
        self.words, self.weights = Sentence([[*own, *(code + 1 for code in own)] for own in codes], cut=False), weights
        super().__init__(self.words.arcs, range(1, len(codes) + 1), len(codes))

    def scored(self, scores: Weights) -> Prefixes:
        """The same with a weight on each arc."""
        other = copy.copy(self)
        other.words = self.words.scored(scores)
        return other

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> TapeFacts:
        words, powers = self.words.facts(semiring, scales).words, np.zeros(self.end)
        if scales is None:
            return TapeFacts(words, Table(self.finals, self.weights.values(semiring)))
        powers[self.arcs[:, 1]] = scales[self.arcs[:, 0]]
        logs = self.weights.logs - math.log(2) * powers.cumsum()  # each prefix undoes the scales of its own words
        exponent = int(logs.max() / math.log(2)) if logs.max() > -math.inf else 0
        return TapeFacts(
            words, Table(self.finals, LogWeights(logs - exponent * math.log(2)).values(semiring)), exponent
        )


class WithMarks(Input):
    """A sentence in which a further word, the mark, may be read at any position, any number of times."""

    def __init__(self, sentence: Input, mark: int):
        self.sentence = sentence
        loops = np.array([(mark, position, position) for position in range(sentence.end + 1)], np.int64)
        super().__init__(np.concatenate([sentence.arcs, loops]), [sentence.end], sentence.end, ordered=False)

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> TapeFacts:
        words, finals, exponent = self.sentence.facts(semiring, scales)
        values = np.concatenate([words.values, ones(semiring, self.end + 1)])
        return TapeFacts(Table(self.arcs, values), finals, exponent)


def infix(words: Sequence[str], vocabulary: Vocabulary) -> Input:
    """The deterministic automaton of the strings that hold `words`, so that each counts once however often it does.

    A state is the set of prefixes of `words` that the text so far ends in, as bits.
    """
    places: dict[int, int] = defaultdict(int)
    for place, word in enumerate(words):
        for code in vocabulary.codes(word):
            places[code] |= 2 << place
    found, numbers, arcs = 1 << len(words), {1: 0}, []
    states = [1]
    for state in states:
        for code in range(0, vocabulary.begin, 2):
            after = state << 1 & places.get(code, 0) | 1
            after = found if (state | after) & found else after
            if after not in numbers:
                numbers[after] = len(states)
                states.append(after)
            arcs.append((code, numbers[state], numbers[after]))
    return Input(arcs, [numbers[found]] if found in numbers else [], len(states) - 1, ordered=False)
