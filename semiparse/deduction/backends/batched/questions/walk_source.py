"""Write, for each step of a schedule, the loops that list its ways to one given item of one entry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

from semiparse.deduction.backends.batched.lanes_source import PLACE, Loops, Nest, Nodes
from semiparse.deduction.backends.batched.schedule import TICK, Step
from semiparse.deduction.backends.batched.sizes import Sizes
from semiparse.deduction.backends.dense import code
from semiparse.deduction.backends.dense.fields import Values
from semiparse.deduction.backends.dense.printer import Printer
from semiparse.deduction.language.spec import Condition, Term

_IN_LANE = "weight_in_lane({}, lane, w.merits, w.keys)"
_PRINTER = Printer(_IN_LANE.format(PLACE), place=PLACE)


class WalkLoops(Loops):
    """The source of `forward`, which here keeps all items, and of `list_ways`.

    That lists the ways to an item in the order of the steps, and within a step in that of its loops.
    """

    def __init__(self, sizes: Sizes):
        super().__init__(sizes, keeps_all_items=True, has_backward=False)
        steps = sizes.schedule.steps
        body: Nodes = [code.Let("count", Term())]
        for stage in sizes.schedule.stages:
            for relation, own in stage.steps.items():
                args = [_argument(column) for column in self.columns(relation)]
                calls: Nodes = []
                for step in own:
                    call = f"ways_{steps.index(step)}({', '.join(['c, w, item, lane, count', *args])})"
                    self.source += _PRINTER.helper(call, _Ways(self, step).listing())
                    calls.append(code.Verbatim(f"count = {call}"))
                body += self._if_item_of(relation, calls)
        self.source += _PRINTER.helper("list_ways(c, w, item, lane)", [*body, code.Verbatim("return count")])

    def _if_item_of(self, relation: str, calls: Nodes) -> Nodes:
        """Return the code that finds the arguments of the item and makes some calls, if it is of this relation."""
        array = self.fields.values(Values(relation))
        arguments: Nodes = []
        for axis, column in enumerate(self.columns(relation)):
            index = Term.of(f"index_of({array}, item, {axis})")
            arguments.append(code.Let(_argument(column), index.plus(self.origin(relation, column))))
        return [code.If([Condition(Term.of(f"holds({array}, item)"), "!=")], [*arguments, *calls])]


def most_ways(sizes: Sizes) -> int:
    """Return an upper bound on the number of ways to any item."""
    by_relation = dict.fromkeys((step.rule.head.relation for step in sizes.steps), 0)
    for step in sizes.steps:
        looped = [binding.variable for binding in step.ways if binding.value is None]
        ways = math.prod(len(sizes.values(step, name)) for name in (*looped, *step.summed_labels))
        by_relation[step.rule.head.relation] += ways
    return max(by_relation.values())


def _argument(column: int) -> str:
    return f"arg{column}"


def _product(factors: Sequence[str]) -> str:
    return reduce(lambda product, factor: f"times_in_lane({product}, {factor})", factors)


class _Ways(Nest):
    """The loops of one step, in which the head's variables do not run, but have their values from the item."""

    def __init__(self, loops: Loops, step: Step):
        super().__init__(loops, step)
        self.outermost = None
        self.given = {
            arg.variable: Term.of(_argument(column)).plus(Term((), -arg.offset))
            for column, arg in enumerate(step.rule.head.args)
        }

    def _loop(self, name: str, interval: code.Interval, body: code.Node) -> Nodes:
        if name not in self.given:
            return super()._loop(name, interval, body)
        own = self.variables.names[name]
        return [code.Let(own, self.given[name]), code.If([code.Within(Term.of(own), interval)], [body])]

    def listing(self) -> Nodes:
        """Return the code that adds this step's ways to the `count` that are listed already."""
        rule = self.step.rule
        tick = Term((), self.step.tick.constant)
        for name, coefficient in self.step.tick.variables:
            tick = tick.plus(self.given[name], coefficient)
        is_the_item = [
            Condition(self.variables.term(arg.term).plus(Term.of(_argument(column)), -1), "==")
            for column, arg in enumerate(rule.head.args)
        ]
        weight = _product([_product(list(group)) for group in (self.outer, self.inner) if group])
        way: Nodes = [code.Verbatim(f"w.merits[u(count)] = merit_of({weight}, whole)")]
        factors: list[code.Cell | str] = [*map(self.cell, rule.antecedents), "0"]
        for number, factor in enumerate(factors):
            way.append(code.Call(None, "note_factor", ["w", "count", str(number), factor]))
        way.append(code.Verbatim("count += 1"))
        return [
            code.Let(TICK, tick),
            code.Verbatim(f"whole = {_IN_LANE.format('item')}"),
            self.over_cells([code.If(is_the_item, self.over_ways(way))]),
            code.Verbatim("return count"),
        ]
