"""The one place that chooses a kernel.

Each back end has a function that returns its plan, or raises `Unsuitable` with the reason. They are tried from the
most special to the most general, and the join kernel takes whatever is left.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from semiparse import tuning
from semiparse.deduction.analysis.concatenation import concatenating, with_all_spans_declared, without_helpers
from semiparse.deduction.analysis.flat import flat_spec
from semiparse.deduction.analysis.folding import single_folds
from semiparse.deduction.analysis.positions import positions_of
from semiparse.deduction.analysis.rewriting import Rewriting
from semiparse.deduction.analysis.splitting import split_by_order, split_by_tags
from semiparse.deduction.analysis.suitability import Unsuitable, require
from semiparse.deduction.analysis.witnesses import with_sole_witnesses_marked
from semiparse.deduction.backends.dense.facts import NumberedFacts
from semiparse.deduction.backends.dense.plan import LoopPlan
from semiparse.deduction.backends.rewritten import through_view
from semiparse.deduction.backends.spans.plan import SpanPlan, plan_spans
from semiparse.deduction.backends.sweep.plan import SweepPlan, plan_sweep
from semiparse.deduction.chart import FactRows
from semiparse.deduction.language.spec import FIRST_NAME, Spec
from semiparse.deduction.problem import KernelName, KernelPlan, Problem, Refusal
from semiparse.errors import LimitError
from semiparse.limits import LONG_INPUT, Limits

_BYTES_A_CELL = 16
_Offer = tuple[Rewriting, SpanPlan | SweepPlan | LoopPlan]
_Loops = tuple[Rewriting, LoopPlan]


def plan(problem: Problem) -> KernelPlan:
    """Return the first kernel that takes the problem, with the reasons why those before it do not."""
    return _plan(problem) if problem.facts else _remembered_plan(problem)  # a cache would keep the facts alive


def _plan(problem: Problem) -> KernelPlan:
    as_written = Rewriting(problem.spec if problem.ordered else problem.spec.unordered)
    if not problem.compiled:
        return KernelPlan("interpreter", as_written, None, ())
    refusals, ruled_out = list[Refusal](), dict(problem.ruled_out)
    for kernel, offer in _candidates(problem):
        try:
            require(kernel not in ruled_out, ruled_out.get(kernel, ""))
            require(problem.ordered, "the input has cycles, so its positions have no order")
            rewriting, details = offer(problem)
        except Unsuitable as reason:
            refusals.append(Refusal(kernel, str(reason)))
        else:
            return KernelPlan(kernel, rewriting, details, tuple(refusals), _trial(problem, details))
    return KernelPlan("joins", as_written, None, tuple(refusals))


_remembered_plan = lru_cache(maxsize=256)(_plan)


def _candidates(problem: Problem) -> list[tuple[KernelName, Callable[[Problem], _Offer]]]:
    """Rules that predict leave most cells empty, so for them the sweep comes before the loops."""
    if _predicts(problem.spec):
        return [("spans", _spans), ("sweep", _sweep), ("loops", _loops)]
    return [("spans", _spans), ("loops", _loops), ("sweep", _sweep)]


def _predicts(spec: Spec) -> bool:
    """Return whether a rule has a derived item as a side condition, as Earley's rules have `wanted`."""
    return any(atom.relation in spec.derived for rule in spec.rules for atom in rule.needs)


def _spans(problem: Problem) -> _Offer:
    require(problem.reads != "columns", "the chart is read column by column")

    def offer(spec: Spec) -> _Offer:
        rewriting = concatenating(spec)
        details = plan_spans(declared := with_all_spans_declared(rewriting.spec))
        _check_input(problem, spec, rewriting, min(LONG_INPUT, problem.limits.max_length))
        return replace(rewriting, spec=declared), details

    try:
        return offer(problem.spec)
    except Unsuitable:
        if problem.reads == "goal":
            with suppress(Unsuitable):
                return offer(without_helpers(problem.spec))
        raise


def _sweep(problem: Problem) -> _Offer:
    require(problem.reads != "items", "every item is asked for, and a sweep skips those that have just one use")
    rewriting = concatenating(problem.spec)
    details = plan_sweep(rewriting.spec.for_goal)
    _check_input(problem, problem.spec, rewriting, problem.limits.max_length)
    return rewriting, details


