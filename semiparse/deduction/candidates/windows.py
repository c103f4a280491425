"""The loops, for rules whose braces read derived numbers only through sums that the conditions keep small."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.analysis.windows import with_windows
from semiparse.deduction.backend import Backend, KernelPlan, first_that_runs
from semiparse.deduction.candidates.loops import LOOPS
from semiparse.deduction.candidates.trial import TRIAL
from semiparse.deduction.chart import FactRows, FilledChart
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.problem import FactLayout, FactWeights, Problem
from semiparse.semirings.weights import LogWeights


class _Tables(NamedTuple):
    """The rules without braces, all their facts, and the weights of those that stand for the braces."""

    spec: Spec
    facts: FactLayout
    weights: dict[str, LogWeights]


class _Windows(NamedTuple):
    """The plan of the loops for the rules without braces, and the weights of their new facts."""

    loops: KernelPlan[Any]
    weights: dict[str, LogWeights]


def _tables(problem: Problem) -> _Tables:
    spec, tables = with_windows(problem.spec, problem.rows)
    rows = {**problem.rows, **{name: FactRows(table.args) for name, table in tables.items()}}
    return _Tables(spec, FactLayout(rows), {name: LogWeights(table.values) for name, table in tables.items()})


def _plan(problem: Problem) -> KernelPlan[_Windows] | None:
    if not problem.facts or not problem.compiled:
        return None
    require(problem.reads in ("goal weight", "goal", "item weights"), "a derivation shows the inputs of its braces")
    tables = problem.facts.remembered(("windows", problem.spec), partial(_tables, problem))
    loops = LOOPS.plan(replace(problem, spec=tables.spec, facts=tables.facts, computes=False))
    assert loops
    return KernelPlan(problem, loops.rewriting, _Windows(loops, tables.weights))


def _chart(plan: KernelPlan[_Windows], weights: FactWeights) -> FilledChart:
    problem = plan.details.loops.problem
    added = {name: logs.values(problem.semiring) for name, logs in plan.details.weights.items()}
    all_weights = replace(weights, values={**weights.values, **added})
    return first_that_runs([TRIAL, LOOPS], problem, lambda route: route.backend.chart(route.plan, all_weights))


def _source(plan: KernelPlan[_Windows]) -> str:
    return LOOPS.source(plan.details.loops)


def _describe(plan: KernelPlan[_Windows]) -> Iterator[str]:
    yield "The weights in braces are tabulated by the sums that they read, which the conditions confine."
    yield from LOOPS.describe(plan.details.loops)


WINDOWS = Backend("windowed loops", _plan, _chart, _source, _describe, denial="There are no loops")
