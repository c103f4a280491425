"""A grammar with its weights and options, and the engines that have been set up for it."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..deduction.chart import Table
from ..deduction.compiler.kernels import compilable
from ..deduction.engine import BackendChoice, Engine
from ..errors import GrammarError, InputError
from ..grammars.base import Grammar
from ..grammars.scfg import SCFG
from ..limits import DEFAULT_LIMITS, Limits
from ..semirings import Log
from ..semirings.base import Algebra, array_of
from ..semirings.working import MaxLog, MaxReal, Real, from_logs
from ..transforms.equations import lifted
from .normal_form import NormalForm, Recipe, normal_form

_WORTH_COMPILING = 1000  # equations


class Setup(NamedTuple):
    engine: Engine
    scales: list[np.ndarray] | None
    """By tape and word code, a power of two that brings the word's best rule near 1, so that floats stay in range."""


class Model:
    def __init__(
        self,
        grammar: Grammar,
        backend: str = "auto",
        limits: Limits = DEFAULT_LIMITS,
        max_span: int | None = None,
        assume_consistent: bool = False,
        lift: Callable[[Any, float], Any] | None = None,
    ):
        if not isinstance(grammar, Grammar):
            raise GrammarError(f"expected a grammar, as sp.load returns, not {type(grammar).__name__}")
        if max_span is not None and (not isinstance(grammar, SCFG) or operator.index(max_span) < 1):
            raise InputError("max_span is a positive limit on the source spans of a synchronous grammar")
        self.grammar, self.backend, self.limits = grammar, BackendChoice(backend), limits
        self.max_span, self.assume_consistent, self.lift = max_span, assume_consistent, lift
        self._logs: np.ndarray | None = None
        self._done: dict[Any, Any] = {}
        self._specific: tuple[Any, Model] | None = None
        self._reweighted: Model | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.grammar, self.backend.backend, self.limits, self.max_span, self.assume_consistent)

    def _variant(self, grammar: Grammar, logs: np.ndarray | None) -> Model:
        other = copy.copy(self)
        other.grammar, other._logs, other._done, other._specific = grammar, logs, {}, None
        other._reweighted = None
        vars(other).pop("logs", None)
        return other

    def with_logs(self, logs: np.ndarray) -> Model:
        """The same rules under other weights, without transforming the grammar again."""
        if self._reweighted is None or not np.array_equal(self._reweighted.logs, logs):
            self._reweighted = self._variant(self.grammar, logs)
        return self._reweighted

    def for_input(self, words: Sequence[Collection[str] | None]) -> Model:
        """Itself, unless the grammar selects its rules by the input."""
        if self._specific and self._specific[0] == words:
            return self._specific[1]
        grammar = self.grammar._for_input(words)
        if grammar is self.grammar:
            return self
        logs = None
        if self._logs is not None:
            origins = self.grammar._origins(grammar)
            logs = np.where(np.array(origins) >= 0, self._logs[origins], lifted(grammar.weights, Log))
        self._specific = words, self._variant(grammar, logs)
        return self._specific[1]

    def normal(self, modes: tuple[str, ...], gates: Any = "", tagged: bool = False) -> NormalForm:
        if self.max_span is not None and modes[0] != "exact":
            raise InputError("max_span needs the whole source sentence: match it exactly, or feed END on tape 0")
        gates = gates or ("" if self.max_span is None else "length")
        consistent = self.assume_consistent and set(modes) != {"exact"}
        return normal_form(self.grammar, Recipe(modes, consistent, gates, tagged))

    @cached_property
    def logs(self) -> np.ndarray:
        return lifted(self.grammar.weights, Log) if self._logs is None else self._logs

    def _weights(self, semiring: Algebra) -> np.ndarray:
        if self.lift:
            lift = self.lift
            return array_of(semiring, (lift(r, r.weight) if r.weight else semiring.zero for r in self.grammar.rules))
        if self._logs is not None or semiring in (Log, MaxLog):
            return from_logs(semiring, self.logs)
        return lifted(self.grammar.weights, semiring)

    def once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._done:
            try:
                self._done[key] = compute()
            except FloatingPointError:
                self._done[key] = None
        if self._done[key] is None:
            raise FloatingPointError
        return self._done[key]

    def solved(self, normal: NormalForm, semiring: Algebra, compiled: bool) -> np.ndarray:
        """The value of each node of the normal form's equations."""
        compiled = worth_compiling(normal, compiled) and compilable(semiring)
        values: np.ndarray = self.once(
            (normal, semiring), lambda: normal.equations.solve(self._weights(semiring), semiring, compiled)
        )
        return values

    def setup(self, normal: NormalForm, semiring: Algebra, compiled: bool, ordered: bool = True) -> Setup:
        def build() -> Setup:
            values, spec = self.solved(normal, semiring, compiled), normal.inferences.spec
            tables = {name: Table(args, values[nodes]) for name, (args, nodes) in normal.rows.items()}
            engine = Engine(spec if ordered else spec.unordered, tables, semiring, compiled, self.limits, ordered)
            scaled = semiring is Real or semiring is MaxReal
            return Setup(engine, [_scales(normal, t, values) for t in range(len(normal.kept))] if scaled else None)

        setup: Setup = self.once((normal, semiring, compiled, ordered), build)
        return setup


def worth_compiling(normal: NormalForm, compiled: bool) -> bool:
    return compiled and len(normal.productions) > _WORTH_COMPILING


def _scales(normal: NormalForm, tape: int, values: np.ndarray) -> np.ndarray:
    args, nodes = normal.lexical(tape)
    best = np.zeros(normal.vocabularies[tape].begin + 2)
    np.maximum.at(best, args[:, 1], values[nodes])
    return np.where(best > 0, np.clip(1 - np.frexp(best)[1], -100, 100), 0)
