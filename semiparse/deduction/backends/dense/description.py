"""A `LoopPlan` in words, for a user who wants to know why a spec is slow."""

from __future__ import annotations

from semiparse.deduction.analysis.flat import FlatRule
from semiparse.deduction.analysis.order import Loop, Stage
from semiparse.deduction.analysis.units import Closure
from semiparse.deduction.backends.dense.nests import Nest, OverFacts, OverRange, Solve
from semiparse.deduction.backends.dense.plan import LoopPlan, Statement
from semiparse.deduction.compiler.writing import Lines, nested


def described(plan: LoopPlan) -> Lines:
    """The arrays, and the loops with the cost of each rule."""
    yield f"The loop kernel, in about {plan.steps:.0e} steps."
    for name, box in plan.boxes.items():
        if box.axes:
            yield f"{name} is an array of {' x '.join(f'{size:,}' for size in box.shape)}."
    for stage in plan.stages:
        yield from _stage(plan, stage, [])


def _stage(plan: LoopPlan, stage: Stage, loops: list[Loop]) -> Lines:
    if isinstance(stage, FlatRule):
        statement = plan.inside(stage, loops)
        cost = f"{plan.costs[stage]:.0e} steps{_nest(statement, statement.nest)}"
        yield from nested(stage.rule.text, [cost])
        return
    if isinstance(stage, Closure):
        for rule in stage.rules:
            yield from nested(
                rule.rule.text, [f"{plan.costs[rule]:.0e} steps; its cycles are summed ahead of the input"]
            )
        return
    arguments = ", ".join(f"argument {column + 1} of {name}" for name, column in stage.columns.items())
    body = [line for inner in stage.body for line in _stage(plan, inner, [*loops, stage])]
    yield from nested(f"For {arguments}, {'rising' if stage.rising else 'falling'}:", body)


def _nest(statement: Statement, nest: Nest) -> str:
    text = ""
    if isinstance(nest.opener, OverRange):
        name = nest.opener.variable
        text = f"; for each {name if name.isidentifier() else 'value of an argument'}"
    elif isinstance(nest.opener, OverFacts):
        text = f"; for each matching {statement.parts[nest.opener.part].atom.relation}"
    for inner in nest.sums:
        loops = _nest(statement, inner)
        text += loops if isinstance(inner.opener, Solve) else f"; a sum ({loops.removeprefix('; ')})"
    return text + (_nest(statement, nest.rest) if nest.rest else "")
