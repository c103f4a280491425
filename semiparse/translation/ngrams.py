"""An n-gram model of the target language, through the package kenlm."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from semiparse.errors import InputError
from semiparse.formats.feature_weights import GivenWeights, read_weights
from semiparse.formats.text import PathLike, Source

BEGIN, FINISH = "<s>", "</s>"
OWN_FEATURES = r"LanguageModel(?:_OOV)?|StateMinimizingLanguageModel|lm_0|LM0(?:_0)?"
"""The names under which cdec, Joshua and Moses turn on and weight such a model."""
_MOST_REMEMBERED = 2_000_000


class NgramModel:
    """An ARPA or KenLM file. A text's score is `weight` times its log10 probability, with sentence marks.

    `weight` is a number, or a decoder's weights, as a file or a dict. By default the score is the natural logarithm.
    """

    def __init__(self, path: PathLike, weight: float | GivenWeights = None):
        try:
            import kenlm
        except ImportError:
            raise InputError(
                "an n-gram model needs the package kenlm; install the extra: pip install '.[kenlm]'"
            ) from None
        self._arguments = path, weight
        self.weight, self.unknown_weight = _weights(weight)
        config = kenlm.Config()
        config.show_progress, config.arpa_complain = False, kenlm.ARPALoadComplain.NONE
        if not Path(path).is_file():
            raise InputError("there is no such file for the n-gram model", path=str(path))
        try:
            self._model = kenlm.Model(str(path), config)
        except (OSError, UnicodeError) as error:
            cause = re.sub(r".* threw \w+( because .*?')?\.?", "", " ".join(str(error).split())).strip(" )")
            raise InputError(
                f"this is no ARPA or KenLM model of order 2 or more: {cause:.200}", path=str(path)
            ) from None
        self.order: int = self._model.order
        self._new_state = kenlm.State
        self._states: dict[tuple[str, ...], object] = {}
        self._scores: dict[tuple[tuple[str, ...], str], float] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return NgramModel, self._arguments

    def _state(self, context: tuple[str, ...]) -> object:
        if (state := self._states.get(context)) is None:
            state = self._new_state()
            if context == (BEGIN,):
                self._model.BeginSentenceWrite(state)
            elif context:
                self._model.BaseScore(self._state(context[:-1]), context[-1], state)
            else:
                self._model.NullContextWrite(state)
            self._states[context] = state
        return state

    def extend(self, context: tuple[str, ...], words: Sequence[str]) -> tuple[float, tuple[str, ...]]:
        """The score of some words after the last `order` - 1 before them, and the context that they leave."""
        total, scores, keep = 0.0, self._scores, 1 - self.order
        for word in words:
            if (score := scores.get((context, word))) is None:
                if len(scores) > _MOST_REMEMBERED:
                    scores.clear()
                    self._states.clear()
                score = self.weight * self._model.BaseScore(self._state(context), word, self._new_state())
                if self.unknown_weight and word not in self._model:
                    score += self.unknown_weight
                scores[context, word] = score
            total, context = total + score, (*context, word)[keep:]
        return total, context

    def score(self, words: Sequence[str]) -> float:
        """The score of a whole sentence."""
        return self.extend((BEGIN,), [*words, FINISH])[0]


def _weights(given: float | GivenWeights) -> tuple[float, float]:
    """The weight of a log10 probability, and that of each unknown word."""
    if given is None or isinstance(given, int | float):
        if given is not None and not math.isfinite(given):
            raise InputError(f"the weight of an n-gram model must be finite, not {given}")
        return math.log(10) if given is None else given, 0.0
    with warnings.catch_warnings(action="ignore"):  # they are for the reader of the grammar to give
        values = read_weights(Source(""), given).values
    for name, factor in ("LanguageModel", 1.0), ("lm_0", 1.0), ("LM0", math.log(10)), ("LM0_0", math.log(10)):
        if name in values:  # Moses alone has natural logarithms
            return factor * values[name], values.get("LanguageModel_OOV", 0.0)
    raise InputError("the weights have none for an n-gram model; add LanguageModel, lm_0 or LM0, or give --lm-weight")
