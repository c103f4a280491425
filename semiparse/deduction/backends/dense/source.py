"""Write the loops of a `LoopPlan` as Python. Bounds and arrays are fields of `c`, so the text serves many inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import NamedTuple

from semiparse.deduction.backends.dense.arithmetic import SETTLE, Arithmetic, Wide
from semiparse.deduction.backends.dense.fields import Fields
from semiparse.deduction.analysis.flat import FlatRule
from semiparse.deduction.analysis.order import Loop, Stage
from semiparse.deduction.backends.dense.plan import LoopPlan, Statement, step_variable, wanted_variable
from semiparse.deduction.backends.dense.statements import StatementWriter, tightest
from semiparse.deduction.compiler.kernels import preamble
from semiparse.deduction.compiler.writing import Lines, nested


class Source(NamedTuple):
    """The text of a function `run(c, stage, first, last)`, and the fields that `c` must have."""

    text: str
    fields: dict[str, object]
    """Integers, arrays of integers, `Values`, and the names of the arrays "one", "found", "weights" and "wanted"."""
    statements: list[Statement]


def inside_source(plan: LoopPlan, arithmetic: Arithmetic) -> Source:
    """Each stage runs its outer loop from `first` to `last`, which counts downwards where the loop does."""
    writer = _Writer(plan, arithmetic)
    return writer.source(writer.stage(stage, [], lambda *at: [plan.inside(*at)], False) for stage in plan.stages)


def outside_source(plan: LoopPlan, arithmetic: Arithmetic) -> Source:
    """The same stages, each backwards, for the outside weights of the derived items."""

    def statements(rule: FlatRule, loops: Sequence[Loop]) -> list[Statement]:
        derived = [n for n in range(rule.weighted) if rule.antecedents[n].relation in plan.layouts]
        return [plan.outside(rule, position, loops) for position in derived]

    writer = _Writer(plan, arithmetic)
    return writer.source(writer.stage(stage, [], statements, True) for stage in plan.stages)


def gradient_source(plan: LoopPlan, arithmetic: Arithmetic, relation: str) -> Source:
    """One stage for the outside weights of some facts, once those of all items are known."""
    writer = _Writer(plan, arithmetic)
    uses = [(rule, n) for rule in plan.rule_zones for n in range(rule.weighted) if rule.antecedents[n][0] == relation]
    return writer.source([[line for rule, n in uses for line in writer.statement(plan.outside(rule, n, []))]])


def edges_source(plan: LoopPlan, arithmetic: Arithmetic) -> Source:
    """A stage for each derived relation, which lists the instances whose head is `wanted` and returns their number."""
    writer = _Writer(plan, arithmetic)

    def stage(relation: str) -> Lines:
        wanted = writer.fields.field("wanted", "wanted")
        yield from (f"{wanted_variable(n)} = {wanted}[{n}]" for n in range(plan.spec.arities[relation]))
        yield "size = 0"
        for rule in plan.rule_zones:
            yield from writer.statement(plan.edges(rule)) if rule.head.relation == relation else ()
        yield "return size"

    return writer.source(map(stage, plan.layouts))


class _Writer:
    """Writes the outer loops of one kernel."""

    def __init__(self, plan: LoopPlan, arithmetic: Arithmetic):
        self.plan, self.arithmetic = plan, arithmetic
        self.fields = Fields()
        self.statements: list[Statement] = []
        self.serial = count()

    def source(self, stages: Iterable[Iterable[str]]) -> Source:
        body = [line for n, stage in enumerate(stages) for line in nested(f"if stage == {n}:", list(stage) or ["pass"])]
        function = "\n".join(nested("def run(c, stage, first, last):", [*body, "return 0"]))
        semiring = self.arithmetic.semiring
        head = preamble(semiring) + SETTLE * (semiring is Wide) + "\nu = np.uint64  # an index that is not negative\n"
        return Source(f"{head}\n\n{function}\n", self.fields.contents, self.statements)

    def stage(
        self, stage: Stage, loops: list[Loop], statements: Callable[..., list[Statement]], backwards: bool
    ) -> Lines:
        if isinstance(stage, FlatRule):
            yield from (line for statement in statements(stage, loops) for line in self.statement(statement))
            return
        inner = stage.body[::-1] if backwards else stage.body
        body = [line for part in inner for line in self.stage(part, [*loops, stage], statements, backwards)]
        first, last, rising = "first", "last", stage.rising != backwards
        if loops:
            first, last = self._limits(stage, loops)[:: 1 if rising else -1]
        limits = f"{first}, {last} + 1" if rising else f"{first}, {last} - 1, -1"
        yield from nested(f"for {step_variable(len(loops))} in range({limits}):", body) if body else ()

    def _limits(self, loop: Loop, enclosing: list[Loop]) -> tuple[str, str]:
        """The least and the greatest step of a loop within others."""
        lows, highs = [], []
        for depth, less in [(-1, None), *enumerate(enclosing)]:
            values, base = self.plan.extent_of(loop, less), f"{step_variable(depth)} + " if less else ""
            lows.append(base + self.fields.field("least", values[0], (id(loop), depth)))
            highs.append(base + self.fields.field("greatest", values[-1], (id(loop), depth)))
        return tightest("max", lows), tightest("min", highs)

    def statement(self, statement: Statement) -> Lines:
        self.statements.append(statement)
        return StatementWriter(self.plan, self.arithmetic, self.fields, self.serial, statement).lines()
