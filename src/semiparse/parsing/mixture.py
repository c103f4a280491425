"""Smoothing by interpolating prefix probability models (Nederhof, Sarkar and Satta 1998, section 5)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..errors import InputError
from ..semirings import Log
from .states import END, Predictor, State


class Mixture(Predictor):
    """A language model whose prefix weight is the weighted sum of its parts'. It goes on while any of them does."""

    def __init__(self, models: Iterable[Predictor], weights: Iterable[float]):
        models, weights = list(models), list(weights)
        if len(models) != len(weights) or not all(0 <= weight < math.inf for weight in weights) or not any(weights):
            raise InputError("a mixture needs a finite weight >= 0 for each model, and one that is positive")
        if not all(isinstance(model, Predictor) and model.tapes == models[0].tapes for model in models):
            raise InputError("a mixture is made of language models with the same number of tapes")
        self.tapes = models[0].tapes
        self._parts = [(model, math.log(weight)) for model, weight in zip(models, weights) if weight]
        self._merged: dict[int, tuple[tuple[Any, ...], list[np.ndarray]]] = {}

    def start(self) -> MixtureState:
        return MixtureState(self, [model.start() for model, _ in self._parts])

    def vocabulary(self, tape: int = 0) -> tuple[Any, ...]:
        return self._merge(tape)[0]

    def _merge(self, tape: int) -> tuple[tuple[Any, ...], list[np.ndarray]]:
        """The joint vocabulary, and the places in it of each part's words."""
        if tape not in self._merged:
            parts = [model.vocabulary(tape) for model, _ in self._parts]
            words = (*sorted({word for part in parts for word in part[:-1]}), END)
            places = {word: place for place, word in enumerate(words)}
            self._merged[tape] = words, [np.array([places[word] for word in part]) for part in parts]
        return self._merged[tape]


class MixtureState(State):
    _lm: Mixture

    def __init__(self, lm: Mixture, states: Sequence[State]):
        self._lm, self._states, self._closed = lm, states, states[0]._closed
        self._weights = [weight for _, weight in lm._parts]

    def _feed(self, word: Any, tape: int) -> MixtureState:
        return MixtureState(self._lm, [state.feed(word, tape) for state in self._states])

    @cached_property
    def logprob(self) -> float:
        return reduce(Log.plus, [weight + state.logprob for weight, state in zip(self._weights, self._states)])

    @property
    def viable(self) -> bool:
        return any(state.viable for state in self._states)

    def _following(self, tape: int) -> np.ndarray:
        words, places = self._lm._merge(tape)
        logs = np.full(len(words), -math.inf)
        for weight, state, at in zip(self._weights, self._states, places):
            logs[at] = np.logaddexp(logs[at], weight + state._following(tape))
        return logs

    def _possible(self, tape: int) -> np.ndarray:
        words, places = self._lm._merge(tape)
        mask = np.zeros(len(words), bool)
        for state, at in zip(self._states, places):
            mask[at] |= state._possible(tape)
        return mask

    def _tags(self, tape: int) -> dict[Any, float]:
        totals: dict[Any, float] = {}
        for weight, state in zip(self._weights, self._states):
            for tag, log in state._tags(tape).items():
                totals[tag] = Log.plus(totals.get(tag, -math.inf), weight + log)
        return totals
