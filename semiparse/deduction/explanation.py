"""A plan in words, and its generated source, for a user who wants to know how a spec runs and why."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

from semiparse.deduction.backends.dense.arithmetic import arithmetic_for
from semiparse.deduction.backends.dense.description import described
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.backends.dense.source import inside_source
from semiparse.deduction.backends.ground.joins import join_source
from semiparse.deduction.backends.spans.plan import SpanPlan
from semiparse.deduction.backends.spans.source import span_source
from semiparse.deduction.backends.sweep.plan import SweepPlan
from semiparse.deduction.backends.sweep.source import sweep_source
from semiparse.deduction.language.join_plans import plan_joins
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.precision import working_semiring
from semiparse.deduction.problem import KernelPlan
from semiparse.semirings import Probability
from semiparse.semirings.base import Algebra


@dataclass(frozen=True)
class Plan:
    """How a program would run over some facts, if it is compiled. Print it to see where the time goes."""

    kernel: str
    """The kernel that weighs the goal: "spans", "sweep", "loops" or "joins"."""
    text: str
    source: str
    """The Python that is compiled, for sums of weights."""
    refusals: dict[str, str] = field(default_factory=dict, compare=False)
    """For each kernel that would have been preferred, why it does not take these rules and facts."""

    def __str__(self) -> str:
        return self.text


def explained(plan: KernelPlan) -> Plan:
    """Return a plan as the user sees it."""
    details, spec, refusals = plan.details, plan.rewriting.spec, dict[str, str](plan.refusals)
    if isinstance(details, SpanPlan):
        names = ", ".join(spec.declarations)
        lines = [f"The span kernel: the rules concatenate spans ({names}), so it walks the live symbols of each cell."]
    elif isinstance(details, SweepPlan):
        lines = [
            "The sweep kernel: no item ends before its antecedents, so it stores those that it derives, by their ends."
        ]
    elif isinstance(details, LoopPlan):
        lines = list(described(details))
        lines += ["That is much, so the join kernel is tried first, in case few items are live."] * bool(plan.trial)
    else:
        lines = [f"The join kernel, which stores each instance of a rule. There are no loops, as {refusals['loops']}."]
        lines += _described_joins(spec, frozenset())
    others = (kernel for kernel in refusals if kernel != "loops" or details)
    lines += [f"Not the {kernel} kernel, as {refusals[kernel]}." for kernel in others]
    return Plan(plan.kernel, "\n".join(lines), source_of(plan, Probability), refusals)


def source_of(plan: KernelPlan, semiring: Algebra, static: frozenset[str] = frozenset()) -> str:
    """Return the Python that is compiled for a plan. `static` names the relations that are known before the input."""
    working = working_semiring(semiring)
    if isinstance(plan.details, SpanPlan):
        return span_source(plan.details, working)
    if isinstance(plan.details, SweepPlan):
        return sweep_source(plan.details, working)
    if isinstance(plan.details, LoopPlan):
        return inside_source(plan.details, arithmetic_for(working)).text
    lines = ["The kernel below executes these join plans.", *_described_joins(plan.rewriting.spec, static)]
    return "\n".join([*(f"# {line}" for line in lines), join_source()])


def _described_joins(spec: Spec, static: frozenset[str]) -> Iterator[str]:
    """Yield each rule, and how its instances are found from each item that may arrive last."""
    for rule, joins in groupby(plan_joins(spec.with_one_witness, static), lambda join: join.rule):
        yield rule.text
        for join in joins:
            keys = [(step.relation, ", ".join(str(n + 1) for n in step.index_key[1])) for step in join.steps[1:]]
            lookups = (f"{name} by argument {key}" if key else f"every {name}" for name, key in keys)
            yield f"    on a new {', then '.join([join.steps[0].relation, *lookups])}"
