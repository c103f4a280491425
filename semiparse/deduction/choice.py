"""Whether a job is worth compiling, and how much work it is. The policy of "auto" is here, and its numbers in `tuning`.

"auto" interprets until the work so far, with the job at hand, would have paid for the kernels. Their price is a
compile, or only a load if they are in the cache.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from semiparse import tuning
from semiparse.deduction.backend import Route
from semiparse.deduction.chart import FilledChart
from semiparse.deduction.compiler import cache
from semiparse.deduction.compiler.availability import can_compile, jit_is_disabled
from semiparse.deduction.compiler.kernels import version_of_compiler
from semiparse.deduction.language.spec import Spec
from semiparse.errors import InputError, SemiparseWarning

BACKENDS = ("auto", "interpreter", "compiled")


class BackendChoice:
    """Decides whether to compile. Whoever runs many jobs, as a `Parser` or a `Program` does, keeps one for them all."""

    has_warned = False
    _price: float = tuning.WORK_BEFORE_COMPILING
    _looked_up: frozenset[str] = frozenset()

    def __init__(self, backend: str):
        if backend not in BACKENDS:
            raise InputError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
        if backend == "compiled" and jit_is_disabled():
            message = "NUMBA_DISABLE_JIT is set, so nothing can be compiled; the interpreter gives the same answers"
            warnings.warn(message, SemiparseWarning, stacklevel=2)
        self.backend = backend
        self.work = 0.0

    @property
    def settled(self) -> bool:
        """Whether all further work will be compiled."""
        return self.compiled(0.0)

    def compiled(self, work: float, rules: str = "") -> bool:
        """Return whether to compile a job that has `work` rule instances at most.

        `rules` is the text of its spec. If that has run compiled before, in any process, its kernels need only be
        loaded.
        """
        self.work += work
        is_in_between = tuning.WORK_BEFORE_LOADING < self.work <= self._price
        if self.backend == "auto" and is_in_between and rules and rules not in self._looked_up:
            self._looked_up |= {rules}
            if cache.read(_key_of(rules)) is not None:
                self._price = tuning.WORK_BEFORE_LOADING
        is_compiled = self._wants(self.work > self._price)
        if is_compiled and rules:
            _remember(rules)
        return is_compiled

    def compiled_batch(self, operations: int, instances: float, is_ready: Callable[[], bool]) -> bool:
        """Return whether to compile a batch, and not run it as so many tensor operations.

        `is_ready` says whether its kernel is in the cache. Tensors are not much slower than a kernel, so one batch
        seldom pays for a compile, and only those before it count.
        """
        work = operations * tuning.WORK_A_TENSOR_OPERATION + instances / tuning.INSTANCES_A_UNIT_OF_WORK
        has_paid = self.work > self._price or work > tuning.WORK_OF_A_LONG_BATCH
        self.work += work
        return self._wants(has_paid or (self.backend == "auto" and is_ready()))

    def for_training(self) -> str:
        """Return one back end for all iterations over a corpus, from the work of its first sentences.

        The cache has no say, so that a run which is resumed rounds as the first would have.
        """
        return "compiled" if self.work > tuning.WORK_BEFORE_COMPILED_TRAINING and can_compile() else "interpreter"

    def _wants(self, has_paid: bool) -> bool:
        is_wanted = self.backend == "compiled" or (self.backend == "auto" and has_paid)
        return is_wanted and can_compile()

    def note(self, route: Route, chart: FilledChart) -> None:
        """Take note of a finished job: count what was interpreted, and warn once if a large one fell to the joins."""
        if not route.backend.is_last_resort:
            return
        if not route.plan.problem.compiled:
            self.work += tuning.WORK_AN_INTERPRETED_STEP * chart.steps
        elif chart.steps >= tuning.LARGE_JOIN and not self.has_warned:
            self.has_warned = True
            message = f"this job runs on the join kernel, which stores each of its {chart.steps:,} rule instances."
            warnings.warn(" ".join([message, *route.why_not]), SemiparseWarning, stacklevel=2)


def _key_of(rules: str) -> str:
    return "rules-" + cache.key_of(rules, version_of_compiler())


@lru_cache(maxsize=1024)
def _remember(rules: str) -> None:
    """Leave an empty entry in the cache, which says that some rules have kernels there."""
    if cache.read(_key_of(rules)) is None:
        cache.write(_key_of(rules), b"")


def compiles_tables(productions: int, job_is_compiled: bool) -> bool:
    """Return whether a kernel is to solve the equations for the tables of a grammar, ahead of a job."""
    return job_is_compiled and productions > tuning.PRODUCTIONS_WORTH_COMPILING


def work_with_tables(work: float, productions: int) -> float:
    """Return what a job counts for. Under a very large grammar, its tables alone pay for compiling."""
    return math.inf if productions > tuning.EQUATIONS_WORTH_THE_COMPILER else work


def compiles_masses(productions: int) -> bool:
    """Return whether a kernel is to find the masses of a grammar's symbols."""
    return productions > tuning.EQUATIONS_WORTH_THE_COMPILER and can_compile()


def compiles_intersection(productions: int, states: int) -> bool:
    """Return whether the join kernel is to find the rules of a grammar's intersection with an automaton."""
    return productions * math.comb(states + 2, 3) > tuning.WORK_BEFORE_COMPILED_INTERSECTION and can_compile()


def compiles_latent_training(nodes: int) -> bool:
    """Return whether kernels are to train latent states on a treebank."""
    return nodes > tuning.NODES_WORTH_COMPILED_TRAINING and can_compile()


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
