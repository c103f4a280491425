"""Watch how the cost of a sweep grows, so as to stop early one that should not go on."""

from __future__ import annotations

import math

from semiparse.deduction.chart import Abandoned
from semiparse.limits import LONG_INPUT, Limits

_STEPS_A_SPAN = 20  # past this, the span kernel's dense loops are the faster
_FEWEST_COLUMNS = 64  # the first columns say little
_TRIAL_STEPS, _TRIAL_BYTES = 2**25, 2**28  # spent before a forecast counts, so that one hard passage refuses nothing


class Pace:
    """A `Watch` for one input of `length` words. With `gives_up`, it abandons a chart in which most spans are live."""

    def __init__(self, limits: Limits, length: int, gives_up: bool):
        self.limits, self.length, self.gives_up = limits, length, gives_up
        self._seen: list[tuple[int, int, int]] = []

    def __call__(self, columns: range, steps: int, size: int) -> None:
        spans = (max(columns.stop, _FEWEST_COLUMNS) ** 2 - columns.start**2) / 2
        if self.gives_up and steps > _STEPS_A_SPAN * spans:
            raise Abandoned
        if not self.length or not columns:
            return
        done = len(columns)
        self._seen.append((done, steps, size))
        earlier = [seen for seen in self._seen if 0 < 2 * seen[0] <= done and min(seen)]
        if earlier and (steps > _TRIAL_STEPS or size > _TRIAL_BYTES):
            then, steps_then, size_then = earlier[-1]

            def forecast(now: int, before: int) -> float:
                return now * (self.length / done) ** min(6.0, math.log(now / before) / math.log(done / then))

            self.limits.check_steps(forecast(steps, steps_then), self.length)
            if self.length > LONG_INPUT:
                self.limits.check("max_chart_mb", forecast(size, size_then) / 2**20, "the chart's foreseen size in MB")
