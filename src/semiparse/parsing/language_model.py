"""Prefix weights and next-word distributions, one word at a time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from ..deduction.precision import EXISTENCE, SUMS, first_in_range
from ..errors import InputError, NoParseError
from ..grammars.base import Grammar
from ..limits import DEFAULT_LIMITS, Limits
from ..semirings import Log
from ..semirings.base import Algebra
from ..semirings.working import Real
from .context_cursor import ContextCursor
from .cursors import Cursor, History
from .inputs import as_words
from .marginals import entropy
from .model import Model
from .normal_form import vocabulary
from .query import Query
from .states import END, Predictor, State
from .vocabulary import Vocabulary

T = TypeVar("T")
_MOST_CURSORS = 8


class LanguageModel(Predictor):
    """A grammar as a model of the next word. Its states share charts, so use one model in each thread.

    `assume_consistent` takes the mass of every nonterminal as 1. If it is not, `next` does not sum to 1.
    """

    def __init__(
        self,
        grammar: Grammar,
        assume_consistent: bool = False,
        backend: str = "auto",
        *,
        max_span: int | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ):
        self._model = Model(grammar, backend, limits, max_span, assume_consistent)
        self.grammar, self.tapes = grammar, grammar.tapes
        self._cursors: dict[Any, Cursor] = {}
        self._vocabularies: dict[Vocabulary, tuple[Any, ...]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        model = self._model
        rebuild = partial(LanguageModel, max_span=model.max_span, limits=model.limits)
        return rebuild, (self.grammar, model.assume_consistent, model.backend.backend)

    def start(self) -> GrammarState:
        return GrammarState(self, History((0,) * self.tapes), (False,) * self.tapes, {})

    def vocabulary(self, tape: int = 0) -> tuple[Any, ...]:
        if tape not in range(self.tapes):
            raise InputError(f"the tapes are {list(range(self.tapes))}, not {tape!r}")
        return self._listed(vocabulary(self._model.for_input([None] * self.tapes).grammar, tape))

    def _listed(self, words: Vocabulary) -> tuple[Any, ...]:
        if words not in self._vocabularies:
            if len(self._vocabularies) > _MOST_CURSORS:
                self._vocabularies.clear()
            self._vocabularies[words] = (*words.words, END)
        return self._vocabularies[words]

    def entropies(self, words: str | Sequence[str]) -> list[float]:
        """The entropy in bits of the completions, before the first word and after each."""
        words = as_words(words)
        return [entropy(Query(self._model, [words[:n]], "prefix")) for n in range(len(words) + 1)]

    def entropy_reduction(self, words: str | Sequence[str]) -> list[float]:
        """For each word, by how much it lowers that entropy, or 0 where it does not (Hale 2006)."""
        return reductions(self.entropies(words))

    def _cursor(self, state: GrammarState, semiring: Algebra, compiled: bool, tagged: bool) -> Cursor:
        key = (*state._fixed.items(), semiring, compiled, tagged)
        cursor = self._cursors.pop(key, None)
        if cursor is None:
            normal = state._model.normal(state._modes, tagged=tagged)
            least = 40 if normal.inverted else 8
            room = [n if tape in state._fixed else max(least, n + 1) for tape, n in enumerate(state._history.lengths)]
            kind = ContextCursor if normal.inverted else Cursor
            cursor = kind(state._model, normal, semiring, compiled, state._fixed, room)  # type: ignore[arg-type]
        self._cursors[key] = cursor
        if len(self._cursors) > _MOST_CURSORS:
            del self._cursors[next(iter(self._cursors))]
        return cursor


def reductions(entropies: Sequence[float]) -> list[float]:
    if math.inf in entropies:
        raise InputError("the completions have infinite entropy, so its reduction is not defined")
    return [max(0.0, before - after) for before, after in pairwise(entropies)]


class GrammarState(State):
    """Feeding only notes the word. The chart is extended when the state is first asked something."""

    _lm: LanguageModel

    def __init__(
        self, lm: LanguageModel, history: History, closed: tuple[bool, ...], fixed: dict[int, tuple[str, ...]]
    ):
        self._lm, self._history, self._closed, self._fixed = lm, history, closed, fixed
        self._modes = tuple("exact" if tape in fixed else "open" for tape in range(len(closed)))

    def __repr__(self) -> str:
        tapes = [" ".join(self._history.words(t) + ("END",) * closed) for t, closed in enumerate(self._closed)]
        return f"<State {' ||| '.join(tapes)}>"

    def _feed(self, word: Any, tape: int) -> GrammarState:
        if word is not END:
            self._lm._model.limits.check("max_length", self._history.lengths[tape] + 1, "the number of words")
            return GrammarState(self._lm, self._history.then(word, tape), self._closed, self._fixed)
        fixed = {tape: self._history.words(tape)} if self._closed == (False, False) else self._fixed
        return GrammarState(self._lm, self._history, self._closing(tape), fixed)

    def _closing(self, tape: int) -> tuple[bool, ...]:
        return tuple([closed or t == tape for t, closed in enumerate(self._closed)])

    @cached_property
    def _model(self) -> Model:
        return self._lm._model.for_input([self._fixed.get(tape) for tape in range(len(self._closed))])

    def _ask(self, semirings: Sequence[Algebra], question: Callable[[Cursor], T], tagged: bool = False) -> T:
        backend, lengths = self._lm._model.backend, self._history.lengths
        compiled = backend.settled or backend.compiled(
            3 * self._model.normal(self._modes, tagged=tagged).work([n + 2 for n in lengths]) / (1 + sum(lengths))
        )
        return first_in_range(semirings, lambda semiring: question(self._lm._cursor(self, semiring, compiled, tagged)))

    @cached_property
    def logprob(self) -> float:
        return self._ask(SUMS, lambda cursor: cursor.log_weight(self._history, self._closed))

    def _along(self, words: Sequence[Any], tape: int) -> list[float]:
        if self._lm.tapes == 1 and not self._history.parent and (normal := self._model.normal(self._modes)).inverted:
            self._model.limits.check("max_length", len(words) - (END in words), "the number of words")
            if self._model.backend.compiled(normal.work([len(words) + 1])):
                with suppress(FloatingPointError):  # word by word, the scale follows the prefix weight
                    return cast(ContextCursor, self._lm._cursor(self, Real, True, False)).along(words)
        return super()._along(words, tape)

    @cached_property
    def viable(self) -> bool:
        return self._ask([EXISTENCE], lambda cursor: cursor.log_weight(self._history, self._closed)) > -math.inf

    @property
    def entropy(self) -> float:
        """The entropy of the completions, in bits."""
        tapes = [self._history.words(tape) for tape in range(len(self._closed))]
        if not self.viable:
            raise NoParseError("no sentence starts like this; Parser.explain says why")
        return entropy(Query(self._lm._model, tapes, ["exact" if closed else "prefix" for closed in self._closed]))

    def _tokens(self, semirings: Sequence[Algebra], tape: int, tagged: bool = False) -> tuple[np.ndarray, float]:
        def question(cursor: Cursor) -> tuple[np.ndarray, float]:
            return cursor.following(self._history, self._closed, tape), cursor.log_weight(
                self._history, self._closing(tape)
            )

        return self._ask(semirings, question, tagged)

    def _words(self, tape: int) -> Sequence[Any]:
        self._check_open(tape)
        return self._lm._listed(vocabulary(self._model.grammar, tape))

    def _by_word(self, semirings: Sequence[Algebra], tape: int) -> np.ndarray:
        words = vocabulary(self._model.grammar, tape)
        logs = np.full(len(words.words) + 1, -math.inf)
        tokens, logs[-1] = self._tokens(semirings, tape)
        if len(tokens) == len(words.words):
            logs[words.word_of_token] = tokens
        else:
            np.logaddexp.at(logs, words.word_of_token, tokens)
        return logs

    def _following(self, tape: int) -> np.ndarray:
        return self._by_word(SUMS, tape)

    def _possible(self, tape: int) -> np.ndarray:
        return self._by_word([EXISTENCE], tape) > -math.inf

    def _tags(self, tape: int) -> dict[Any, float]:
        grammar, totals = self._model.grammar, defaultdict[Any, float](lambda: -math.inf)
        logs, end = self._tokens(SUMS, tape, tagged=True)
        for (_, tag), log in zip(vocabulary(grammar, tape, True).tokens, logs.tolist()):
            shown = grammar.display.get(tag) or tag
            totals[shown] = Log.plus(totals[shown], log)
        return {**totals, END: end}
