"""Choose the machinery for a user's spec by its rules and its facts, and say why."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

from semiparse.deduction.backends.dense.arithmetic import arithmetic_for
from semiparse.deduction.backends.dense.description import described
from semiparse.deduction.backends.dense.facts import NumberedFacts
from semiparse.deduction.analysis.flat import flat_spec
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.backends.dense.source import inside_source
from semiparse.deduction.backends.spans.plan import plan_spans
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.engine import described_joins, generated_source
from semiparse.deduction.language.spec import FIRST_NAME, Declaration, Span, Spec
from semiparse.deduction.user_facts import CodedFacts
from semiparse.limits import LONG_INPUT, Limits
from semiparse.semirings.working import Real

_BYTES_A_CELL = 16
# Dense loops that are dearer than this are tried only after the join kernel, which gets a small share of their cost.
_CHEAP_STEPS, _STEPS_A_CELL, _STEPS_A_MEGABYTE = 2e9, 50, 5e7


@dataclass(frozen=True)
class Plan:
    """How a program would run over some facts, if it is compiled. Print it to see where the time goes."""

    kernel: str
    """"loops", "spans" or "joins"."""
    text: str
    source: str
    """The Python that Numba compiles, for sums of weights."""

    def __str__(self) -> str:
        return self.text


class Route:
    """The kernels that can run a spec over its facts. They are tried in the order spans, loops, joins."""

    def __init__(self, facts: CodedFacts, limits: Limits):
        self.facts, self.spec, self.limits = facts, facts.spec, limits
        self.why_no_loops = ""
        self.sparse: bool | None = None
        """Whether the join kernel has finished its trial; None before that."""

    @cached_property
    def spanned(self) -> Spec | None:
        """The spec with declarations under which the span kernel takes it, if there are any."""
        if self.facts.rows.keys() & self.spec.derived or self.spec.functors:
            return None
        if self.spec.declarations:
            return self.spec if plan_spans(self.spec) else None
        spec = _with_likely_spans(self.spec)
        if not spec or not plan_spans(spec):
            return None
        for name in spec.declarations.keys() & self.facts.rows.keys():
            args, declaration = self.facts.rows[name].args, spec.declarations[name]
            positions = args[:, [place for span in declaration.spans for place in span[1:]]]
            ordered = all((args[:, a] + gap <= args[:, b]).all() for a, b, gap in declaration.ordering())
            longest = min(LONG_INPUT, self.limits.max_length, 2 * len(args))
            if not (ordered and positions.min(initial=0) >= 0 and positions.max(initial=0) <= longest < FIRST_NAME):
                return None
        return spec

    @cached_property
    def loops(self) -> LoopPlan | None:
        """The plan for the loop kernel, if it takes the spec."""
        try:
            plan = LoopPlan(NumberedFacts(flat_spec(self.spec), self.facts.rows))
            if plan.cells * _BYTES_A_CELL > self.limits.max_chart_mb * 2**20:
                raise Unsuitable(f"arrays of {plan.cells:,} cells would pass max_chart_mb")
        except Unsuitable as reason:
            self.why_no_loops = str(reason)
            return None
        return plan

    @property
    def trial(self) -> Limits | None:
        """If dense loops would be dear: the limits within which the join kernel is to be tried first."""
        steps = self.loops.steps + _STEPS_A_CELL * self.loops.cells if self.loops else 0
        megabytes = min(self.limits.max_chart_mb, int(steps / _STEPS_A_MEGABYTE))
        return replace(self.limits, max_chart_mb=megabytes) if steps > _CHEAP_STEPS else None

    def plan(self) -> Plan:
        """The choice, in words."""
        if self.spanned:
            names = ", ".join(self.spanned.declarations)
            text = f"The span kernel: the rules concatenate spans ({names}), so it walks the live symbols of each cell."
            return Plan("spans", text, generated_source(self.spanned, Real, frozenset()))
        if self.loops:
            lines = list(described(self.loops))
            lines += ["That is much, so the join kernel is tried first, in case few items are live."] * bool(self.trial)
            return Plan("loops", "\n".join(lines), inside_source(self.loops, arithmetic_for(Real)).text)
        head = f"The join kernel, which stores each instance of a rule. There are no loops, as {self.why_no_loops}."
        text = "\n".join([head, *described_joins(self.spec, frozenset())])
        return Plan("joins", text, generated_source(self.spec.unordered, Real, frozenset()))


@lru_cache(maxsize=256)
def _with_likely_spans(spec: Spec) -> Spec | None:
    """Declare as spans the arguments of each sort of which a derived relation has two or more, from left to right."""
    sort = flat_spec(spec).sort
    sorts = {name: [sort((name, column)) for column in range(arity)] for name, arity in spec.arities.items()}
    tapes = list(dict.fromkeys(s for name in sorted(spec.derived) for s in sorts[name] if sorts[name].count(s) > 1))

    def spans(name: str) -> Iterator[Span]:
        for tape, wanted in enumerate(tapes):
            columns = [column for column, found in enumerate(sorts[name]) if found == wanted]
            yield from (Span(tape, *pair) for pair in list(pairwise(columns))[::2])

    def variables(name: str) -> tuple[str, ...]:
        """As a rule has them, so that the generated source speaks of the user's own."""
        atoms = (atom for rule in spec.rules for atom in (rule.head, *rule.body) if atom.relation == name)
        written = (tuple(term.variable or "" for term in atom.args) for atom in atoms)
        numbered = tuple(f"P{column}" for column in range(spec.arities[name]))
        return next((names for names in written if len({*names} - {""}) == len(names)), numbered)

    declarations = {name: Declaration(variables(name), found) for name in spec.arities if (found := tuple(spans(name)))}
    return replace(spec, declarations=declarations) if declarations else None
