"""What the planner is asked, and what it answers. Neither holds a weight."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from semiparse.deduction.analysis.rewriting import Rewriting
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.backends.spans.plan import SpanPlan
from semiparse.deduction.backends.sweep.plan import SweepPlan
from semiparse.deduction.chart import FactRows
from semiparse.deduction.language.spec import Spec
from semiparse.limits import DEFAULT_LIMITS, Limits

KernelName = Literal["spans", "sweep", "loops", "joins", "interpreter"]
Reads = Literal["items", "derivations", "goal", "columns"]
"""What the caller will read of the chart.

- "items": any item.
- "derivations": the derivations of `goal`, in the rules as they are written.
- "goal": only the weight of `goal` and its gradient in the facts, so the rules may be unfolded.
- "columns": the goal's packed forest, or after each word the items that end there.
"""


class Refusal(NamedTuple):
    """A kernel that does not run a problem, and why."""

    kernel: KernelName
    reason: str


@dataclass(frozen=True, eq=False)
class FactLayout:
    """The arguments of all facts, by relation, without their weights."""

    rows: Mapping[str, FactRows]


@dataclass(frozen=True)
class Problem:
    """All that the choice of a kernel depends on."""

    spec: Spec
    compiled: bool
    """Whether kernels are wanted, and can take the semiring. If not, the interpreter runs."""
    reads: Reads = "items"
    facts: FactLayout | None = None
    """None if one grammar will serve many inputs, or if the words arrive one by one."""
    ordered: bool = True
    """Whether every word of the input leads to a later position, as it does unless the input is a cyclic automaton."""
    mostly_live: bool = False
    """Whether the facts are known to leave few cells empty, so that no sparse kernel need be tried first."""
    limits: Limits = DEFAULT_LIMITS
    ruled_out: tuple[Refusal, ...] = ()
    """The kernels that were planned before, and failed on the weights or on the input."""

    def without(self, kernel: KernelName, reason: str) -> Problem:
        """Return the same problem, with one more kernel ruled out."""
        return replace(self, ruled_out=(*self.ruled_out, Refusal(kernel, reason)))


@dataclass(frozen=True)
class KernelPlan:
    """The kernel that runs a problem."""

    kernel: KernelName
    rewriting: Rewriting
    """The rules that it runs, and how their items stand for those of the problem's spec."""
    details: SpanPlan | SweepPlan | LoopPlan | None
    refusals: tuple[Refusal, ...]
    """The kernels that would have been preferred."""
    trial: Limits | None = None
    """If the loops are dear: the limits within which the join kernel is to be tried first."""

    @property
    def serves_all_questions(self) -> bool:
        """Whether its chart has every item and derivation of the rules as they were written."""
        return self.kernel in ("loops", "joins") and not self.rewriting.is_folded
