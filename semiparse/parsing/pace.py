"""Watch how the cost of a sweep grows, so as to stop early one that should not go on."""

from __future__ import annotations

import math
from typing import NamedTuple

from semiparse.deduction.chart import Abandoned
from semiparse.limits import Limits
from semiparse.lowering.strategy import Strategy

_STEPS_A_SPAN = 20  # past this, the span kernel's dense loops are the faster
_FEWEST_STEPS = 40_000  # the first columns say little
_TRIAL_STEPS, _TRIAL_BYTES = 2**25, 2**28  # spent before a forecast counts, so that one hard passage refuses nothing
_MARGIN = 2  # for the error of a forecast of memory


class _Progress(NamedTuple):
    """What a sweep has spent on its first columns."""

    columns: int
    steps: int
    size: int


class Pace:
    """A `Watch` for an input of `length` words. It abandons a dense chart, if the strategy has another way."""

    def __init__(self, limits: Limits, length: int, strategy: Strategy):
        self.limits, self.length, self.strategy = limits, length, strategy
        self._seen: list[_Progress] = []
        self._on_single_words = 0

    def __call__(self, columns: range, steps: int, size: int) -> None:
        spans = math.comb(columns.stop, self.strategy.positions) - math.comb(columns.start, self.strategy.positions)
        if self.strategy.if_dense and steps > _FEWEST_STEPS + _STEPS_A_SPAN * spans:
            raise Abandoned
        if columns.start:  # a language model's word, and the others are taken to cost as much
            self._on_single_words += steps
            if self._on_single_words > _TRIAL_STEPS:
                self.limits.check_steps(steps * self.length, self.length)
        elif columns and steps and size:
            self._foresee(_Progress(len(columns), steps, size))

    def _foresee(self, now: _Progress) -> None:
        """Refuse the input if the cost, growing by the same power as since half-way here, would pass a limit."""
        self._seen.append(now)
        then = next((seen for seen in reversed(self._seen) if 2 * seen.columns <= now.columns), None)
        if not then or now.columns >= self.length or (now.steps < _TRIAL_STEPS and now.size < _TRIAL_BYTES):
            return
        stages = math.log(self.length / now.columns) / math.log(now.columns / then.columns)
        self.limits.check_steps(now.steps * (now.steps / then.steps) ** stages, self.length)
        megabytes = now.size * (now.size / then.size) ** stages / 2**20
        if megabytes > _MARGIN * self.limits.max_chart_mb:
            raise self.limits.error("max_chart_mb", f"the chart would grow to about {megabytes:,.0f} MB")
