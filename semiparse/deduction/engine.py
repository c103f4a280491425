"""Bind a spec to its static facts and a semiring, and choose the machinery that will run it."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

from semiparse.deduction.backends.grounded import GroundedChart, Grounder
from semiparse.deduction.backends.interpreter.grounder import Interpreter
from semiparse.deduction.backends.joins.grounder import JoinGrounder, join_source
from semiparse.deduction.backends.spans.chart import SpanChart, SpanProgram
from semiparse.deduction.backends.spans.plan import plan_spans
from semiparse.deduction.backends.spans.source import span_source
from semiparse.deduction.backends.spans.tables import SpanTables
from semiparse.deduction.chart import Chart, Facts
from semiparse.deduction.compiler.kernels import any_loaded, compilable, jit_is_disabled
from semiparse.deduction.language.join_plans import plan_joins
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.precision import working_semiring
from semiparse.deduction.solvers.tolerance import EXACT, Rounding
from semiparse.errors import CycleError, InputError, SemiparseWarning
from semiparse.limits import Limits
from semiparse.semirings.base import Algebra

BACKENDS = ("auto", "interpreter", "compiled")


class Engine:
    """A spec with its static facts and a semiring, on the fastest back end that can run it. It makes charts."""

    def __init__(
        self,
        spec: Spec,
        tables: Facts,
        semiring: Algebra,
        compiled: bool,
        limits: Limits,
        spans: bool = True,
        rounding: Rounding = EXACT,
    ):
        """`spans=False` says that the facts do not keep the promises that span kernels rely on."""
        self.spec, self.tables, self.semiring, self.limits = spec, tables, semiring, limits
        self.rounding = rounding
        self.compiled = compiled and compilable(semiring)
        self.runner: SpanProgram | Grounder
        plan = plan_spans(spec) if self.compiled and spans else None
        if plan:
            with suppress(CycleError):  # the join kernel solves only the cycles that the input meets
                self.runner = SpanProgram(spec, SpanTables(plan, tables, semiring, rounding))
                return
        self.runner = (JoinGrounder if self.compiled else Interpreter)(spec, tables, limits)

    def chart(self, lengths: Sequence[int]) -> Chart:
        """An empty chart. `lengths`, the words expected on each tape, only saves it from growing."""
        if isinstance(self.runner, SpanProgram):
            return SpanChart(self.runner, lengths, self.limits)
        return GroundedChart(
            self.spec, self.runner.fork(), self.tables, self.semiring, self.compiled, self.limits, self.rounding
        )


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


def generated_source(spec: Spec, semiring: Algebra, static: frozenset[str]) -> str:
    """The Python that is compiled for a spec. `static` names the relations that are known before the input."""
    plan = plan_spans(spec)
    if plan:
        return span_source(plan, working_semiring(semiring))
    lines = ["# The kernel below executes these join plans."]
    for join in plan_joins(spec, static):
        lookups = (f"{s.relation} by arguments {list(s.index_key[1])}" for s in join.steps[1:])
        lines += [f"# {join.rule.text}", f"#     on a new {', then '.join([join.steps[0].relation, *lookups])}"]
    return "\n".join([*lines, join_source()])
