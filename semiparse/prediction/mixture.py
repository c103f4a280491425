"""Smoothing by interpolating prefix probability models (Nederhof, Sarkar and Satta 1998, section 5)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from semiparse.errors import InputError
from semiparse.lowering.vocabulary import END, NextWord
from semiparse.prediction.states import Predictor, State, weights_after
from semiparse.semirings import Log


class _Merged(NamedTuple):
    """The union of the vocabularies `parts`."""

    parts: Sequence[tuple[NextWord, ...]]
    words: tuple[NextWord, ...]


class Mixture(Predictor):
    """A language model whose prefix weight is the weighted sum of its parts'. It goes on while any of them does.

    A part with a model for unknown words gives a word of another part the weight of its whole class, as feeding that
    word does. The class is listed as well, so `next` then sums to more than 1.
    """

    def __init__(self, models: Iterable[Predictor], weights: Iterable[float]):
        models, weights = list(models), list(weights)
        if len(models) != len(weights) or not all(0 <= weight < math.inf for weight in weights) or not any(weights):
            raise InputError("a mixture needs a finite weight >= 0 for each model, and one that is positive")
        if not all(isinstance(model, Predictor) and model.tapes == models[0].tapes for model in models):
            raise InputError("a mixture is made of language models with the same number of tapes")
        self.tapes = models[0].tapes
        self._parts = [(model, math.log(weight)) for model, weight in zip(models, weights) if weight]
        self._merged: dict[int, _Merged] = {}

    def start(self) -> MixtureState:
        return MixtureState(self, [model.start() for model, _ in self._parts], (False,) * self.tapes)

    def vocabulary(self, tape: int = 0) -> tuple[NextWord, ...]:
        return self._merge(tape, [model.vocabulary(tape) for model, _ in self._parts]).words

    def _merge(self, tape: int, parts: Sequence[tuple[NextWord, ...]]) -> _Merged:
        """The joint vocabulary of `parts`. The last one of each tape is kept, as it seldom changes."""
        if tape not in self._merged or self._merged[tape].parts != parts:
            words = (*sorted({word for part in parts for word in part[:-1]}, key=str), END)
            self._merged[tape] = _Merged(parts, words)
        return self._merged[tape]

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _merged={})


class MixtureState(State):
    """A state of each part of a mixture."""

    def __init__(self, mixture: Mixture, states: Sequence[State], closed: tuple[bool, ...]):
        self._mixture, self._states, self._closed = mixture, states, closed
        self._weights = [weight for _, weight in mixture._parts]

    def _feed(self, word: NextWord, tape: int) -> MixtureState:
        closed = self._closing(tape) if word is END else self._closed
        return MixtureState(self._mixture, [state.feed(word, tape) for state in self._states], closed)

    @cached_property
    def logprob(self) -> float:
        return reduce(Log.plus, [weight + state.logprob for weight, state in zip(self._weights, self._states)])

    @property
    def viable(self) -> bool:
        return any(state.viable for state in self._states)

    def _vocabulary(self, tape: int) -> tuple[NextWord, ...]:
        return self._mixture._merge(tape, [state.vocabulary(tape) for state in self._states]).words

    def _weights_of(self, words: tuple[NextWord, ...], tape: int, existence: bool) -> np.ndarray:
        parts = [
            weight + weights_after(state, words, tape, existence) for weight, state in zip(self._weights, self._states)
        ]
        return reduce(np.logaddexp, parts)

    def _tags(self, tape: int) -> dict[NextWord, float]:
        totals: dict[NextWord, float] = {END: -math.inf}
        for weight, state in zip(self._weights, self._states):
            for tag, share in state.next_tags(tape).items() if state.logprob > -math.inf else ():
                if share:
                    totals[tag] = Log.plus(totals.get(tag, -math.inf), weight + state.logprob + math.log(share))
        return totals
