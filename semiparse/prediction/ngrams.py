"""An n-gram model as a model of the next word, so that it can be a part of a mixture."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from semiparse.errors import InputError
from semiparse.formats.arpa import BEGIN, FINISH, UNKNOWN
from semiparse.grammars.spellings import plain_quotes, spellings, unescaped_signs
from semiparse.lowering.vocabulary import END, NextWord
from semiparse.prediction.lexicons import Lexicon
from semiparse.prediction.states import Predictor, State
from semiparse.translation.ngrams import NgramModel, Probabilities, probabilities_of

_LOG10_OF_ZERO = -99.0  # by the convention of ARPA files


class _NgramLexicon(Lexicon):
    """The words of an n-gram model. Without <unk>, it finds any other word impossible."""

    def __init__(self, model: Probabilities):
        self.tokens = [word for word in model.words if word not in (BEGIN, FINISH, UNKNOWN)]
        self.has_catch_all = model.log10(model.empty_context(), UNKNOWN) > _LOG10_OF_ZERO
        self._known = set(self.tokens)

    def own(self, word: str) -> str | None:
        if word in self._known:
            return word
        others = [*spellings(word), unescaped_signs(word), plain_quotes(word)]
        return next((other for other in others if other in self._known), None)


class NgramPredictor(Predictor):
    """The probabilities of an `NgramModel`, whatever its weight."""

    tapes = 1

    def __init__(self, model: NgramModel):
        self.model = model
        self.probabilities = probabilities_of(model)
        self._last_places: tuple[object, np.ndarray] = None, np.zeros(0, np.int64)

    def __reduce__(self) -> tuple[object, ...]:
        return NgramPredictor, (self.model,)

    def start(self) -> NgramState:
        return NgramState(self, (BEGIN,), 0.0, False)

    def vocabulary(self, tape: int = 0) -> tuple[NextWord, ...]:
        if tape != 0:
            raise InputError(f"the tapes are [0], not {tape!r}")
        return self._words_and_end

    @cached_property
    def _words_and_end(self) -> tuple[NextWord, ...]:
        catch_all = [UNKNOWN] if self._lexicon.has_catch_all else []
        return (*sorted([*self._lexicon.tokens, *catch_all]), END)

    @cached_property
    def _lexicon(self) -> Lexicon:
        return _NgramLexicon(self.probabilities)

    def token(self, word: NextWord) -> str | None:
        """Return the token that a word is read as, or None if it is impossible."""
        if word is END:
            return FINISH
        return self._lexicon.own(word) or (UNKNOWN if self._lexicon.has_catch_all else None)

    def places(self, words: tuple[NextWord, ...]) -> np.ndarray:
        """Return the model's number for each word, or -1 if it is impossible. The last answer is kept."""
        if self._last_places[0] is not words:
            numbers: dict[str | None, int] = {word: number for number, word in enumerate(self.probabilities.words)}
            self._last_places = words, np.array([numbers.get(self.token(word), -1) for word in words])
        return self._last_places[1]


class NgramState(State):
    """The last few tokens, and the probability of all so far."""

    def __init__(self, predictor: NgramPredictor, tokens: tuple[str, ...], logprob: float, closed: bool):
        self._predictor = predictor
        self._tokens = tokens
        self._logprob = logprob
        self._closed = (closed,)

    @property
    def logprob(self) -> float:
        return self._logprob

    @property
    def viable(self) -> bool:
        return self._logprob > -math.inf

    def _context(self) -> tuple[int, ...]:
        model = self._predictor.probabilities
        context = model.empty_context()
        for token in self._tokens:
            context = model.after(context, token)
        return context

    def _feed(self, word: NextWord, tape: int) -> NgramState:
        model = self._predictor.probabilities
        token = self._predictor.token(word)
        if token is None:
            return NgramState(self._predictor, (), -math.inf, False)
        logprob = self._logprob + math.log(10) * model.log10(self._context(), token)
        tokens = (*self._tokens, token)[-max(1, model.order - 1) :]
        return NgramState(self._predictor, tokens, logprob, word is END)

    def _vocabulary(self, tape: int) -> tuple[NextWord, ...]:
        return self._predictor.vocabulary(tape)

    def _weights_of(self, words: tuple[NextWord, ...], tape: int, existence: bool) -> np.ndarray:
        logs = math.log(10) * self._predictor.probabilities.log10_of_each(self._context())
        places = self._predictor.places(words)
        return np.where(places >= 0, self._logprob + logs[places], -math.inf)

    def _tags(self, tape: int) -> dict[NextWord, float]:
        raise InputError("an n-gram model has no parts of speech; ask the grammar alone for the next tags")
