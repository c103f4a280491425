"""One spec over one set of a user's facts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from semiparse.deduction.backends.dense.chart import LoopChart
from semiparse.deduction.backends.spans.plan import plan_spans
from semiparse.deduction.chart import FilledChart, Table
from semiparse.deduction.compiler.kernels import compilable
from semiparse.deduction.engine import Engine, estimate_work, exponents
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.precision import Memo
from semiparse.deduction.routes import Route
from semiparse.deduction.solvers.tolerance import Rounding
from semiparse.errors import LimitError
from semiparse.limits import LONG_INPUT, Limits
from semiparse.semirings import Boolean
from semiparse.semirings.base import Algebra, array_of
from semiparse.semirings.weights import Weights, ones

_INTERPRETED_STEPS, _INTERPRETED_MB = 500_000, 16  # each is some 50,000 instances


class Deduction:
    """Fills a chart in each semiring that is asked for, once. `weights` replaces those of some relations."""

    def __init__(self, route: Route, compiled: bool, weights: Mapping[str, Weights] | None = None):
        self.route, self.compiled = route, compiled
        self.spec, self.facts, self.limits = route.spec, route.facts, route.limits
        self.weights = self.facts.weights | dict(weights or {})
        self._charts: Memo[Algebra, FilledChart] = Memo()

    def reweighted(self, weights: Mapping[str, Weights]) -> Deduction:
        """The same facts, with other weights for some relations."""
        return Deduction(self.route, self.compiled, weights)

    def chart(self, semiring: Algebra) -> FilledChart:
        """The chart in `semiring`."""
        return self._charts.get(semiring, lambda: self._fill(semiring))

    def outgrows_interpreter(self) -> bool:
        """Whether the rules have too many instances to be interpreted quickly. Few facts may well have many."""
        if plan := self.route.loops:
            return plan.steps > _INTERPRETED_STEPS
        values = {name: ones(Boolean, len(rows)) for name, rows in self.facts.rows.items()}
        limits = replace(self.limits, max_chart_mb=min(self.limits.max_chart_mb, _INTERPRETED_MB))
        try:
            self._grounded(values, Boolean, limits)
        except LimitError:
            return True
        return False

    def _fill(self, semiring: Algebra) -> FilledChart:
        route, rows = self.route, self.facts.rows
        self._check_declared_spans()
        values = {name: self.weights[name].values(semiring) for name in rows}
        compiled = self.compiled and compilable(semiring)
        if compiled and route.spanned:
            return self._on_spans(route.spanned, values, semiring)
        if compiled and route.loops and route.sparse is None and (trial := route.trial):
            try:
                chart = self._grounded(values, semiring, trial)
                route.sparse = True
                return chart
            except LimitError:
                route.sparse = False
        if compiled and route.loops and not route.sparse:
            return LoopChart(route.loops, rows, values, semiring, self.limits)
        return self._grounded(values, semiring, self.limits)

    def _check_declared_spans(self) -> None:
        ends = self.facts.tape_ends(self.spec)
        self.limits.check("max_length", max(ends), "the last position of a span")
        if max(ends) > LONG_INPUT:
            sizes = defaultdict(lambda: 1, {name: len(rows) for name, rows in self.facts.rows.items()})
            self.limits.check_steps(estimate_work(exponents(self.spec), sizes, ends), max(ends))

    def _tables(self, values: Mapping[str, np.ndarray]) -> dict[str, Table]:
        return {name: Table(rows.args, values[name]) for name, rows in self.facts.rows.items()}

    @property
    def _rounding(self) -> Rounding:
        return Rounding(precision=max((weights.precision for weights in self.weights.values()), default=0.0))

    def _on_spans(self, spec: Spec, values: Mapping[str, np.ndarray], semiring: Algebra) -> FilledChart:
        facts, ends, plan = self._tables(values), self.facts.tape_ends(spec), plan_spans(spec)
        tables = {}
        for name in sorted(plan.tables if plan else ()):
            tables[name] = facts.pop(name, Table(np.zeros((0, spec.arities[name]), np.int64), array_of(semiring, [])))
        chart = Engine(spec, tables, semiring, True, self.limits, True, self._rounding).chart(ends)
        chart.push(facts, ends)
        return chart

    def _grounded(self, values: Mapping[str, np.ndarray], semiring: Algebra, limits: Limits) -> FilledChart:
        engine = Engine(self.spec, {}, semiring, self.compiled, limits, False, self._rounding)
        chart = engine.grounded_chart(self.facts.compounds)
        chart.push(self._tables(values))
        return chart