def _check_input(problem: Problem, spec: Spec, rewriting: Rewriting, longest: int) -> None:
    """Raise `Unsuitable` unless the input is what the rewriting of `spec` assumes: spans, up to `longest`."""
    if not problem.facts:
        require(not rewriting.views and not rewriting.constants, "a position has an offset, or a symbol is a constant")
        return
    rows = problem.facts.rows
    require(not rows.keys() & problem.spec.derived, "a relation has both rules and facts")
    for name, positions in positions_of(spec).items():
        if positions and name in rows and name not in problem.spec.declarations:
            require(rows[name].args[:, list(positions)].max(initial=0) < FIRST_NAME, f"a position of {name} is a name")
    for name, args in _undeclared_inputs(problem.spec, rewriting, rows):
        declaration = rewriting.spec.declarations[name]
        ends = args[:, [place for span in declaration.spans for place in span[1:]]]
        ordered = all((args[:, a] + gap <= args[:, b]).all() for a, b, gap in declaration.ordering())
        require(ordered and ends.min(initial=0) >= 0, f"not all facts of {name} are spans that hold a word")
        require(
            ends.max(initial=0) <= min(longest, 2 * len(args)),
            f"the positions of {name} are too many, or too far apart",
        )


def _undeclared_inputs(
    spec: Spec, rewriting: Rewriting, rows: Mapping[str, FactRows]
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the facts of each input whose spans the user has not promised to be in order."""
    for name in rewriting.spec.declarations.keys() & rows.keys() - spec.declarations.keys():
        yield name, rows[name].args
    for view in (view for view in rewriting.views if view.head.relation in rows):
        yield view.body[0].relation, through_view(view, rows[view.head.relation].args)[1]


def _loops(problem: Problem) -> _Offer:
    if not problem.facts:
        raise Unsuitable("its arrays are sized by all facts, and these rules will serve many inputs")
    rows = problem.facts.rows

    def offer(rewriting: Rewriting) -> _Loops:
        own = {name: facts for name, facts in rows.items() if name in rewriting.spec.arities}
        try:
            loops = LoopPlan(NumberedFacts(flat_spec(rewriting.spec), own), problem.limits)
        except LimitError:
            raise Unsuitable("the unit rules of one cell would pass max_chart_mb") from None
        fits = loops.cells * _BYTES_A_CELL <= problem.limits.max_chart_mb * 2**20
        require(fits, f"arrays of {loops.cells:,} cells would pass max_chart_mb")
        return rewriting, loops

    by_tags = split_by_tags(with_sole_witnesses_marked(problem.spec, rows), frozenset(rows))
    try:
        rewriting, loops = offer(by_tags)
    except Unsuitable:
        with suppress(Unsuitable):
            return offer(split_by_order(by_tags, frozenset(rows)))
        raise
    return _with_best_folds(rewriting, loops, offer) if problem.reads == "goal" else (rewriting, loops)


def _with_best_folds(rewriting: Rewriting, loops: LoopPlan, offer: Callable[[Rewriting], _Loops]) -> _Loops:
    """Fold the dearest rule for as long as that pays, as it does where one sum would be repeated in many steps."""

    def cost(option: _Loops) -> float:
        return option[1].steps + tuning.STEPS_A_CELL * option[1].cells

    if loops.steps < tuning.STEPS_WORTH_FOLDING:
        return rewriting, loops
    options = []
    for spec in single_folds(loops.flat, max(loops.costs, key=loops.costs.__getitem__)):
        with suppress(Unsuitable):
            options.append(offer(replace(rewriting, spec=spec, is_folded=True)))
    if options and tuning.GAIN_OF_A_FOLD * cost(best := min(options, key=cost)) < cost((rewriting, loops)):
        return _with_best_folds(*best, offer)
    return rewriting, loops


def _trial(problem: Problem, details: object) -> Limits | None:
    """If the plan is for dear loops, return the limits within which the join kernel gets a small share of their
    cost."""
    if not isinstance(details, LoopPlan) or problem.mostly_live:
        return None
    steps = details.steps + tuning.STEPS_A_CELL * details.cells
    likely_sparse = details.unit_graphs or _predicts(problem.spec)
    if steps <= (tuning.CHEAP_GUARDED_STEPS if likely_sparse else tuning.CHEAP_DENSE_STEPS):
        return None
    megabytes = max(tuning.LEAST_TRIAL_MB, int(steps / tuning.STEPS_A_TRIAL_MEGABYTE))
    return replace(problem.limits, max_chart_mb=min(problem.limits.max_chart_mb, megabytes))
