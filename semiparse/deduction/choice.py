"""Whether a job is worth compiling, and how much work it is."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence

from semiparse import tuning
from semiparse.deduction.backends.ground.chart import GroundedChart
from semiparse.deduction.chart import FilledChart
from semiparse.deduction.compiler.availability import jit_is_disabled
from semiparse.deduction.compiler.kernels import any_loaded
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.problem import KernelPlan
from semiparse.errors import InputError, SemiparseWarning

BACKENDS = ("auto", "interpreter", "compiled")


class BackendChoice:
    """Decides whether to compile. "auto" interprets until the work so far would have paid for the compiler's start.

    Whoever runs many jobs, as a `Parser` or a `Program` does, keeps one for them all.
    """

    has_warned = False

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
        """Return whether to compile a job that has `work` rule instances at most."""
        self.work += work
        if self.backend == "interpreter" or jit_is_disabled():
            return False
        enough = tuning.WORK_BEFORE_ANOTHER_KERNEL if any_loaded() else tuning.WORK_BEFORE_COMPILING
        return self.backend == "compiled" or self.work > enough

    def note(self, plan: KernelPlan, chart: FilledChart) -> None:
        """Take note of a finished job: count what was interpreted, and warn once if a large one fell to the join
        kernel."""
        if not isinstance(chart, GroundedChart):
            return
        if plan.kernel == "interpreter":
            self.work += tuning.WORK_AN_INTERPRETED_STEP * chart.steps
        elif plan.kernel == "joins" and chart.steps >= tuning.LARGE_JOIN and not self.has_warned:
            self.has_warned = True
            reasons = " ".join(f"Not the {kernel} kernel, as {reason}." for kernel, reason in plan.refusals)
            message = (
                f"this job runs on the join kernel, which stores each of its {chart.steps:,} rule instances. {reasons}"
            )
            warnings.warn(message, SemiparseWarning, stacklevel=2)


def exponents(spec: Spec) -> list[tuple[str, Counter[int]]]:
    """Return, for each rule over spans, the table that it reads and how many positions it varies on each tape.

    CKY's binary rule varies three, and so costs n^3.
    """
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
