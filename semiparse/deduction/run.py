"""One spec over one set of a user's facts: plan it, and fill a chart for each question that needs one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from semiparse import tuning
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.chart import Abandoned, FilledChart, WeightsFirst
from semiparse.deduction.choice import BackendChoice, estimate_work, exponents
from semiparse.deduction.engine import WholeInput, in_semiring
from semiparse.deduction.large_integers import if_it_ends
from semiparse.deduction.planner import plan
from semiparse.deduction.precision import Memo
from semiparse.deduction.problem import FactLayout, KernelPlan, Problem, Reads
from semiparse.deduction.solvers.tolerance import EXACT, Rounding
from semiparse.deduction.transitive import PATHS, all_paths, closing_of, dense_nodes
from semiparse.deduction.user_facts import CodedFacts
from semiparse.errors import CycleError, LimitError
from semiparse.limits import LONG_INPUT, Limits, Tally
from semiparse.semirings import Boolean, Log
from semiparse.semirings.base import Algebra
from semiparse.semirings.weights import LiftedWeights, Weights, ones
from semiparse.semirings.working import Modular, Real


class Plans:
    """The plans for one spec over one set of facts, whatever their weights.

    `mostly_live` is the caller's word that the facts leave few cells empty.
    """

    def __init__(self, facts: CodedFacts, limits: Limits, mostly_live: bool = False):
        self.facts, self.limits = facts, limits
        self.problem = Problem(facts.spec, True, facts=FactLayout(facts.rows), mostly_live=mostly_live, limits=limits)
        self.is_sparse: bool | None = None
        """Whether the join kernel has finished its trial; None before that."""
        self._plans: dict[Problem, KernelPlan] = {}

    def of(self, problem: Problem) -> KernelPlan:
        """Return the plan for a variant of `self.problem`."""
        if problem not in self._plans:
            for_goal = self._plans.get(replace(problem, reads="goal"))
            self._plans[problem] = for_goal if for_goal and for_goal.serves_all_questions else plan(problem)
        return self._plans[problem]

    @property
    def for_goal(self) -> KernelPlan:
        """The plan for the weight of the goal, or for all items if the spec has no goal."""
        return self.of(replace(self.problem, reads=self.reading("goal")))

    def reading(self, relation: str, derivations: bool = False) -> Reads:
        """Return what must be read of a chart to give the items of a relation, or their derivations."""
        if relation != "goal" or self.facts.spec.arities.get("goal") != 0:
            return "items"
        return "derivations" if derivations else "goal"

    def worth_compiling(self, choice: BackendChoice) -> bool:
        """Return whether to compile this job.

        A few facts may have very many rule instances, so "auto" estimates those before it settles for the interpreter.
        """
        rules = self.facts.spec.text
        if choice.compiled(self.facts.work, rules) or choice.backend != "auto":
            return choice.settled
        if isinstance(loops := self.for_goal.details, LoopPlan):
            # The loops factor a product, but the interpreter would list each of its instances.
            work = max(loops.steps, tuning.WORK_AN_INTERPRETED_STEP * loops.instances)
            return choice.compiled(max(0.0, work - self.facts.work), rules)
        values = {name: ones(Boolean, len(rows)) for name, rows in self.facts.rows.items()}
        trial = WholeInput(replace(self.problem, compiled=False), values, Boolean, EXACT, self.facts.compounds)
        small = replace(self.limits, max_chart_mb=min(self.limits.max_chart_mb, tuning.INTERPRETER_TRIAL_MB))
        try:
            with self.facts.blaming_non_integers():
                if_it_ends(self.facts.spec, self.facts.rows, small, trial.grounded)
        except LimitError:
            return choice.compiled(tuning.WORK_BEFORE_COMPILING, rules)
        return False


class Deduction:
    """Fills a chart in each semiring that is asked for, once. `weights` replaces those of some relations."""

    def __init__(
        self, plans: Plans, choice: BackendChoice, compiled: bool, weights: Mapping[str, Weights] | None = None
    ):
        self.plans, self.choice, self.compiled = plans, choice, compiled
        self.spec, self.facts, self.limits = plans.facts.spec, plans.facts, plans.limits
        self.weights = self.facts.weights | dict(weights or {})
        self._charts: Memo[tuple[object, ...], FilledChart] = Memo()
        self._closed: Memo[Algebra, FilledChart | None] = Memo()
        self._residues: dict[tuple[object, ...], FilledChart] = {}
        self._kept_residues = Tally(self.limits)

    def reweighted(self, weights: Mapping[str, Weights]) -> Deduction:
        """Return the same facts, with other weights for some relations."""
        return Deduction(self.plans, self.choice, self.compiled, weights)

    def chart(self, semiring: Algebra, reads: Reads = "items") -> FilledChart:
        """Return a chart in `semiring` of which `reads` can be read. Questions with the same plan share one."""
        problem = in_semiring(replace(self.plans.problem, compiled=self.compiled, reads=reads), semiring)
        if closed := self._closed.get(semiring, partial(self._with_closed_paths, problem, semiring)):
            return WeightsFirst(closed, partial(self._planned_chart, problem, semiring), self.spec.derived)
        return self._planned_chart(problem, semiring)

    def _planned_chart(self, problem: Problem, semiring: Algebra) -> FilledChart:
        planned = self.plans.of(problem)
        # The span kernel keeps all items unless the rules were unfolded, which gives another plan.
        key = (semiring, planned.kernel, planned.details if planned.kernel == "spans" else planned.rewriting.is_folded)
        if isinstance(semiring, Modular):
            return self._modular_chart(key, problem, semiring)
        return self._charts.get(key, partial(self._fill, problem, semiring))

    def _modular_chart(self, key: tuple[object, ...], problem: Problem, semiring: Modular) -> FilledChart:
        """Return a chart modulo one prime. A count may take thousands, so they are kept only while there is room."""
        if key in self._residues:
            return self._residues[key]
        chart = self._fill(problem, semiring)
        if problem.reads != "goal" and self._kept_residues.fits(2 * chart.size_in_bytes):  # the next needs room too
            self._kept_residues.hold(chart.size_in_bytes)
            self._residues[key] = chart
        return chart

    def _input(self, problem: Problem, semiring: Algebra) -> WholeInput:
        values = {name: self.weights[name].values(semiring) for name in self.facts.rows}
        rounding = Rounding(precision=max((weights.precision for weights in self.weights.values()), default=0.0))
        lifted = any(isinstance(weights, LiftedWeights) for weights in self.weights.values())
        return WholeInput(problem, values, semiring, rounding, self.facts.compounds, may_be_infinite=lifted)

    def _with_closed_paths(self, problem: Problem, semiring: Algebra) -> FilledChart | None:
        """Return a chart of the items' weights, if the spec has a transitive closure that is best taken as a matrix."""
        is_plain = problem.compiled and isinstance(semiring, type) and issubclass(semiring, Real | Log)
        closing, rows = closing_of(self.spec, semiring.idempotent) if is_plain else None, self.facts.rows
        if not closing or rows.keys() & self.spec.derived or (nodes := dense_nodes(closing, rows, self.limits)) is None:
            return None
        whole = self._input(problem, semiring)
        paths, weights = all_paths(nodes, rows[closing.edges], whole.values[closing.edges], semiring, whole.rounding)
        rows = {name: facts for name, facts in (rows | {PATHS: paths}).items() if name in closing.spec.arities}
        problem = replace(problem, spec=closing.spec, facts=FactLayout(rows), reads="items", mostly_live=True)
        values = {name: weights if name == PATHS else whole.values[name] for name in rows}
        rest = WholeInput(problem, values, semiring, whole.rounding, whole.compounds, may_be_infinite=True)
        with suppress(CycleError, Unsuitable, Abandoned):
            return rest.filled(plan(problem))
        return None

    def _fill(self, problem: Problem, semiring: Algebra) -> FilledChart:
        whole = self._input(problem, semiring)
        while True:
            planned = self.plans.of(problem)
            self._check_length(planned)
            if planned.trial and self.plans.is_sparse is not False and (chart := self._trial(whole, planned.trial)):
                return chart
            try:
                chart = whole.filled(planned) if planned.details else self._grounded(whole)
            except (CycleError, Unsuitable, Abandoned) as reason:
                if planned.details is None:
                    raise
                problem = problem.without(planned.kernel, str(reason))
                if planned.kernel != "sweep":  # the chart is kept for all questions that had this plan
                    problem = replace(problem, reads="items")
            else:
                self.choice.note(planned, chart)
                return chart

    def _grounded(self, whole: WholeInput) -> FilledChart:
        """Return a chart that lists its instances."""
        with self.facts.blaming_non_integers():
            return if_it_ends(self.spec, self.facts.rows, self.limits, whole.grounded, self._has_bounded_loops)

    def _has_bounded_loops(self) -> bool:
        return isinstance(self.plans.for_goal.details, LoopPlan)

    def _trial(self, whole: WholeInput, limits: Limits) -> FilledChart | None:
        """Return the chart of the join kernel if it keeps within `limits`, and remember whether it did."""
        try:
            chart = whole.grounded(self.limits if self.plans.is_sparse else limits)
        except LimitError:
            self.plans.is_sparse = False
            return None
        self.plans.is_sparse = True
        return chart

    def _check_length(self, planned: KernelPlan) -> None:
        ends = self.spec.tape_ends(self.facts.rows)
        self.limits.check("max_length", max(ends), "the last position of a span")
        if max(ends) > LONG_INPUT and planned.kernel != "sweep":
            sizes = defaultdict(lambda: 1, {name: len(rows) for name, rows in self.facts.rows.items()})
            self.limits.check_steps(estimate_work(exponents(self.spec), sizes, ends), max(ends))
