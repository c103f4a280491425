"""The loops, for rules whose braces read derived numbers only through sums that have few values.

As for any dear loops, the join kernel gets a trial first (`trial.py`).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from semiparse.deduction.analysis.suitability import Unsuitable, require
from semiparse.deduction.analysis.windows import with_windows
from semiparse.deduction.backend import Backend, KernelPlan
from semiparse.deduction.candidates.loops import LOOPS
from semiparse.deduction.candidates.trial import TRIAL
from semiparse.deduction.chart import FactRows, FilledChart
from semiparse.deduction.domains import ranges_in
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.problem import FactLayout, FactWeights, Problem
from semiparse.semirings.weights import LogWeights


class _Tables(NamedTuple):
    """The rules without braces, all their facts, and the weights of those that stand for the braces."""

    spec: Spec
    facts: FactLayout
    weights: dict[str, LogWeights]


class _Windows(NamedTuple):
    """The plan for the rules without braces, and the weights of their new facts."""

    inner: KernelPlan[Any]
    weights: dict[str, LogWeights]


def _tables(problem: Problem) -> _Tables:
    spec, tables = with_windows(problem.spec, problem.rows, partial(ranges_in, problem.spec, problem.rows))
    rows = {**problem.rows, **{name: FactRows(table.args) for name, table in tables.items()}}
    return _Tables(spec, FactLayout(rows), {name: LogWeights(table.values) for name, table in tables.items()})


def _plan(backend: Backend[Any], problem: Problem) -> KernelPlan[_Windows] | None:
    assert problem.facts
    require(problem.reads in ("goal weight", "goal", "item weights"), "a derivation shows the inputs of its braces")
    tables = problem.facts.remembered(("windows", problem.spec), partial(_tables, problem))
    inner = backend.plan(replace(problem, spec=tables.spec, facts=tables.facts))
    if inner is None:
        return None
    return KernelPlan(problem, inner.rewriting, _Windows(inner, tables.weights), trial_semiring=inner.trial_semiring)


def _plan_trial(problem: Problem) -> KernelPlan[_Windows] | None:
    try:
        _plan(LOOPS, problem)
    except Unsuitable:  # `WINDOWED_LOOPS` gives the reason
        return None
    return _plan(TRIAL, problem)


def _chart(backend: Backend[Any], plan: KernelPlan[_Windows], weights: FactWeights) -> FilledChart:
    semiring = plan.problem.semiring
    inner = plan.details.inner
    added = {name: logs.values(semiring) for name, logs in plan.details.weights.items()}
    all_weights = replace(weights, values={**weights.values, **added})
    return backend.chart(replace(inner, problem=inner.problem.in_semiring(semiring)), all_weights)


def _source(backend: Backend[Any], plan: KernelPlan[_Windows]) -> str:
    return backend.source(plan.details.inner)


def _describe(backend: Backend[Any], plan: KernelPlan[_Windows]) -> Iterator[str]:
    yield "The weights in braces are tabulated by the sums that they read, which have few values."
    yield from backend.describe(plan.details.inner)


WINDOWED_JOINS = Backend(
    "windowed joins",
    _plan_trial,
    partial(_chart, TRIAL),
    partial(_source, TRIAL),
    partial(_describe, TRIAL),
    denial="Not the windowed joins",
)
WINDOWED_LOOPS = Backend(
    "windowed loops",
    partial(_plan, LOOPS),
    partial(_chart, LOOPS),
    partial(_source, LOOPS),
    partial(_describe, LOOPS),
    denial="Not the windowed loops",
)
