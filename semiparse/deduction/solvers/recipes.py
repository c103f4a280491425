"""Close a cycle whose weights differ from cell to cell, as they do where each span has a score.

Which sums and products Gaussian elimination takes depends on the rules alone. So it is run once on *registers*, which
stand for values that are not known yet, and its steps are written down. A kernel then repeats them in each cell.
"""

from __future__ import annotations

import numpy as np

from semiparse.semirings.base import Algebra, Semiring, Value, array_of, zeros

PLUS, TIMES, STAR = range(3)
_ALMOST_ONE = 1 - 2.0**-45


class Recipe(Semiring):
    """A semiring whose values are the numbers of registers, and whose operations only record what is to be done.

    The first `inputs` registers are for the caller to fill. Register 0 always holds zero.
    """

    zero = 0

    def __init__(self, semiring: Algebra, inputs: int):
        self.semiring, self.size = semiring, inputs
        self._constants: dict[int, Value] = {}
        self._steps: list[tuple[int, int, int, int]] = []
        self.one = self.constant(semiring.one)

    def constant(self, value: Value) -> int:
        """Return a new register that holds `value`."""
        self._constants[self.size] = value
        self.size += 1
        return self.size - 1

    def _record(self, operation: int, left: int, right: int) -> int:
        self._steps.append((operation, self.size, left, right))
        self.size += 1
        return self.size - 1

    def plus(self, a: int, b: int) -> int:  # type: ignore[override]
        return self._record(PLUS, a, b)

    def times(self, a: int, b: int) -> int:  # type: ignore[override]
        return b if a == self.one else a if b == self.one else self._record(TIMES, a, b)

    def star(self, a: int) -> int:  # type: ignore[override]
        """Record the sum over all turns of a loop. The step's second operand is its result if that sum diverges."""
        semiring = self.semiring
        if semiring.idempotent:  # a loop that only rounding has lifted above 1 is no gain
            a = self.times(a, self.constant(semiring.from_weight(_ALMOST_ONE)))
        return self._record(STAR, a, self.constant(semiring.star(semiring.from_weight(2.0))))

    def steps(self) -> np.ndarray:
        """Return a row for each step: its operation, the register of its result, and those of its two operands."""
        return np.array(self._steps, np.uint32).reshape(-1, 4)

    def registers(self) -> np.ndarray:
        """Return the registers as they are before the first step."""
        values = zeros(self.semiring, self.size)
        values[list(self._constants)] = array_of(self.semiring, self._constants.values())
        return values
