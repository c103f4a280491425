"""One spec over one set of a user's facts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from semiparse.deduction.backends.spans.plan import plan_spans
from semiparse.deduction.chart import Chart, Table
from semiparse.deduction.engine import Engine, estimate_work, exponents
from semiparse.deduction.precision import Memo
from semiparse.deduction.solvers.tolerance import Rounding
from semiparse.deduction.user_facts import CodedFacts
from semiparse.limits import LONG_INPUT, Limits
from semiparse.semirings.base import Algebra, array_of
from semiparse.semirings.weights import Weights


class Deduction:
    """Fills a chart in each semiring that is asked for, once. `weights` replaces those of some relations."""

    def __init__(self, facts: CodedFacts, compiled: bool, limits: Limits, weights: Mapping[str, Weights] | None = None):
        self.spec, self.facts, self.compiled, self.limits = facts.spec, facts, compiled, limits
        self.weights = {name: Weights(given) for name, given in facts.weights.items()} | dict(weights or {})
        self._charts: Memo[Algebra, Chart] = Memo()

    def reweighted(self, weights: Mapping[str, Weights]) -> Deduction:
        """The same facts, with other weights for some relations."""
        return Deduction(self.facts, self.compiled, self.limits, weights)

    def chart(self, semiring: Algebra) -> Chart:
        """The chart in `semiring`."""
        return self._charts.get(semiring, lambda: self._fill(semiring))

    def _fill(self, semiring: Algebra) -> Chart:
        spec, ends = self.spec, self.facts.tape_ends()
        self.limits.check("max_length", max(ends), "the last position of a span")
        if max(ends) > LONG_INPUT:
            sizes = defaultdict(lambda: 1, {name: len(args) for name, args in self.facts.args.items()})
            self.limits.check_steps(estimate_work(exponents(spec), sizes, ends), max(ends))
        facts = {name: Table(args, self.weights[name].values(semiring)) for name, args in self.facts.args.items()}
        plan = plan_spans(spec) if self.compiled and not facts.keys() & spec.derived else None
        tables = {}
        for name in sorted(plan.tables) if plan else ():
            tables[name] = facts.pop(name, Table(np.zeros((0, spec.arities[name]), np.int64), array_of(semiring, [])))
        rounding = Rounding(precision=max((weights.precision for weights in self.weights.values()), default=0.0))
        chart = Engine(spec, tables, semiring, self.compiled, self.limits, bool(plan), rounding).chart(ends)
        chart.push(facts, ends)
        return chart
