"""Why an input has no parse."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..deduction.precision import EXISTENCE
from ..grammars.lattice import Lattice
from ..grammars.scfg import SCFG
from ..transforms.sides import one_side
from .language_model import LanguageModel
from .model import Model
from .query import Query
from .states import END


@dataclass(frozen=True)
class Explanation:
    """Either some words are `unknown`, or no sentence goes on as the input does at `position` (from 0) of `tape`."""

    unknown: tuple[str, ...] = ()
    tape: int = 0
    position: int | None = None
    word: Any = None
    """The word at that position, or END."""
    expected: tuple[Any, ...] = ()
    """What could have stood there; empty if the grammar has no sentence that fits at all."""

    def __str__(self) -> str:
        if self.unknown:
            return f"unknown word{'s' * (len(self.unknown) > 1)}: {', '.join(map(repr, self.unknown))}"
        if self.position is None:
            return "no derivation matches the input"
        options = ["the end" if word is END else repr(word) for word in self.expected]
        listed = ", ".join(options[:10]) + (f" or {len(options) - 10:,} others" if len(options) > 10 else "")
        side = " on the target side" if self.tape else ""
        what = "ends here" if self.word is END else f"goes on with {self.word!r} at word {self.position + 1}"
        return f"no sentence {what}{side}; expected {listed or 'nothing: no sentence fits at all'}"


def explain(model: Model, tapes: Any, match: Any) -> Explanation | None:
    query = Query(model, tapes, match)
    if query.fill(EXISTENCE).value:
        return None
    sentences = {tape: text for tape, text in enumerate(query.texts) if isinstance(text, list)}
    for tape, vocabulary in zip(query.normal.kept, query.normal.vocabularies):
        if unknown := [word for word in sentences.get(tape, ()) if not vocabulary.codes(word)]:
            return Explanation(tuple(dict.fromkeys(unknown)), tape)
    if any(isinstance(text, Lattice) for text in query.texts) or {"suffix", "infix"} & set(query.matches):
        return Explanation()
    grammar, max_span = query.model.grammar, model.max_span
    if len(sentences) == 2:  # the source is to blame only if it has no translation at all
        if found := explain(model, query.texts[:1], query.matches[:1]):
            return found
    elif isinstance(grammar, SCFG) and sentences:
        grammar, max_span = one_side(grammar, min(sentences)), None
    state = LanguageModel(grammar, backend=model.backend.backend, max_span=max_span, limits=model.limits).start()
    for tape, words in sentences.items():
        own = min(tape, grammar.tapes - 1)
        for position, word in enumerate([*words, END] if query.matches[tape] == "exact" else words):
            following = state.feed(word, own)
            if tape == max(sentences) and not following.viable:
                return Explanation((), tape, position, word, tuple(sorted(state.allowed(own), key=_end_first)))
            state = following
    return Explanation()


def _end_first(word: Any) -> str:
    return "" if word is END else str(word)
