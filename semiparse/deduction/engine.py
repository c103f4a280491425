"""Bind a plan to the weights of its facts, in one semiring, and make charts.

A plan can still fail here, as when a semiring cannot sum a cycle ahead of the input. The kernel is then ruled out with
that reason, and the planner is asked again.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from semiparse.deduction.analysis.rewriting import Rewriting
from semiparse.deduction.analysis.suitability import Unsuitable, require
from semiparse.deduction.backends.dense.chart import LoopChart
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.backends.ground.chart import GroundedChart, Grounder
from semiparse.deduction.backends.ground.interpreter import Interpreter
from semiparse.deduction.backends.ground.joins import JoinGrounder
from semiparse.deduction.backends.rewritten import RewrittenChart, RewrittenFacts
from semiparse.deduction.backends.spans.chart import SpanChart, SpanProgram
from semiparse.deduction.backends.spans.plan import SpanPlan
from semiparse.deduction.backends.spans.tables import SpanTables
from semiparse.deduction.backends.sweep.chart import SweepChart, SweepProgram, Watch
from semiparse.deduction.backends.sweep.plan import SweepPlan
from semiparse.deduction.chart import FactRows, Facts, FilledChart, LayeredChart, Table, WeightsFirst
from semiparse.deduction.choice import BackendChoice  # noqa: F401  (older pickles look for it here)
from semiparse.deduction.compiler.operations import compilable
from semiparse.deduction.compounds import Compounds
from semiparse.deduction.planner import plan as plan_for
from semiparse.deduction.problem import KernelPlan, Problem
from semiparse.deduction.solvers.tolerance import EXACT, Rounding
from semiparse.errors import CycleError, InputError
from semiparse.limits import Limits
from semiparse.semirings.base import Algebra, Value, are_zero, zeros
from semiparse.semirings.working import is_real


def in_semiring(problem: Problem, semiring: Algebra) -> Problem:
    """Return the problem as it stands for one semiring, which may not be one that compiles."""
    return replace(problem, compiled=False) if problem.compiled and not compilable(semiring) else problem


def grounder_for(problem: Problem, tables: Facts) -> Grounder:
    """Return what lists the rule instances of a problem: the join kernel, or the interpreter."""
    spec = (problem.spec if problem.ordered else problem.spec.unordered).with_one_witness
    return (JoinGrounder if problem.compiled else Interpreter)(spec, tables, problem.limits)


def _program(
    plan: KernelPlan, tables: Facts, symbols: int, semiring: Algebra, rounding: Rounding
) -> SpanProgram | SweepProgram | None:
    """Arrange the tables for the plan's kernel. Raises `CycleError` or `Unsuitable` if it cannot take them."""
    if isinstance(plan.details, SpanPlan):
        return SpanProgram(plan.rewriting.spec, SpanTables(plan.details, tables, semiring, rounding))
    if isinstance(plan.details, SweepPlan):
        return SweepProgram(plan.details, tables, symbols, semiring, rounding)
    return None


class Engine:
    """A problem with the tables that all its inputs share. It makes a chart for each input.

    All symbols, in the tables and in the input, are integers below `symbols`.
    """

    def __init__(
        self, problem: Problem, tables: Facts, semiring: Algebra, *, symbols: int = 0, rounding: Rounding = EXACT
    ):
        self.problem, self.tables, self.semiring, self.rounding = (
            in_semiring(problem, semiring),
            tables,
            semiring,
            rounding,
        )
        self.compiled, self.limits = self.problem.compiled, problem.limits
        while True:
            self.plan = plan_for(self.problem)
            try:
                self.program = _program(self.plan, tables, symbols, semiring, rounding)
                break
            except (CycleError, Unsuitable) as reason:
                self.problem = self.problem.without(self.plan.kernel, str(reason))

    def use_beam(self, priors: np.ndarray, share: Value) -> None:
        """Prune each cell, as `SpanProgram.use_beam` says."""
        if not isinstance(self.program, SpanProgram):
            raise InputError("a beam needs the compiled span kernel, which cannot take this grammar and input")
        self.program.use_beam(priors, share)

    def chart(self, lengths: Sequence[int], watch: Watch | None = None) -> LayeredChart:
        """Return an empty chart. `lengths`, the words expected on each tape, only saves it from growing."""
        if isinstance(self.program, SweepProgram):
            return SweepChart(self.program, lengths, self.limits, watch)
        return SpanChart(self.program, lengths, self.limits) if self.program else self.grounded_chart()

    def grounded_chart(self, compounds: Compounds | None = None) -> GroundedChart:
        """Return an empty chart on the interpreter or the join kernel, which take any spec."""
        static, pushed = self._split_tables
        chart = GroundedChart(
            self.plan.rewriting.spec.with_one_witness,
            self._grounder.fork(),
            static,
            self.semiring,
            compiled=self.compiled,
            limits=self.limits,
            rounding=self.rounding,
            compounds=compounds or Compounds(self.limits),
        )
        if pushed:
            chart.push(pushed)
        return chart

    @cached_property
    def _split_tables(self) -> tuple[Facts, Facts]:
        """A static table sets off no rule. So a rule that reads only tables needs one of them to be pushed."""
        alone = [rule for rule in self.problem.spec.rules if all(a.relation in self.tables for a in rule.antecedents)]
        pushed = {name: self.tables[name] for rule in alone for name in [rule.antecedents[0].relation]}
        return {name: table for name, table in self.tables.items() if name not in pushed}, pushed

    @cached_property
    def _grounder(self) -> Grounder:
        return grounder_for(self.problem, self._split_tables[0])


