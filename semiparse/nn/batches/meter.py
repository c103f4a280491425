"""Count the memory of a pass of tensor operations, each before it runs."""

from __future__ import annotations

from semiparse.limits import Tally

_COPIES_SAVED = (0, 1, 4)
"""For each order of derivative: how often over torch holds what the forward pass has saved."""


class Meter:
    """Adds one pass to a tally. `order` is that of the derivatives that will be taken: 0, 1, or 2 for any more."""

    def __init__(self, tally: Tally, order: int):
        self.tally = tally
        self._copies = _COPIES_SAVED[order]
        self._most_passing = 0.0

    def step(self, saved: float, passing: float) -> None:
        """Raise `LimitError` unless a step has room.

        It saves some bytes for the backward pass, and needs others in `passing`. The backward pass comes by the largest
        step while all that was saved is still there, so the room for that step stays counted.
        """
        growth = max(0.0, passing - self._most_passing)
        self._most_passing += growth
        self.tally.hold(saved * self._copies + growth)
