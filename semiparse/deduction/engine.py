"""Bind a spec to its static facts and a semiring, and choose the machinery that will run it."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import groupby

import numpy as np

from semiparse.deduction.backends.ground.chart import GroundedChart, Grounder
from semiparse.deduction.backends.ground.interpreter import Interpreter
from semiparse.deduction.backends.ground.joins import JoinGrounder, join_source
from semiparse.deduction.backends.spans.chart import SpanChart, SpanProgram
from semiparse.deduction.backends.spans.plan import plan_spans
from semiparse.deduction.backends.spans.source import span_source
from semiparse.deduction.backends.spans.tables import SpanTables
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.backends.sweep.chart import SweepChart, SweepProgram, Watch
from semiparse.deduction.backends.sweep.plan import plan_sweep
from semiparse.deduction.backends.sweep.source import sweep_source
from semiparse.deduction.chart import LayeredChart, Facts
from semiparse.deduction.compiler.kernels import any_loaded, compilable, jit_is_disabled
from semiparse.deduction.compounds import Compounds
from semiparse.deduction.language.join_plans import plan_joins
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.precision import working_semiring
from semiparse.deduction.solvers.tolerance import EXACT, Rounding
from semiparse.errors import CycleError, InputError, SemiparseWarning
from semiparse.limits import Limits
from semiparse.semirings.base import Algebra, Value

BACKENDS = ("auto", "interpreter", "compiled")


class Engine:
    """A spec with its static facts and a semiring, on the fastest back end that can run it. It makes charts.

    `spans=False` says that the facts do not keep the promises of the spec's declarations. A caller who reads only the
    goal, and whose symbols are the integers below `symbols`, asks for the sweep kernel by giving that number.
    """

    def __init__(
        self,
        spec: Spec,
        tables: Facts,
        semiring: Algebra,
        compiled: bool,
        limits: Limits,
        spans: bool = True,
        rounding: Rounding = EXACT,
        symbols: int = 0,
    ):
        self.spec, self.tables, self.semiring, self.limits, self.rounding = spec, tables, semiring, limits, rounding
        self.compiled = compiled and compilable(semiring)
        self.loops = self._loops(symbols) if self.compiled and spans and not spec.functors else None

    def _loops(self, symbols: int) -> SpanProgram | SweepProgram | None:
        """If a cycle cannot be closed ahead of the input, the join kernel solves those that the input meets."""
        with suppress(CycleError, Unsuitable):
            if symbols:
                sweep = plan_sweep(self.spec)
                return SweepProgram(sweep, self.tables, symbols, self.semiring, self.rounding) if sweep else None
            if plan := plan_spans(self.spec):
                return SpanProgram(self.spec, SpanTables(plan, self.tables, self.semiring, self.rounding))
        return None

    def use_beam(self, priors: np.ndarray, share: Value) -> None:
        """Prune each cell, as `SpanProgram.use_beam` says."""
        if not isinstance(self.loops, SpanProgram):
            raise InputError("a beam needs the compiled span kernel, which cannot take this grammar and input")
        self.loops.use_beam(priors, share)

    def chart(self, lengths: Sequence[int], watch: Watch | None = None) -> LayeredChart:
        """An empty chart. `lengths`, the words expected on each tape, only saves it from growing."""
        if isinstance(self.loops, SweepProgram):
            return SweepChart(self.loops, lengths, self.limits, watch)
        return SpanChart(self.loops, lengths, self.limits) if self.loops else self.grounded_chart()

    def grounded_chart(self, compounds: Compounds | None = None) -> GroundedChart:
        """An empty chart on the interpreter or the join kernel, which take any spec."""
        static, pushed = self._split_tables
        spec, grounder = self.spec.with_one_witness, self._grounder.fork()
        options = self.compiled, self.limits, self.rounding, compounds or Compounds(self.limits)
        chart = GroundedChart(spec, grounder, static, self.semiring, *options)
        if pushed:
            chart.push(pushed)
        return chart

    @cached_property
    def _split_tables(self) -> tuple[Facts, Facts]:
        """A static table sets off no rule. So a rule that reads only tables needs one of them to be pushed."""
        alone = [rule for rule in self.spec.rules if all(atom.relation in self.tables for atom in rule.antecedents)]
        pushed = {name: self.tables[name] for rule in alone for name in [rule.antecedents[0].relation]}
        return {name: table for name, table in self.tables.items() if name not in pushed}, pushed

    @cached_property
    def _grounder(self) -> Grounder:
        kind = JoinGrounder if self.compiled else Interpreter
        return kind(self.spec.with_one_witness, self._split_tables[0], self.limits)


class BackendChoice:
    """Decides whether to compile. "auto" interprets until the work so far would have paid for the compiler's start."""

    def __init__(self, backend: str):
        if backend not in BACKENDS:
            raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
        if backend == "compiled" and jit_is_disabled():
            message = "NUMBA_DISABLE_JIT is set, so nothing can be compiled; the interpreter gives the same answers"
            warnings.warn(message, SemiparseWarning, stacklevel=2)
        self.backend, self.work = backend, 0.0

    @property
    def settled(self) -> bool:
        """Whether all further work will be compiled."""
        return self.compiled(0.0)

    def compiled(self, work: float) -> bool:
        """Whether to compile a job that has `work` rule instances at most."""
        self.work += work
        if self.backend == "interpreter" or jit_is_disabled():
            return False
        return self.backend == "compiled" or self.work > (100_000 if any_loaded() else 500_000)