class WholeInput:
    """Fills charts for a problem whose facts are all known. `values` has their weights, in the order of their rows."""

    def __init__(
        self,
        problem: Problem,
        values: Mapping[str, np.ndarray],
        semiring: Algebra,
        rounding: Rounding,
        compounds: Compounds,
        may_be_infinite: bool = False,
    ):
        self.may_be_infinite = may_be_infinite
        assert problem.facts
        self.problem, self.rows, self.values = problem, problem.facts.rows, values
        self.semiring, self.rounding, self.compounds = semiring, rounding, compounds

    def grounded(self, limits: Limits) -> GroundedChart:
        """Fill a chart on the join kernel, or on the interpreter if the problem is not compiled."""
        spec, problem = self.problem.spec.with_one_witness, replace(self.problem, limits=limits)
        options = {
            "compiled": problem.compiled,
            "limits": limits,
            "rounding": self.rounding,
            "compounds": self.compounds,
        }
        chart = GroundedChart(spec, grounder_for(problem, {}), {}, self.semiring, **options)  # type: ignore[arg-type]
        chart.push(self._given)
        return chart

    def filled(self, plan: KernelPlan) -> FilledChart:
        """Fill a chart as planned. Raises `CycleError`, `Unsuitable` or `Abandoned` if the kernel cannot."""
        if plan.details is None:
            return self.grounded(self.problem.limits)
        if isinstance(plan.details, LoopPlan):
            fill = partial(
                LoopChart,
                rows=self.rows,
                weights=self.values,
                semiring=self.semiring,
                limits=self.problem.limits,
                rounding=self.rounding,
                may_be_infinite=self.may_be_infinite,
            )
            # Sums keep all layers: their gradient reads them, and so does the check that no float left its range.
            is_brief = self.problem.reads == "goal" and self.semiring.idempotent and not is_real(self.semiring)
            in_rings = plan.details.in_rings() if is_brief else None
            chart = (
                WeightsFirst(fill(in_rings), partial(fill, plan.details), {"goal"}) if in_rings else fill(plan.details)
            )
            return self._in_the_users_terms(chart, plan.rewriting)
        return self._on_a_tape(plan, plan.details)

    def _in_the_users_terms(self, chart: FilledChart, rewriting: Rewriting) -> FilledChart:
        """Return a chart of the loops that also answers for the relations which the rewriting has split or dropped."""
        lost = self.problem.spec.arities.keys() - rewriting.spec.arities.keys()
        if not lost and not rewriting.views:
            return chart
        given = self._tables(lost & self.rows.keys())
        return RewrittenChart(chart, RewrittenFacts(rewriting, {}), given, self.semiring, self.compounds)

    @cached_property
    def _given(self) -> dict[str, Table]:
        return self._tables(self.rows)

    def _tables(self, relations: Collection[str]) -> dict[str, Table]:
        """Return some relations' facts as rows, which for an array take more room than its weights do."""
        cells = sum(len(self.rows[name]) * len(self.rows[name].shape or ()) for name in relations)
        self.problem.limits.check_chart(cells * np.dtype(np.int64).itemsize)
        return {name: Table(self.rows[name].args, self.values[name]) for name in relations}

    def _on_a_tape(self, plan: KernelPlan, details: SpanPlan | SweepPlan) -> FilledChart:
        """Fill a span or a sweep chart: the tables go to the kernel beforehand, and the input is pushed."""
        spec, semiring = plan.rewriting.spec, self.semiring
        symbols = details.symbol_arguments() if isinstance(details, SweepPlan) else None
        facts = RewrittenFacts(plan.rewriting, {name: rows.args for name, rows in self.rows.items()}, symbols)
        tables = {
            name: Table(np.zeros((0, spec.arities[name]), np.int64), zeros(semiring, 0))
            for name in spec.arities
            if name not in spec.derived
        }
        tables |= facts.tables(self.values, semiring)
        static = details.tables if isinstance(details, SpanPlan) else tables.keys() - spec.declarations.keys()
        pushed = {name: table for name, table in tables.items() if name not in static}
        if isinstance(details, SweepPlan):
            require(
                not any(are_zero(semiring, values).any() for _, values in pushed.values()),
                "a fact of the input is zero",
            )
        ends = spec.tape_ends({name: FactRows(table.args) for name, table in pushed.items()})
        program = _program(
            plan,
            {name: tables[name] for name in tables if name in static},
            len(facts.codes) + 1,
            semiring,
            self.rounding,
        )
        chart: LayeredChart = (
            SweepChart(program, ends, self.problem.limits)
            if isinstance(program, SweepProgram)
            else SpanChart(cast(SpanProgram, program), ends, self.problem.limits)
        )
        chart.push(pushed, ends)
        return RewrittenChart(chart, facts, self._given, semiring, self.compounds)
