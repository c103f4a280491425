"""What the span kernel and the sweep share: both read tables ahead, and then an input that is made of spans."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from semiparse.deduction.analysis.positions import span_ends_of
from semiparse.deduction.analysis.rewriting import Rewriting
from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.backend import ChartMaker, KernelPlan
from semiparse.deduction.backends.rewritten import RewrittenChart, RewrittenFacts, through_view
from semiparse.deduction.chart import FactRows, FilledChart, Table
from semiparse.deduction.language.spec import FIRST_NAME, Spec
from semiparse.deduction.problem import FactWeights, Problem, SharedTables
from semiparse.semirings.base import zeros

_POSITIONS_A_FACT = 2  # a fact has two ends, so an input with more positions has some that no span touches


def require_order(problem: Problem) -> None:
    """Raise `Unsuitable` unless every word of the input leads to a later position."""
    require(problem.ordered, "the input has cycles, so its positions have no order")


def require_spans(problem: Problem, spec: Spec, rewriting: Rewriting, longest: int) -> None:
    """Raise `Unsuitable` unless the input is what the rewriting of `spec` assumes: spans, up to `longest`."""
    if not problem.facts:
        require(not rewriting.views and not rewriting.constants, "a position has an offset, or a symbol is a constant")
        return
    rows = problem.rows
    require(not rows.keys() & problem.spec.derived, "a relation has both rules and facts")
    for name, positions in span_ends_of(spec).items():
        if positions and name in rows and name not in problem.spec.declarations:
            largest = rows[name].args[:, list(positions)].max(initial=0)
            require(largest < FIRST_NAME, f"a position of {name} is a name")
    for name, args in _undeclared_inputs(problem.spec, rewriting, rows):
        declaration = rewriting.spec.declarations[name]
        ends = args[:, [place for span in declaration.spans for place in (span.start, span.end)]]
        are_in_order = all((args[:, a] + gap <= args[:, b]).all() for a, b, gap in declaration.ordering())
        require(are_in_order and ends.min(initial=0) >= 0, f"not all facts of {name} are spans that hold a word")
        are_near = ends.max(initial=0) <= min(longest, _POSITIONS_A_FACT * len(args))
        require(are_near, f"the positions of {name} are too many, or too far apart")


def _undeclared_inputs(
    spec: Spec, rewriting: Rewriting, rows: Mapping[str, FactRows]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the facts of each input whose spans the user has not promised to be in order."""
    for name in rewriting.spec.declarations:
        if name in rows and name not in spec.declarations:
            yield name, rows[name].args
    for view in rewriting.views:
        if view.head.relation in rows:
            _, args = through_view(view, rows[view.head.relation].args)
            yield view.body[0].relation, args


class TablesAndInput:
    """All facts of a problem, in the terms of its rewritten rules.

    Those of the relations `static` are `tables`, and the others are the `input`. `symbols` has the arguments of each
    relation that the kernel needs to be numbered from 0.
    """

    def __init__(
        self,
        plan: KernelPlan[Any],
        weights: FactWeights,
        static: Collection[str],
        symbols: Mapping[str, Sequence[int]] | None = None,
    ):
        self.plan = plan
        self.weights = weights
        spec = plan.rewriting.spec
        semiring = plan.problem.semiring
        given = {name: rows.args for name, rows in plan.problem.rows.items()}
        self.rewritten = RewrittenFacts(plan.rewriting, given, symbols)
        empty = {
            name: Table(np.zeros((0, arity), np.int64), zeros(semiring, 0))
            for name, arity in spec.arities.items()
            if name not in spec.derived
        }
        facts = empty | self.rewritten.tables(weights.values, semiring)
        self.tables = {name: table for name, table in facts.items() if name in static}
        self.input = {name: table for name, table in facts.items() if name not in static}

    def filled(self, prepare: Callable[[KernelPlan[Any], SharedTables], ChartMaker]) -> FilledChart:
        """Hand the tables to a kernel, push the input, and return a chart that answers in the user's terms."""
        problem = self.plan.problem
        ends = self.plan.rewriting.spec.tape_ends({name: FactRows(table.args) for name, table in self.input.items()})
        tables = SharedTables(self.tables, len(self.rewritten.codes) + 1, self.weights.rounding)
        chart = prepare(self.plan, tables).chart(ends)
        chart.push(self.input, ends)
        given = self.weights.tables(problem.rows, problem.limits)
        return RewrittenChart(chart, self.rewritten, given, problem.semiring, self.weights.compounds)
