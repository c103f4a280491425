"""Bind a spec to its static facts and a semiring, and choose the machinery that will run it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ..errors import CycleError, InputError
from ..limits import Limits
from ..semirings.base import Algebra
from .chart import Chart, Facts
from .compiler.join_grounder import JoinGrounder, join_source
from .compiler.kernels import any_loaded, compilable
from .compiler.span_chart import SpanChart, SpanProgram
from .compiler.span_plan import plan_spans
from .compiler.span_source import span_source
from .compiler.span_tables import SpanTables
from .grounded import GroundedChart, Grounder
from .interpreter import Interpreter
from .joins import plan_joins
from .precision import first_choice
from .spec import Spec

BACKENDS = ("auto", "interpreter", "compiled")


class Engine:
    def __init__(
        self, spec: Spec, tables: Facts, semiring: Algebra, compiled: bool, limits: Limits, spans: bool = True
    ):
        """`spans=False` says that the facts do not keep the promises that span kernels rely on."""
        self.spec, self.tables, self.semiring, self.limits = spec, tables, semiring, limits
        self.compiled = compiled and compilable(semiring)
        self.runner: SpanProgram | Grounder
        plan = plan_spans(spec) if self.compiled and spans else None
        if plan:
            with suppress(CycleError):  # the join kernel solves only the cycles that the input meets
                self.runner = SpanProgram(spec, SpanTables(plan, tables, semiring))
                return
        self.runner = (JoinGrounder if self.compiled else Interpreter)(spec, tables, limits)

    def chart(self, lengths: Sequence[int]) -> Chart:
        """An empty chart. `lengths`, the words expected on each tape, only saves it from growing."""
        if isinstance(self.runner, SpanProgram):
            return SpanChart(self.runner, lengths, self.limits)
        return GroundedChart(self.spec, self.runner.fork(), self.tables, self.semiring, self.compiled, self.limits)


class BackendChoice:
    """With "auto", interpret until the work so far would have paid for starting the compiler."""

    def __init__(self, backend: str):
        if backend not in BACKENDS:
            raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
        self.backend, self.work = backend, 0.0

    @property
    def settled(self) -> bool:
        """Whether all further work will be compiled."""
        return self.compiled(0.0)

    def compiled(self, work: float) -> bool:
        """`work` is an upper bound on the job's rule instances."""
        self.work += work
        if self.backend == "auto":
            return self.work > (100_000 if any_loaded() else 500_000)
        return self.backend == "compiled"


def exponents(spec: Spec) -> list[tuple[str, Counter[int]]]:
    """For each rule over spans: the table that it reads, and how many positions it varies on each tape."""
    return [
        (tables[0], Counter(spec.positions(rule).values()))
        for rule in spec.rules
        if rule.head.relation in spec.declarations
        for tables in [[atom.relation for atom in rule.body if atom.relation not in spec.declarations] or [""]]
    ]


def estimate_work(rules: list[tuple[str, Counter[int]]], sizes: Mapping[str, int], lengths: Sequence[int]) -> float:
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
    plan = plan_spans(spec)
    if plan:
        return span_source(plan, first_choice(semiring))
    lines = ["# The kernel below executes these join plans."]
    for join in plan_joins(spec, static):
        lookups = (f"{s.relation} by arguments {list(s.index_key[1])}" for s in join.steps[1:])
        lines += [f"# {join.rule.text}", f"#     on a new {', then '.join([join.steps[0].relation, *lookups])}"]
    return "\n".join([*lines, join_source()])
