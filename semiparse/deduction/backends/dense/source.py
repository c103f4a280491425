"""The kernels of a `LoopPlan`: its outer loops around the code of each rule.

Bounds and arrays are fields of the argument `c`, so one text serves many inputs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from itertools import count, product
from typing import NamedTuple

from semiparse.deduction.analysis.flat import FlatRule
from semiparse.deduction.analysis.order import Loop, Stage
from semiparse.deduction.analysis.units import Closure
from semiparse.deduction.backends.dense import code
from semiparse.deduction.backends.dense.arithmetic import Arithmetic
from semiparse.deduction.backends.dense.facts import IndexKey, NumberedFacts
from semiparse.deduction.backends.dense.fields import ClosureArray, Fields, Values
from semiparse.deduction.backends.dense.lowering import Code, StatementLowering, index_in, is_inside
from semiparse.deduction.backends.dense.plan import LoopPlan, Statement, step_variable, wanted_variable
from semiparse.deduction.language.spec import Condition, Term


class Source(NamedTuple):
    """The text of a function `run(c, stage, first, last)`, and the fields that `c` must have."""

    text: str
    fields: dict[str, object]
    """Integers, the records of `fields.py`, and the names "one", "found", "weights" and "wanted". None holds a fact."""
    statements: list[Statement]
    """The products that it computes."""
    are_direct: dict[IndexKey, bool]
    """For each index that it depends on, whether it takes each key to have one fact at most."""

    def suits(self, facts: NumberedFacts) -> bool:
        """Return whether this text is right for other facts in the same zones. It may not be the fastest for them."""
        return all((facts.index_named(name).first is None) == direct for name, direct in self.are_direct.items())


def _written_once(write: Callable[..., Source]) -> Callable[..., Source]:
    """Keep what a function writes with the plan, for all facts that the plan serves."""

    @wraps(write)
    def recalled(plan: LoopPlan, arithmetic: Arithmetic, *details: str) -> Source:
        written = plan.sources.setdefault((write, arithmetic, details), [])
        for source in written:
            if source.suits(plan.facts):
                return source
        source = write(plan, arithmetic, *details)
        written.append(source)
        return source

    return recalled


@_written_once
def inside_source(plan: LoopPlan, arithmetic: Arithmetic) -> Source:
    """Return the inside pass. Each stage runs the steps of its outer loop that lie from `first` to `last`."""
    builder = _KernelBuilder(plan, arithmetic, lambda rule, loops: [plan.inside(rule, loops)])
    return builder.source(builder.stage(stage, []) for stage in plan.stages)


@_written_once
def outside_source(plan: LoopPlan, arithmetic: Arithmetic) -> Source:
    """Return the same stages, each backwards, for the outside weights of the derived items."""

    def statements(rule: FlatRule, loops: Sequence[Loop]) -> list[Statement]:
        derived = [n for n in range(rule.weighted) if rule.antecedents[n].relation in plan.layouts]
        return [plan.outside(rule, position, loops) for position in derived]

    builder = _KernelBuilder(plan, arithmetic, statements, backwards=True)
    return builder.source(builder.stage(stage, []) for stage in plan.stages)


@_written_once
def gradient_source(plan: LoopPlan, arithmetic: Arithmetic, relation: str) -> Source:
    """Return the stages for the outside weights of some facts, once those of all items are known.

    They need no order, but keep the outer loops of the inside pass, which read the arrays of items a layer at a time.
    """

    def statements(rule: FlatRule, loops: Sequence[Loop]) -> list[Statement]:
        return [plan.outside(rule, n, loops) for n in range(rule.weighted) if rule.antecedents[n].relation == relation]

    builder = _KernelBuilder(plan, arithmetic, statements, applies_closures=False)
    return builder.source(builder.stage(stage, []) for stage in plan.stages)


@_written_once
def edges_source(plan: LoopPlan, arithmetic: Arithmetic) -> Source:
    """Return a stage for each derived relation, which lists the instances whose head is `wanted`, and counts them."""
    builder = _KernelBuilder(plan, arithmetic, lambda rule, _: [plan.edges(rule)])

    def stage(relation: str) -> Code:
        wanted, columns = builder.fields.field("wanted", "wanted"), range(plan.spec.arities[relation])
        head = [code.Let(wanted_variable(n), Term(), code.Cell(wanted, [Term((), n)])) for n in columns]
        rules = [node for rule in plan.rule_zones if rule.head.relation == relation for node in builder.stage(rule, [])]
        return [*head, code.Let("size", Term()), *rules, code.Verbatim("return size")]

    return builder.source(map(stage, plan.layouts))


class _KernelBuilder:
    """Builds the code of one kernel. `statements_of` says what the kernel does for a rule within some loops."""

    def __init__(
        self,
        plan: LoopPlan,
        arithmetic: Arithmetic,
        statements_of: Callable[[FlatRule, Sequence[Loop]], list[Statement]],
        backwards: bool = False,
        applies_closures: bool = True,
    ):
        self.applies_closures = applies_closures
        self.plan, self.arithmetic, self.statements_of, self.backwards = plan, arithmetic, statements_of, backwards
        self.fields, self.serial = Fields(), count()
        self.statements: list[Statement] = []

    def source(self, stages: Iterable[Code]) -> Source:
        text = self.arithmetic.preamble + self.arithmetic.printer.function(stages)
        return Source(text, self.fields.contents, self.statements, self.fields.are_direct)

    def stage(self, stage: Stage, loops: list[Loop]) -> Code:
        if isinstance(stage, Loop):
            inner = stage.body[::-1] if self.backwards else stage.body
            body = [node for part in inner for node in self.stage(part, [*loops, stage])]
            body = body if loops else [*self._emptied_layers(stage), *body]
            rising = stage.rising != self.backwards
            return [code.For(step_variable(len(loops)), self._interval(stage, loops), body, rising)] if body else []
        if isinstance(stage, Closure) and not self.applies_closures:
            return [node for rule in stage.rules for node in self.stage(rule, loops)]
        if isinstance(stage, Closure):
            self.statements += [statement for rule in stage.rules for statement in self.statements_of(rule, loops)]
            return self._closure(stage, loops)
        self.statements += (statements := self.statements_of(stage, loops))
        lowerings = (
            StatementLowering(self.plan, self.arithmetic.absorbs, self.fields, self.serial, s) for s in statements
        )
        return [node for lowering in lowerings for node in lowering.lowered()]

    def _emptied_layers(self, loop: Loop) -> Code:
        """Empty the places in the rings that this step's layers take over from old ones."""
        emptied: Code = []
        step = Term.of(step_variable(0))
        for name, box in ((name, self.plan.boxes[name]) for name in loop.columns if self.plan.boxes[name].ring):
            axes = [f"axis{n}" for n in range(1, len(box.shape))]
            (layer,) = index_in(box, [step], self.fields, name)
            nest: code.Node = code.Store(
                code.Cell(self.fields.values(Values(name)), [layer, *map(Term.of, axes)]), ["ZERO"]
            )
            for axis, size in reversed(list(zip(axes, box.shape[1:]))):
                last = Term.of(self.fields.field("last", size - 1, (name, axis)))
                nest = code.For(axis, code.Interval([Term()], [last]), [nest])
            reused = box.axes[0][box.ring :] if loop.rising else box.axes[0][: -box.ring]
            low, high = (Term.of(self.fields.field("reused", reused[end], (name, end))) for end in (0, -1))
            emptied.append(code.If([code.Within(step, code.Interval([low], [high]))], [nest]))
        return emptied

    def _interval(self, loop: Loop, enclosing: list[Loop]) -> code.Interval:
        """Return the steps of a loop within others. The caller gives those of an outermost loop, a few at a time."""
        if not enclosing:
            return code.Interval([Term.of("first")], [Term.of("last")])
        lows, highs = [], []
        for depth, less in [(-1, None), *enumerate(enclosing)]:
            values, base = self.plan.extent_of(loop, less), Term.of(step_variable(depth)) if less else Term()
            lows.append(base.plus(Term.of(self.fields.field("least", values[0], (id(loop), depth)))))
            highs.append(base.plus(Term.of(self.fields.field("greatest", values[-1], (id(loop), depth)))))
        return code.Interval(lows, highs)

    def _closure(self, closure: Closure, loops: list[Loop]) -> Code:
        """Apply the steps that stand for the unit rules to the cell at hand. Backwards, each step is transposed."""
        number, step, one = list(self.plan.unit_graphs).index(closure.rules), Term.of("unit"), Term((), 1)
        symbols, scales, weights, last = (
            self.fields.field(f"unit {name}", ClosureArray(number, name), number)
            for name in ("symbols", "scales", "weights", "last")
        )

        def item(side: int, name: str) -> tuple[Code, list[code.Test], code.Cell]:
            """The code that finds the target (0) or the source (1), the tests that it has a cell, and that cell."""
            args = {loop.columns[name]: Term.of(step_variable(depth)) for depth, loop in enumerate(loops)}
            own = [column for column in range(self.plan.spec.arities[name]) if column not in args]
            lets: Code = [
                code.Let(f"symbol{side}_{n}", Term(), code.Cell(symbols, [step, Term((), side), Term((), 1 + n)]))
                for n in range(len(own))
            ]
            args |= {column: Term.of(f"symbol{side}_{n}") for n, column in enumerate(own)}
            box, layout = self.plan.boxes[name], self.plan.layouts[name]
            index = index_in(box, [args[column] for column in layout], self.fields, (name, layout))
            array = self.fields.values(Values(name, self.backwards))
            return lets, is_inside(box, index, range(len(index)), self.fields, name), code.Cell(array, index)

        body: Code = [
            code.Let(f"relation{side}", Term(), code.Cell(symbols, [step, Term((), side), Term()])) for side in (0, 1)
        ]
        body.append(code.Let("scales", Term(), code.Cell(scales, [step])))
        for pair in product(enumerate(closure.cell), repeat=2):
            items = [item(side, name) for side, (_, name) in enumerate(pair)]
            target, source = [cell for _, _, cell in items][:: -1 if self.backwards else 1]
            factors = ["weight", "value"]
            apply: Code = [
                code.Load("weight", code.Cell(weights, [step])),
                code.If([Condition(Term.of("scales"), "==")], [code.Add(target, factors)]),
                code.If([Condition(Term.of("scales").plus(one, -1), "==")], [code.Store(target, factors)]),
            ]
            found = code.If(
                [*items[0][1], *items[1][1]], [code.Load("value", source), code.If([code.IsLive("value")], apply)]
            )
            these = [Condition(Term.of(f"relation{side}").plus(one, -n), "==") for side, (n, _) in enumerate(pair)]
            body.append(code.If(these if len(closure.cell) > 1 else [], [*items[0][0], *items[1][0], found]))
        comments = [code.Verbatim(f"# {rule.rule.text}") for rule in closure.rules]
        return [*comments, code.For("unit", code.Interval([Term()], [Term.of(last)]), body, not self.backwards)]
