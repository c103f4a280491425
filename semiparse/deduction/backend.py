"""The record that describes a back end, and the one loop that tries back ends in turn."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from semiparse.deduction.analysis.rewriting import Rewriting
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.chart import Abandoned, LayeredChart, Watch
from semiparse.deduction.problem import Problem, Refusal, SharedTables
from semiparse.errors import CycleError, InputError
from semiparse.semirings.base import Algebra, Value

Details = TypeVar("Details")
Result = TypeVar("Result")
WhenFused = Literal["if refused", "if guests are reused", "if the loops gain"]


@dataclass(frozen=True)
class KernelPlan(Generic[Details]):
    """How one back end would run a problem."""

    problem: Problem
    rewriting: Rewriting
    """The rules that it runs, and how their items stand for those of the problem's spec.

    Two plans of one back end that have the same rules give the same chart, so their questions share it.
    """
    details: Details
    """Whatever else the back end has decided. Only the back end reads this."""
    work: Callable[[], float] | None = None
    """Estimates the interpreter's work, which "auto" compares with the cost of compiling; None if nothing tells."""
    trial_semiring: Algebra | None = None
    """If only an attempt shows whether the plan suits the facts: a semiring in which to make it, without weights."""


class ChartMaker(ABC):
    """Tables that a back end has arranged once, for many inputs."""

    @abstractmethod
    def chart(self, lengths: Sequence[int], watch: Watch | None = None) -> LayeredChart:
        """Return an empty chart. `lengths`, the words expected on each tape, only saves it from growing."""

    def use_beam(self, priors: np.ndarray, share: Value) -> None:
        """Prune each cell of the charts that are made from now on."""
        raise InputError("a beam needs the compiled span kernel, which cannot take this grammar and input")


@dataclass(frozen=True, eq=False)
class Backend(Generic[Details]):
    """One way to run a spec."""

    name: str
    plan: Callable[[Problem], KernelPlan[Details] | None]
    """Returns the plan, or raises `Unsuitable` with the reason; None if it does not apply, and nobody need know why."""
    chart: Callable[[KernelPlan[Details], Any], Any]
    """Fills a `FilledChart` from `FactWeights`, when all facts are known. For a batch, it makes a solver."""
    source: Callable[[KernelPlan[Details]], str]
    """Returns the Python that is compiled."""
    describe: Callable[[KernelPlan[Details]], Iterable[str]]
    """Yields the plan in words, line by line."""
    denial: str
    """How the sentence begins that tells a user why this back end does not run."""
    prepare: Callable[[KernelPlan[Details], SharedTables], ChartMaker] | None = None
    """Arranges tables for many inputs. A back end without it plans only problems whose facts are all known."""
    is_last_resort: bool = False
    """Whether it takes any spec, by listing every rule instance. What it raises is then an error for the user."""
    when_fused: WhenFused = "if refused"
    """When it runs the fused rules in place of the written ones. `candidates/fused.py` acts on this."""
    takes_long_inputs: bool = False
    """Whether it may cost far less than all spans of the input would, so that their number refuses nothing."""


class Route(NamedTuple):
    """A back end with its plan, and what became of those that were preferred to it."""

    backend: Backend[Any]
    plan: KernelPlan[Any]
    refusals: Mapping[Backend[Any], str]
    """The reason against each back end that came before."""
    failures: tuple[Refusal, ...]
    """Those of them that had a plan, and failed on the weights or on the input."""

    @property
    def kernel(self) -> str:
        """The name of the back end."""
        return self.backend.name

    @property
    def source(self) -> str:
        """The Python that is compiled."""
        return self.backend.source(self.plan)

    @property
    def why_not(self) -> list[str]:
        """A sentence for each refusal."""
        return [f"{backend.denial}, as {reason}." for backend, reason in self.refusals.items()]

    @property
    def text(self) -> str:
        """The plan in words, and then the refusals."""
        return "\n".join([*self.backend.describe(self.plan), *self.why_not])


def first_that_runs(candidates: Iterable[Backend[Any]], problem: Problem, run: Callable[[Route], Result]) -> Result:
    """Plan the problem on each back end in turn, and return what `run` makes of the first plan that does not fail.

    A plan can fail on the weights, as when a semiring cannot sum a cycle ahead of the input. If no candidate is left,
    this raises `Unsuitable`.
    """
    ruled_out = dict(problem.ruled_out)
    refusals: dict[Backend[Any], str] = {}
    failures: list[Refusal] = []
    for backend in candidates:
        if backend.name in ruled_out:
            refusals[backend] = ruled_out[backend.name]
            continue
        plan = None
        try:
            plan = backend.plan(problem)
            if plan is not None:
                return run(Route(backend, plan, refusals, tuple(failures)))
        except (Unsuitable, Abandoned, CycleError) as reason:
            if backend.is_last_resort:
                raise
            refusals[backend] = str(reason)
            if plan is not None:
                failures.append(Refusal(backend.name, str(reason)))
    raise Unsuitable("; ".join(refusals.values()))
