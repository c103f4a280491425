"""Run one problem over many inputs, as a parser does. The tables that they share are arranged once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from semiparse.deduction import planner
from semiparse.deduction.backend import Backend, ChartMaker, Route, first_that_runs
from semiparse.deduction.chart import LayeredChart, Watch
from semiparse.deduction.choice import BackendChoice  # noqa: F401  (older pickles look for it here)
from semiparse.deduction.problem import Problem, SharedTables


class Engine:
    """A problem with the tables that all its inputs share. It makes a chart for each input.

    A caller who needs one back end names it as `only`, and gets `Unsuitable` if that cannot take the problem.
    """

    route: Route
    maker: ChartMaker

    def __init__(self, problem: Problem, tables: SharedTables, only: Backend[Any] | None = None):
        self.semiring = problem.semiring
        self.compiled = problem.compiled

        def prepare(route: Route) -> None:
            assert route.backend.prepare
            self.maker = route.backend.prepare(route.plan, tables)
            self.route = route

        if only:
            first_that_runs([only], problem, prepare)
        else:
            planner.run(problem, prepare)

    def chart(self, lengths: Sequence[int], watch: Watch | None = None) -> LayeredChart:
        """Return an empty chart. `lengths`, the words expected on each tape, only saves it from growing."""
        return self.maker.chart(lengths, watch)
