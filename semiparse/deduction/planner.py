"""Which back ends are tried for a problem, and in which order: from the most special to the most general."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from semiparse.deduction.backend import Backend, Result, Route, first_that_runs
from semiparse.deduction.candidates.fused import rules_to_fuse, with_fusion
from semiparse.deduction.candidates.joins import INTERPRETER, JOINS
from semiparse.deduction.candidates.lean_joins import COMPUTING_JOINS, LEAN_JOINS
from semiparse.deduction.candidates.loops import LOOPS, RINGS
from semiparse.deduction.candidates.matrix import matrix_backend
from semiparse.deduction.candidates.spans import SPANS
from semiparse.deduction.candidates.sweep import SWEEP
from semiparse.deduction.candidates.trial import TRIAL
from semiparse.deduction.candidates.windows import WINDOWED_JOINS, WINDOWED_LOOPS
from semiparse.deduction.chart import FilledChart
from semiparse.deduction.problem import FactWeights, Problem


def run(problem: Problem, action: Callable[[Route], Result]) -> Result:
    """Return what `action` makes of the first route on which it does not fail."""
    return first_that_runs(_in_order(problem), problem, action)


def plan(problem: Problem) -> Route:
    """Return the route that is tried first."""
    return run(problem, lambda route: route)


def fill(problem: Problem, weights: FactWeights) -> FilledChart:
    """Return the chart for a problem whose facts are all known."""
    return run(problem, lambda route: route.backend.chart(route.plan, weights))


MATRIX = matrix_backend(plan_rest=plan, fill_rest=fill)
_WITHOUT_A_TABLE: list[Backend[Any]] = [WINDOWED_JOINS, WINDOWED_LOOPS, COMPUTING_JOINS]


def _in_order(problem: Problem) -> Iterator[Backend[Any]]:
    """Yield all candidates. A table of the braces may be dear, so it is made only when those that need none are out."""
    deferred = problem.facts.deferred if problem.facts else None
    if deferred and deferred.lacks_computed:
        if problem.compiled:
            yield from _WITHOUT_A_TABLE
        deferred.add_computed()
    if problem.compiled:
        yield from [*_preferred(problem), LEAN_JOINS, JOINS]
    else:
        yield INTERPRETER


def _preferred(problem: Problem) -> list[Backend[Any]]:
    """Return the candidates, each of which may also run the fused rules, if there are any."""
    fused = rules_to_fuse(problem)
    if fused is None:
        return _candidates(problem)
    return [with_fusion(backend) for backend in _candidates(replace(problem, spec=fused.spec))]


def _candidates(problem: Problem) -> list[Backend[Any]]:
    """Return the back ends that are preferred to the join kernel."""
    if problem.spec.predicts:  # most cells are then empty, and the loops would visit them all
        return [MATRIX, SPANS, SWEEP, TRIAL, RINGS, LOOPS]
    return [MATRIX, SPANS, TRIAL, RINGS, LOOPS, SWEEP]
