"""One input matched against one grammar: the chart that every question about it is put to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..deduction.chart import Chart, Drifted, Table
from ..deduction.precision import log_of
from ..errors import DivergenceError, InputError, NoParseError
from ..grammars.inference import gate_relation
from ..grammars.lattice import Lattice
from ..semirings.base import Algebra
from ..semirings.working import from_logs, is_real
from .inputs import Input, Paths, Sentence, as_words, infix, ones, spans_up_to
from .model import Model

GOAL = ("goal",)
_MOST_RESCALINGS = 4
MATCHES = ("exact", "prefix", "suffix", "infix")
DIVERGES = (
    "the weights sum to infinity, so there is no distribution; `semiparse check` shows where. If the grammar is "
    "meant to be a probability model, assume_consistent=True (--assume-consistent) takes the mass of completions as 1"
)


class Filled(NamedTuple):
    """The goal's weight is `value` * 2^`exponent`."""

    chart: Chart
    semiring: Algebra
    value: Any
    exponent: int

    @property
    def log(self) -> float:
        return log_of(self.semiring, self.value, self.exponent)

    @property
    def inverse(self) -> float:
        """The seed that makes outside times inside an expected count."""
        if not is_real(self.semiring):
            return float(-self.value)
        if not 1e-290 < self.value < 1e290:
            raise FloatingPointError
        return float(1 / self.value)

    def checked(self) -> Filled:
        """Itself, if the derivations have a distribution."""
        if self.log == math.inf:
            raise DivergenceError(DIVERGES)
        if self.log == -math.inf:
            raise NoParseError("the input has no derivation; Parser.explain says why")
        return self


def matches_for(match: str | Sequence[str], given: int, tapes: int) -> list[str]:
    if given > tapes:
        raise InputError(f"the grammar has {tapes} tape(s), but {given} inputs were given; options go by keyword")
    matches = [match] * tapes if isinstance(match, str) else list(match)
    if len(matches) not in (given, tapes) or not all(m in MATCHES for m in matches):
        raise InputError(f"match is one of {', '.join(MATCHES)}, or one of them for each tape; not {match!r}")
    return matches + ["exact"] * (tapes - len(matches))


def tapes_of(entry: Any, count: int) -> Sequence[Any]:
    """An entry of a corpus or a batch is a sentence, or for two tapes a pair."""
    if count == 1 or isinstance(entry, Lattice):
        return [entry]
    tapes = entry.split("|||") if isinstance(entry, str) else list(entry)
    if not isinstance(entry, str | tuple) and all(isinstance(word, str) and " " not in word for word in tapes):
        if len(tapes) == count:
            raise InputError(f"{entry!r} may be a pair or a source sentence; write a pair as a tuple")
        return [tapes]
    return tapes


class Query:
    """`texts` holds, for each tape, its words, a lattice, or None where it is free."""

    def __init__(
        self, model: Model, tapes: Sequence[Any], match: str | Sequence[str], gates: str = "", tagged: bool = False
    ):
        count = model.grammar.tapes
        self.matches = matches_for(match, len(tapes), count)
        self.texts: list[Any] = [t if t is None or isinstance(t, Lattice) else as_words(t) for t in tapes]
        self.texts += [None] * (count - len(tapes))
        modes = []
        for tape, (text, how) in enumerate(zip(self.texts, self.matches)):
            if isinstance(text, list):
                model.limits.check("max_length", len(text), "the number of words")
            if text is None or (text == [] and how != "exact"):
                self.texts[tape], self.matches[tape] = None, "free"
            elif how == "infix" and (isinstance(text, Lattice) or model.assume_consistent):
                raise InputError("an infix must be a sequence of words, and is summed without assume_consistent")
            modes.append("exact" if self.matches[tape] == "infix" else self.matches[tape])
        if model.max_span is not None and (self.matches[0] == "infix" or isinstance(self.texts[0], Lattice)):
            raise InputError("max_span needs the whole source sentence, as words")
        self.model = model.for_input(
            [_all_words(t) if m == "exact" else None for t, m in zip(self.texts, self.matches)]
        )
        self.normal = self.model.normal(tuple(modes), gates, tagged)
        self.inputs = [self._input(n, tape) for n, tape in enumerate(self.normal.kept)]
        self.ends = [source.end for source in self.inputs]
        self.ordered = all(source.ordered for source in self.inputs)
        self.compiled = model.backend.compiled(
            self.normal.work(self.ends if self.ordered else [4 * n for n in self.ends])
        )
        self.gates: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
        """For each relation of gates, its facts and their log weights."""
        if self.normal.recipe.gates == "length":
            spans = spans_up_to(model.max_span or 0, self.ends[0])
            self.gates = {gate_relation(shape): (spans, None) for shape in self.normal.gate_shapes}

    def _input(self, number: int, tape: int) -> Input:
        text, how, vocabulary = self.texts[tape], self.matches[tape], self.normal.vocabularies[number]
        if isinstance(text, Lattice):
            return Paths(text, vocabulary, how, self.model.limits)
        if how == "infix":
            return infix(text, vocabulary)
        return Sentence((text or [])[:: -1 if how == "suffix" else 1], vocabulary, cut=how != "exact")

    def fill(self, semiring: Algebra) -> Filled:
        """Where long spans drift out of the range of floats, scale each word against that: logs are far slower."""
        gain = 0.0
        for _ in range(_MOST_RESCALINGS):
            try:
                return self._fill(semiring, gain)
            except Drifted as drift:
                gain -= drift.bits
                if abs(drift.bits) < 0.01 or abs(gain) > 100 or not all(type(s) is Sentence for s in self.inputs):
                    break
        raise FloatingPointError

    def _fill(self, semiring: Algebra, gain: float) -> Filled:
        engine, scales = self.model.setup(self.normal, semiring, self.compiled, self.ordered)
        inferences, total = self.normal.inferences, 0
        roots = np.array([root for group in self.normal.roots.values() for root in group], np.int64)
        facts = {"start": Table(roots[:, None], ones(semiring, len(roots)))}
        for tape, source in enumerate(self.inputs):
            words, finals, exponent = source.facts(semiring, scales and scales[tape])  # type: ignore[arg-type]
            if gain:
                powers = np.rint(gain * np.arange(source.end + 1)).astype(np.int64)
                words = Table(words.args, np.ldexp(words.values, np.diff(powers)[words.args[:, 1]]))
                exponent -= int(powers[-1])
            facts[inferences.words[tape]], facts[inferences.lengths[tape]] = words, finals
            total += exponent
        for relation, (args, logs) in self.gates.items():
            facts[relation] = Table(args, ones(semiring, len(args)) if logs is None else from_logs(semiring, logs))
        chart = engine.chart(self.ends)
        chart.push(facts, self.ends)
        return Filled(chart, semiring, chart.value(GOAL), total)

    def require_derivations(self) -> None:
        if self.normal.recipe.assume_consistent:
            raise InputError("assume_consistent leaves the completions out, so there are no derivations to give")


def _all_words(text: Any) -> tuple[str, ...]:
    return tuple(arc.word for arc in text.arcs if arc.word) if isinstance(text, Lattice) else tuple(text)
