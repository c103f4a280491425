"""A schedule in words."""

from __future__ import annotations

from collections.abc import Iterator

from semiparse.deduction.analysis.clocks import Clock
from semiparse.deduction.backends.batched.recipes import RESULT
from semiparse.deduction.backends.batched.schedule import Step
from semiparse.deduction.backends.batched.sizes import Sizes
from semiparse.deduction.backends.dense.printer import term_text
from semiparse.deduction.language.spec import Atom, Term


def described(sizes: Sizes) -> Iterator[str]:
    """Yield the steps of each stage."""
    for stage in sizes.schedule.stages:
        steps = [
            step for name, steps in stage.steps.items() for step in steps if step in sizes.steps and name != RESULT
        ]
        if steps and any(clock != Clock((0,) * len(clock.coefficients)) for clock in stage.clocks.values()):
            yield f"For each of {len(sizes.all_ticks(stage))} ticks:"
            yield from (f"    at {_tick(step)}: {_text(step)}" for step in steps)
        else:
            yield from map(_text, steps)


def _tick(step: Step) -> str:
    tick = step.tick
    for name, value in step.rule.constants.items():
        tick = tick.replacing(name, Term(constant=value))
    return term_text(tick)


def _text(step: Step) -> str:
    def shown(atom: Atom) -> str:
        name = f"[{atom.relation}]" if " " in atom.relation else atom.relation
        return f"{name}({', '.join(map(term_text, atom.args))})" if atom.args else name

    return f"{shown(step.rule.rule.head)} += {' * '.join(map(shown, step.rule.rule.body))}."
