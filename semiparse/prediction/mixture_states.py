"""The states of a mixture, by prefix and by word. Each holds a state of every part."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from semiparse.lowering.query import as_words
from semiparse.lowering.vocabulary import END, NextWord
from semiparse.prediction.mixture_blend import Blend, Readings, log_ratio
from semiparse.prediction.states import State, check_finite, check_possible, weights_after
from semiparse.semirings import Log

if TYPE_CHECKING:
    from semiparse.prediction.mixture import Mixture


class MixtureState(State):
    """A state of each part of a mixture by prefix."""

    _log_shares: np.ndarray | float = 0.0
    """For each part, ln of the product of the shares that the words so far have had of its tokens."""

    def __init__(self, mixture: Mixture, states: Sequence[State], closed: tuple[bool, ...]):
        self._mixture = mixture
        self._states = states
        self._closed = closed

    @property
    def _blend(self) -> Blend:
        return self._mixture._blend

    def _feed(self, word: NextWord, tape: int) -> Self:
        readings = self._blend.readings([word])
        states = [state.feed(fed[0], tape) for state, fed in zip(self._states, readings.fed)]
        after = type(self)(self._mixture, states, self._closing(tape) if word is END else self._closed)
        after._log_shares = self._log_shares + readings.log_shares[:, 0]
        return after

    @cached_property
    def _part_logs(self) -> np.ndarray:
        """ln of each part's prefix weight."""
        return np.array([state.logprob for state in self._states]) + self._log_shares

    @cached_property
    def logprob(self) -> float:
        return float(np.logaddexp.reduce(self._blend.log_weights + self._part_logs))

    @property
    def viable(self) -> bool:
        return any(state.viable for state in self._states)

    def _vocabulary(self, tape: int) -> tuple[NextWord, ...]:
        return self._blend.vocabulary(tape, [state.vocabulary(tape) for state in self._states])

    def _parts_along(self, readings: Readings, tape: int) -> np.ndarray:
        """Return `_part_logs`, here and after each of some words. A grammar finds all of its own in one chart."""
        rows = [state._along(fed, tape) for state, fed in zip(self._states, readings.fed)]
        for row in rows:
            check_finite(row)
        log_shares = np.column_stack([np.zeros(len(rows)) + self._log_shares, readings.log_shares])
        return np.array(rows) + np.cumsum(log_shares, axis=1)

    def _along(self, words: Sequence[NextWord], tape: int) -> list[float]:
        logs = self._parts_along(self._blend.readings(words), tape)
        steps = np.logaddexp.reduce(self._blend.contributions(logs))
        return np.cumsum([self.logprob, *steps]).tolist()

    def _parts_after(self, words: tuple[NextWord, ...], tape: int, existence: bool) -> np.ndarray:
        """Return `_part_logs` after each word of a vocabulary."""
        readings = self._blend.readings_of_vocabulary(words)
        rows = [weights_after(state, fed, tape, existence) for state, fed in zip(self._states, readings.fed)]
        return np.array(rows) + readings.log_shares + np.reshape(self._log_shares, (-1, 1))

    def _weights_of(self, words: tuple[NextWord, ...], tape: int, existence: bool) -> np.ndarray:
        return np.logaddexp.reduce(self._blend.log_weights[:, None] + self._parts_after(words, tape, existence))

    def _says(self) -> np.ndarray:
        """Return ln of each part's say in what comes next."""
        check_finite(self._part_logs.tolist())
        check_possible(self._part_logs.max())
        return self._blend.says(self._part_logs[:, None])[:, 0]

    def _tags(self, tape: int) -> dict[NextWord, float]:
        totals: dict[NextWord, float] = {END: -math.inf}
        for say, state in zip(self._says().tolist(), self._states):
            for tag, share in state.next_tags(tape).items() if say > -math.inf else ():
                if share:
                    totals[tag] = Log.plus(totals.get(tag, -math.inf), self.logprob + say + math.log(share))
        return totals


class _Step(NamedTuple):
    """How a state was reached."""

    before: WordMixtureState
    word: NextWord
    tape: int


class WordMixtureState(MixtureState):
    """A state of each part of a mixture by word. Its prefix weight is the product of its words' probabilities.

    That product is worked out only on demand, since neither the next word nor `allowed` needs it.
    """

    _step: _Step | None = None
    _logprob: float | None = None

    def __reduce__(self) -> tuple[object, ...]:
        # A long chain of states would be too deep for pickle.
        fed = []
        state = self
        while state._step:
            fed.append((state._step.word, state._step.tape))
            state = state._step.before
        return _replayed, (self._mixture, fed[::-1])

    def _feed(self, word: NextWord, tape: int) -> Self:
        after = super()._feed(word, tape)
        after._step = _Step(self, word, tape)
        return after

    @property
    def logprob(self) -> float:
        chain = [self]
        while chain[-1]._logprob is None and chain[-1]._step:
            chain.append(chain[-1]._step.before)
        before = chain.pop()
        logprob = before._logprob
        if logprob is None:
            logprob = 0.0 if before.viable else -math.inf
        for state in reversed(chain):
            logs = np.column_stack([before._part_logs, state._part_logs])
            check_finite(logs.ravel().tolist())
            logprob += float(np.logaddexp.reduce(self._blend.contributions(logs)[:, 0]))
            state._logprob = logprob
            before = state
        return logprob

    def _log_probabilities(self, words: tuple[NextWord, ...], tape: int) -> np.ndarray:
        says = self._says()
        own = log_ratio(self._parts_after(words, tape, False), self._part_logs[:, None])
        return np.logaddexp.reduce(says[:, None] + own)

    def _weights_of(self, words: tuple[NextWord, ...], tape: int, existence: bool) -> np.ndarray:
        if existence or self.logprob == -math.inf:
            return super()._weights_of(words, tape, existence)
        return self.logprob + self._log_probabilities(words, tape)


def _replayed(mixture: Mixture, fed: list[tuple[NextWord, int]]) -> State:
    state = mixture.start()
    for word, tape in fed:
        state = state.feed(word, tape)
    return state


def prefix_logs(start: MixtureState, readings: Readings, source: str | Sequence[str] | None) -> np.ndarray:
    """Return ln of each part's prefix weight (a row), before the first word of a sentence and after each."""
    if source is None:
        return start._parts_along(readings, 0)
    state = reduce(MixtureState.feed, as_words(source), start).feed(END)
    return state._parts_along(readings, 1)
