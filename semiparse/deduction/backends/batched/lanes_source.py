"""Write a schedule as loops in which each operation works on the lanes of a vector. They are the same for all sizes.

The backward pass visits the same instances in reverse. It divides the expected count of an item among the ways to it,
in proportion to their weights, and adds each share to the counts of that way's factors.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from semiparse.deduction.analysis.flat import FlatAtom
from semiparse.deduction.backends.batched import lanes_template
from semiparse.deduction.backends.batched.schedule import TICK, Binding, Schedule, Stage, Step
from semiparse.deduction.backends.batched.sizes import Sizes
from semiparse.deduction.backends.dense import code
from semiparse.deduction.backends.dense.fields import Fields, Values
from semiparse.deduction.backends.dense.printer import Printer
from semiparse.deduction.backends.dense.variables import Variables
from semiparse.deduction.compiler.kernels import template
from semiparse.deduction.language.spec import Condition, Term

MOST_FACTORS = 6
"""The exponent of a product of more could overflow."""
HEAD = "from __future__ import annotations\n\nfrom typing import Any\n\nimport numpy as np\n\nu = np.uint64\n"
PLACE = "v.address({array}, ({index},))"
_PRINTER = Printer(f"weight_at({PLACE})", f"put({PLACE}, {{value}})", settled="settled({})", zero="zero()", place=PLACE)
Nodes = list[code.Node]
_UNLESS_STOPPED = Condition(Term.of("c.stopped[0]"), "==")
"""The outer loops test this at each turn, so that another thread can end a long call."""


@dataclass(frozen=True)
class Floats:
    """What the template must know of one type of float."""

    dtype: type[np.floating]
    largest: int
    """The greatest exponent that a weight can have. A result whose own is past a 16th of this cannot be trusted."""
    degree: int
    """That of the Taylor series of exp which has all the digits."""
    log_two: tuple[float, float]
    """ln 2 as a sum, of which the first part has few digits, so that its multiples are exact (Cody and Waite 1980)."""

    @property
    def lanes(self) -> int:
        """How many fit into a vector."""
        return 64 // np.dtype(self.dtype).itemsize

    @cached_property
    def arithmetic(self) -> str:
        """The template, with its constants."""
        info, taylor = np.finfo(self.dtype), tuple(1 / math.factorial(n) for n in range(self.degree, -1, -1))
        return (
            f"{HEAD}FLOAT, INTEGER = np.float{info.bits}(0), np.int{info.bits}(0)\n"
            f"LANES, DIGITS, BIAS, LARGEST = {self.lanes}, {info.nmant}, {info.maxexp - 1}, {self.largest}\n"
            f"TAYLOR, LOG_TWO = {taylor}, {self.log_two}\n{template(lanes_template)}\n\n"
        )


SINGLE = Floats(np.float32, 2**27, 7, (0.693359375, -2.1219444005469057e-4))
DOUBLE = Floats(np.float64, 2**45, 13, (0.6931471803691238, 1.9082149292705877e-10))


class Plain(NamedTuple):
    """A field that holds an array of plain floats, the same for all lanes."""

    name: str
    shape: tuple[int, ...]


class Loops:
    """The source of the functions `forward` and `backward`, and the fields that they read, for some sizes."""

    def __init__(self, sizes: Sizes, keeps_all_items: bool = False, has_backward: bool = True):
        schedule = sizes.schedule
        self.sizes = sizes
        self.fields = Fields()
        self.tables = sizes.tables
        """Those that the kernel takes in."""
        stages = [] if keeps_all_items else schedule.stages
        self.passing = {name: column for stage in stages for name, column in _passing(stage, schedule)}
        """The relations that are read only at the tick that computes them, and the argument that the tick implies."""
        functions = {f"sums_{n}(c, {TICK})": [self._sums(step)] for n, step in enumerate(schedule.steps)}
        functions["forward(c)"] = [node for stage in schedule.stages for node in self._forward(stage)]
        if has_backward:
            functions |= {f"shares_{n}(c, {TICK})": [self._shares(step)] for n, step in enumerate(schedule.steps)}
            functions["backward(c)"] = [node for stage in reversed(schedule.stages) for node in self._backward(stage)]
        self.source = "".join(starmap(_PRINTER.helper, functions.items()))

    def columns(self, relation: str) -> list[int]:
        """Return the arguments that are the axes of a relation's arrays. A table's are in the order of its tensor."""
        positions, labels = self.sizes.schedule.labels.columns(relation)
        if relation in self.sizes.schedule.recipes:
            return sorted(positions + labels)
        return [column for column in positions + labels if column != self.passing.get(relation)]

    def shape(self, relation: str) -> list[int]:
        """Return the lengths of those axes. An array has one axis at least."""
        extents = self.sizes.extents.get(relation)
        return [len(extents[column]) if extents else 0 for column in self.columns(relation)] or [1]

    def elements_read(self, table: str) -> np.ndarray:
        """Return, for each element of a table, whether the loops may read it."""
        return self.sizes.elements_read(table)

    def origin(self, relation: str, column: int) -> Term:
        """Return the value of an argument at which its axis begins."""
        first = self.sizes.extents[relation][column].start if relation in self.sizes.extents else 0
        return self._number(f"first {relation} {column}", first, relation)

    def _number(self, hint: str, value: int, key: object) -> Term:
        return Term.of(self.fields.field(hint, value, key))

    def _ticks(self, ticks: range, key: object) -> code.Interval:
        return code.Interval(
            [self._number("first tick", ticks.start, key)], [self._number("last tick", ticks.stop - 1, key)]
        )

    def _cleared(self, relations: Sequence[str], counts: bool = False) -> Nodes:
        function = "clear_counts" if counts else "clear_weights"
        return [code.Call(None, function, [self.fields.values(Values(name, counts))]) for name in relations]

    def _call(self, function: str, step: Step) -> code.Node:
        return code.Call(None, f"{function}_{self.sizes.schedule.steps.index(step)}", ["c", TICK])

    def _forward(self, stage: Stage) -> Nodes:
        passing, kept = ([name for name in stage.steps if (name in self.passing) == wanted] for wanted in (True, False))
        body = self._cleared(passing) + [self._call("sums", step) for steps in stage.steps.values() for step in steps]
        return [*self._cleared(kept), self._over_ticks(stage, body, rising=True)]

    def _backward(self, stage: Stage) -> Nodes:
        passing = [name for name in stage.steps if name in self.passing]
        body = self._cleared(passing) + self._cleared(passing, counts=True)
        body += [self._call("sums", step) for name in passing for step in stage.steps[name]]
        body += [self._call("shares", step) for steps in reversed(stage.steps.values()) for step in steps]
        return [self._over_ticks(stage, body, rising=False)]

    def _over_ticks(self, stage: Stage, body: Nodes, rising: bool) -> code.Node:
        ticks = self._ticks(self.sizes.all_ticks(stage), id(stage))
        return code.For(TICK, ticks, [code.If([_UNLESS_STOPPED], body)], rising=rising)

    def _sums(self, step: Step) -> code.Node:
        """Return the forward pass of one step."""
        nest = Nest(self, step)
        if not nest.inner:
            return nest.over_cells([code.Add(nest.cell(step.rule.head), list(nest.outer))])
        total = code.Sum("total", nest.over_ways([code.Add("total", list(nest.inner))]))
        return nest.over_cells([total, code.Add(nest.cell(step.rule.head), [*nest.outer, "total"])])

    def _shares(self, step: Step) -> code.Node:
        """Return the backward pass of one step.

        The factors that all ways have in common get the sum of their shares.
        """
        nest, head = Nest(self, step), step.rule.head
        body: Nodes = [code.Call("ratio", "count_per_weight", [nest.cell(head, counts=True), nest.cell(head)])]
        body.append(code.Product("common", ["ratio", *nest.outer]))
        if nest.inner:
            way: Nodes = [code.Product("way", ["common", *nest.inner]), code.Call("share", "as_count", ["way"])]
            way += [code.Call("shares", "joined", ["shares", "share"]), *nest.credited(nest.inner, "share")]
            body += [code.Call("shares", "no_count", []), *nest.over_ways(way)]
        else:
            body.append(code.Call("shares", "as_count", ["common"]))
        return nest.over_cells(body + nest.credited(nest.outer, "shares"))


class Nest:
    """The loops of one step. Each factor is loaded as soon as its variables have values."""

    def __init__(self, loops: Loops, step: Step):
        self.loops, self.step, rule = loops, step, step.rule
        zone = loops.sizes.bounds.rules.get(rule) or ((0,) * len(rule.places),) * len(
            rule.places
        )  # then it has no ticks
        self.variables = Variables(loops.sizes.schedule.flat, rule, zone, loops.fields)
        self.head = [*step.cell, *(Binding(name, None, ()) for name in step.head_labels)]
        self.ways = [*step.ways, *(Binding(name, None, ()) for name in step.summed_labels)]
        looped = [binding.variable for binding in (*self.head, *self.ways) if binding.value is None]
        self.outermost = looped[0] if len(looped) > 1 else None
        """The variable of the first loop, if that holds others."""
        factors = dict(enumerate(rule.antecedents))
        self.outer = {f"x{n}": atom for n, atom in factors.items() if step.is_common(atom)}
        self.inner = {f"x{n}": atom for n, atom in factors.items() if not step.is_common(atom)}

    def cell(self, atom: FlatAtom, counts: bool = False) -> code.Cell:
        """Return where the weight of an atom is, or its count."""
        loops, relation, subscript = self.loops, atom.relation, []
        for column in loops.columns(relation):
            origin = loops.origin(relation, column)
            subscript.append(self.variables.term(atom.args[column].term).plus(origin, -1))
        return code.Cell(loops.fields.values(Values(relation, counts)), subscript)

    def credited(self, factors: dict[str, FlatAtom], count: str) -> Nodes:
        """Return the code that adds a count to those of some factors."""
        return [code.Call(None, "add_count", [self.cell(atom, counts=True), count]) for atom in factors.values()]

    def ticks(self) -> code.Interval:
        """Return the ticks at which the step may have instances."""
        return self.loops._ticks(self.loops.sizes.ticks(self.step), self.step)

    def over_cells(self, body: Nodes) -> code.Node:
        """Return the code that runs the body for each item of the head at this tick."""
        tests: list[code.Test] = [code.Within(Term.of(TICK), self.ticks()), *self.step.checks]
        loads = self._loads(self.outer, lambda atom: not atom.variables)
        comment = code.Verbatim(f"# {' '.join(self.step.rule.rule.text.split())}")
        return code.If(tests, [comment, *loads, *self._nested(self.head, [], self.outer, body)])

    def over_ways(self, body: Nodes) -> Nodes:
        """Return the code that runs the body for each way to one item."""
        return self._nested(self.ways, [binding.variable for binding in self.head], self.inner, body)

    def _loads(self, factors: dict[str, FlatAtom], is_due: Callable[[FlatAtom], bool]) -> Nodes:
        return [code.Load(name, self.cell(atom)) for name, atom in factors.items() if is_due(atom)]

    def _nested(
        self, bindings: Sequence[Binding], bound: list[str], factors: dict[str, FlatAtom], body: Nodes
    ) -> Nodes:
        if not bindings:
            return body
        (name, value, checks), variables = bindings[0], self.variables
        inner = self._loads(factors, lambda atom: name in atom.variables and atom.variables <= {name, *bound})
        inner += self._nested(bindings[1:], [*bound, name], factors, body)
        if value is not None:
            tests: list[code.Test] = [variables.within(name, bound), *map(variables.test, checks)]
            return [code.Let(variables.names[name], variables.term(value)), code.If(tests, inner)]
        is_label = name in (*self.step.head_labels, *self.step.summed_labels)
        interval, left = variables.loop_limits(name, [] if is_label else bound, checks)
        tests = list(map(variables.test, left))
        if name == self.outermost:
            tests.append(_UNLESS_STOPPED)
        return self._loop(name, interval, code.If(tests, inner))

    def _loop(self, name: str, interval: code.Interval, body: code.Node) -> Nodes:
        return [code.For(self.variables.names[name], interval, [body])]


def _passing(stage: Stage, schedule: Schedule) -> Iterator[tuple[str, int]]:
    """Yield the relations of a stage that need room for one tick only, each with an argument that the tick implies."""
    own = [step for steps in stage.steps.values() for step in steps]
    for name, clock in stage.clocks.items():
        reads = [(step, atom) for step in schedule.steps for atom in step.rule.antecedents if atom.relation == name]
        at_once = all(step in own and clock.of(atom).plus(step.tick, -1) == Term() for step, atom in reads)
        if at_once and any(clock.coefficients):
            yield name, next(column for column, coefficient in enumerate(clock.coefficients) if coefficient)