def exponents(spec: Spec) -> list[tuple[str, Counter[int]]]:
    """For each rule over spans: the table that it reads, and how many positions it varies on each tape."""
    return [
        (tables[0], Counter(spec.positions(rule).values()))
        for rule in spec.rules
        if rule.head.relation in spec.declarations
        for tables in [[atom.relation for atom in rule.body if atom.relation not in spec.declarations] or [""]]
    ]


def estimate_work(rules: list[tuple[str, Counter[int]]], sizes: Mapping[str, int], lengths: Sequence[int]) -> float:
    """An upper bound on the instances of `rules`, from the size of each table and the length of each tape."""
    return float(
        sum(
            sizes[table] * math.prod([math.comb(lengths[tape] + 1, count) for tape, count in counts.items()])
            for table, counts in rules
            if sizes[table]
        )
    )


def complexity(spec: Spec, sizes: Mapping[str, int]) -> str:
    """The time bound in the input's length (McAllester 2002), over the rules whose tables are not empty."""
    used = [counts for table, counts in exponents(spec) if sizes.get(table, 1)]
    worst = max(used, key=lambda counts: counts.total(), default=Counter())
    return "O(" + (" ".join(f"{'nm'[min(t, 1)]}^{count}" for t, count in sorted(worst.items())) or "1") + ")"


def generated_source(spec: Spec, semiring: Algebra, static: frozenset[str], sweeping: bool = False) -> str:
    """The Python that is compiled for a spec. `static` names the relations that are known before the input."""
    if sweeping and (sweep := plan_sweep(spec)):
        return sweep_source(sweep, working_semiring(semiring))
    if not sweeping and (plan := plan_spans(spec)):
        return span_source(plan, working_semiring(semiring))
    lines = ["The kernel below executes these join plans.", *described_joins(spec, static)]
    return "\n".join([*(f"# {line}" for line in lines), join_source()])


def described_joins(spec: Spec, static: frozenset[str]) -> Iterator[str]:
    """Each rule, and how its instances are found from each item that may arrive last."""
    for rule, joins in groupby(plan_joins(spec.with_one_witness, static), lambda join: join.rule):
        yield rule.text
        for join in joins:
            keys = [(step.relation, ", ".join(str(n + 1) for n in step.index_key[1])) for step in join.steps[1:]]
            lookups = (f"{name} by argument {key}" if key else f"every {name}" for name, key in keys)
            yield f"    on a new {', then '.join([join.steps[0].relation, *lookups])}"
