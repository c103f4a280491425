"""How large a job may grow before it is refused."""

from __future__ import annotations

import math
from dataclasses import dataclass

from semiparse.errors import LimitError
from semiparse.memory import most_bytes

LONG_INPUT = 10_000
"""Past this many words, only a cost that is about linear can be paid."""
OUT_OF_MEMORY = "out of memory: the process has reached its limit; a lower --max-chart-mb refuses such input in time"
_SURELY_FITS = 2**27
_INSTANCES_A_STEP = 5000  # nearly all instances of a dense grammar are skipped, or done many at once


@dataclass(frozen=True)
class Limits:
    """How large a job may grow. Pass it as `limits=` to a reader, `Parser`, `LanguageModel` or `Program`."""

    max_length: int = 10_000_000
    """Words, or lattice states, on one tape."""
    max_rank: int = 1_000
    """Nonterminals on the right side of one rule."""
    max_nesting: int = 10_000
    """Depth of brackets in a file."""
    max_file_mb: int = 2_048
    """Size of a file that is read whole, or of one line of a stream, after decompression."""
    max_chart_mb: int = 8_192
    """Memory of one chart."""
    max_integer: int = 100_000
    """How far a spec's arithmetic may go beyond the largest integer in its facts and rules."""
    max_sample_size: int = 1_000_000
    """Inference steps in one sampled derivation."""
    max_steps: int = 2_000_000_000
    """Inference steps, as far as they can be foreseen, for more than `LONG_INPUT` words, or under latent states."""
    max_repeat: int = 100_000
    """A count of repetitions in a grammar for text or a schema, and the states of the automaton for one pattern."""
    max_feature_depth: int = 50
    """Features on the way into one feature structure."""
    max_categories: int = 200_000
    """Distinct feature structures that a grammar makes for one input, or for all inputs."""

    def check(self, field: str, amount: float, what: str) -> None:
        """Raise `LimitError` if `amount`, which measures `what`, is past the limit `field`."""
        if amount > getattr(self, field):
            raise self.error(field, f"{what} is {amount:,.0f}")

    def check_chart(self, size_in_bytes: float) -> None:
        """Raise `LimitError` if a chart of this size is past `max_chart_mb`."""
        self.check("max_chart_mb", size_in_bytes / 2**20, "the size of the chart in MB")
        if size_in_bytes > _SURELY_FITS and size_in_bytes > (most := most_bytes())[0]:
            size, room = size_in_bytes / 2**20, most[0] / 2**20
            raise LimitError(
                f"the chart needs {size:,.0f} MB, past the limit of {room:,.0f} MB that {most[1]} sets this process"
            )

    def check_dense(self, rules: int, length: int) -> None:
        """Raise `LimitError` for a sentence that would take hours, under a grammar that derives nearly every span."""
        if (
            steps := rules * math.comb(length + 1, 3) / _INSTANCES_A_STEP
        ) > self.max_steps and not self._accepts_any_cost:
            what = (
                f"one sentence of {length:,} words, perhaps a text without full stops, would take about "
                f"{steps:.0e} steps"
            )
            raise self.error("max_steps", what)

    @property
    def _accepts_any_cost(self) -> bool:
        return self.max_length != Limits.max_length and self.max_steps == Limits.max_steps

    def check_steps(self, steps: float, length: int) -> None:
        """Raise `LimitError` if a long input needs too many steps. To set `max_length` alone is to accept that."""
        if length > LONG_INPUT and steps > self.max_steps and not self._accepts_any_cost:
            what = f"the cost is not linear: {length:,} words would take about {steps:.0e} steps"
            raise LimitError(f"{self.error('max_steps', what)}, or set --max-length (max_length) to accept such inputs")

    def error(self, field: str, what: str) -> LimitError:
        """The error that says that `what` is past the limit `field`, and how to lift that."""
        flag = "" if field == "max_integer" else f"--{field.replace('_', '-')} or "  # no command has that one
        what += "" if what.endswith(" is") else ","
        return LimitError(f"{what} past the limit of {getattr(self, field):,}; lift it with {flag}Limits({field}=)")


DEFAULT_LIMITS = Limits()
