"""Write the loops of a `LoopPlan` as Python. Bounds and arrays are fields of `c`, so the text serves many inputs."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from semiparse.deduction.backends.loops.arithmetic import SETTLE, Arithmetic, Wide
from semiparse.deduction.backends.loops.boxes import Box
from semiparse.deduction.backends.loops.facts import Index
from semiparse.deduction.backends.loops.flat import ORIGIN, Argument, FlatRule
from semiparse.deduction.backends.loops.nests import Nest, Part, Range, Rows, Solve
from semiparse.deduction.backends.loops.order import Loop, Stage
from semiparse.deduction.backends.loops.plan import LoopPlan, Statement, step_variable, wanted_variable
from semiparse.deduction.compiler.kernels import preamble
from semiparse.deduction.compiler.writing import Lines, nested
from semiparse.deduction.language.spec import Condition, Term
from semiparse.semirings.base import dtype_of

_IN_A_ZONE = ([1], [-1], [-1, 1])  # the coefficients of the conditions that are limits already


class Values(NamedTuple):
    """An array of values that a kernel needs: of a derived relation, or of facts, `by` some index."""

    relation: str
    outside: bool = False
    by: Index | None = None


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
        wanted = writer.field("wanted", "wanted")
        yield from (f"{wanted_variable(n)} = {wanted}[{n}]" for n in range(plan.spec.arities[relation]))
        yield "size = 0"
        for rule in plan.rule_zones:
            yield from writer.statement(plan.edges(rule)) if rule.head.relation == relation else ()
        yield "return size"

    return writer.source(map(stage, plan.layouts))


class _Writer:
    """Writes one kernel, and collects the fields that it reads."""

    def __init__(self, plan: LoopPlan, arithmetic: Arithmetic):
        self.plan, self.arithmetic = plan, arithmetic
        self.fields: dict[str, object] = {}
        self.statements: list[Statement] = []
        self.serial = count()
        self._names: dict[Hashable, str] = {}

    def source(self, stages: Iterable[Iterable[str]]) -> Source:
        body = [line for n, stage in enumerate(stages) for line in nested(f"if stage == {n}:", list(stage) or ["pass"])]
        function = "\n".join(nested("def run(c, stage, first, last):", [*body, "return 0"]))
        semiring = self.arithmetic.semiring
        head = preamble(semiring) + SETTLE * (semiring is Wide) + "\nu = np.uint64  # an index that is not negative\n"
        return Source(f"{head}\n\n{function}\n", self.fields, self.statements)

    def field(self, hint: str, content: object, key: Hashable = None) -> str:
        """The source for a field of `c`. Calls with the same hint and key give the same field."""
        if (hint, key) not in self._names:
            plain = re.sub("[^A-Za-z0-9]+", "_", hint).strip("_")
            name = self._names[hint, key] = f"{plain if plain[:1].isalpha() else 'weight'}_{len(self.fields)}"
            self.fields[name] = content
        return f"c.{self._names[hint, key]}"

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
            lows.append(base + self.field("least", values[0], (id(loop), depth)))
            highs.append(base + self.field("greatest", values[-1], (id(loop), depth)))
        return _tightest("max", lows), _tightest("min", highs)

    def statement(self, statement: Statement) -> Lines:
        self.statements.append(statement)
        return _StatementWriter(self, statement).lines()

    def load(self, array: str, index: str) -> str:
        return f"load({array}, ({index}))" if dtype_of(self.arithmetic.semiring).names else f"{array}[{index}]"

    def store(self, array: str, index: str, value: str) -> str:
        tuples = dtype_of(self.arithmetic.semiring).names
        return f"store({array}, ({index}), {value})" if tuples else f"{array}[{index}] = {value}"


class _Cell(NamedTuple):
    """The source for an array, and for an index into it."""

    array: str
    subscript: str


_Sink = Callable[[str], Iterable[str]]


class _StatementWriter:
    """Writes the nest of one statement. `bound` lists the variables that have values, the outermost first."""

    def __init__(self, kernel: _Writer, statement: Statement):
        self.kernel, self.plan, self.arithmetic = kernel, kernel.plan, kernel.arithmetic
        self.statement, self.rule, self.parts = statement, statement.rule, statement.parts
        self.zone = self.plan.rule_zones[self.rule]
        self.cells: dict[int, _Cell] = {}
        self.within_limits: set[Solve] = set()  # those that a loop's limits see to
        self.names = {
            name: name if re.fullmatch("[A-Z][0-9]?", name) else f"v{n}" for name, n in self.rule.places.items()
        }

    def lines(self) -> Lines:
        yield f"# {self.rule.rule.text}"
        yield from (f"{self.names[name]} = {self._bound('value', name, ORIGIN)}" for name in self.rule.constants)
        sink = self._add_to_target if any(part.role == "target" for part in self.parts) else self._record
        yield from self._nest(self.statement.nest, [*self.rule.constants, *self.statement.given], [], sink)

    # Variables

    def _bound(self, kind: str, name: str, other: str) -> str:
        """The least or the greatest value of `name` - `other`."""
        x, y = self.rule.places[name], self.rule.places[other]
        hint = f"{kind} {self.names[name]}" + (f" less {self.names[other]}" if y else "")
        return self.kernel.field(hint, int(-self.zone[y][x] if kind == "min" else self.zone[x][y]), self.rule)

    def _limits(self, name: str, bound: list[str]) -> tuple[list[str], list[str]]:
        """The lower and the upper limits of a variable, given those of its neighbours that are bound."""
        sort = self.plan.flat.sort
        others = [other for other in bound if (name, other) in self.rule.neighbours]
        others = [other for other in others if sort((self.rule.number, other)) == sort((self.rule.number, name))]
        lows, highs = (
            [self._bound(kind, name, ORIGIN), *(f"{self.names[o]} + {self._bound(kind, name, o)}" for o in others)]
            for kind in ("min", "max")
        )
        return lows, highs

    def _within(self, name: str, bound: list[str]) -> str:
        lows, highs = self._limits(name, bound)
        return f"{_tightest('max', lows)} <= {self.names[name]} <= {_tightest('min', highs)}"

    def _term(self, term: Term) -> str:
        parts = [f"{'' if c == 1 else '-' if c == -1 else f'{c} * '}{self.names.get(n, n)}" for n, c in term.variables]
        return " + ".join([*parts, *[str(term.constant)] * bool(term.constant or not parts)]).replace("+ -", "- ")

    def _argument(self, argument: Argument) -> str:
        return self._term(Term(((argument.variable, 1),), argument.offset))

    # Arrays

    def _axes(self, part: Part, columns: Sequence[int], box: Box) -> list[str]:
        axes = []
        args = [self._argument(part.atom.args[column]) for column in columns]
        for number, (column, axis) in enumerate(zip(columns, box.axes)):
            band = f" - ({args[box.bands[number]]})" if number in box.bands else ""
            start = f" - {self.kernel.field('start', axis.start, (part.atom.relation, column))}" if axis.start else ""
            axes.append(args[number] + band + start)
        return axes

    def _in_bands(self, part: Part) -> list[str]:
        """The tests that an item has a cell. The limits of the loops see to that, unless its array is a band."""
        relation = part.atom.relation
        if not (box := self.plan.boxes.get(relation)) or not box.bands:
            return []
        axes = self._axes(part, self.plan.layouts[relation], box)
        return [f"0 <= {axes[n]} < {self.kernel.field('band', box.shape[n], (relation, n))}" for n in box.bands]

    def _values(self, part: Part, index: Index | None) -> str:
        differentiating = any(other.role == "outer" for other in self.parts)
        values = Values(part.atom.relation, differentiating and part.role in ("outer", "target"), index)
        return self.kernel.field("outside " * values.outside + values.relation, values, values)

    def _index(self, part: Part, key: Iterable[int], bound: list[str]) -> Index:
        """The facts by `key`, laid out so that the innermost loop runs along the last axis."""
        columns = sorted(key, key=lambda column: bound.index(part.atom.args[column].variable))
        return self.plan.facts.index(part.atom.relation, tuple(columns))

    def _cell(self, part: Part, bound: list[str]) -> _Cell:
        relation = part.atom.relation
        if relation in self.plan.layouts:
            index, axes = None, self._axes(part, self.plan.layouts[relation], self.plan.boxes[relation])
        else:
            index = self._index(part, range(len(part.atom.args)), bound)
            axes = self._axes(part, index.key, index.box)
        return _Cell(self._values(part, index), _subscript(axes))

    # Nests

    def _nest(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Lines:
        opener = nest.opener
        if isinstance(opener, Range):
            yield from self._over_range(opener.variable, nest, bound, factors, sink)
        elif isinstance(opener, Solve):
            yield f"{self.names[opener.variable]} = {self._term(opener.value)}"
            body = self._body(nest, [*bound, opener.variable], factors, sink)
            yield from _provided([] if opener in self.within_limits else [self._within(opener.variable, bound)], body)
        elif isinstance(opener, Rows):
            yield from self._over_rows(opener, nest, bound, factors, sink)
        else:
            yield from self._body(nest, bound, factors, sink)

    def _over_range(self, name: str, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Lines:
        """Tests become limits of the loop where they can, so that its body has no branch."""
        lows, highs = self._limits(name, bound)

        def left_over(checks: Iterable[Condition]) -> Iterator[Condition]:
            for check in checks:
                if check.comparison != "<=" or not (limit := check.term.solved_for(name)):
                    yield check
                elif sorted(coefficient for _, coefficient in check.term.variables) not in _IN_A_ZONE:
                    (highs if dict(check.term.variables)[name] > 0 else lows).append(self._term(limit))

        nest, rest = nest._replace(checks=tuple(left_over(nest.checks))), nest.rest
        if rest and isinstance(solve := rest.opener, Solve) and dict(solve.value.variables).get(name) == 1:
            shift = self._term(solve.value.replacing(name, Term()))
            for limits, more in zip((lows, highs), self._limits(solve.variable, bound)):
                limits += [f"{limit} - ({shift})" for limit in more]
            self.within_limits.add(solve)
        header = f"for {self.names[name]} in range({_tightest('max', lows)}, {_tightest('min', highs)} + 1):"
        return nested(header, self._body(nest, [*bound, name], factors, sink))

    def _over_rows(self, rows: Rows, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Lines:
        part, field = self.parts[rows.part], self.kernel.field
        index, bound = self._index(part, rows.key, bound), list(bound)
        axes, row = self._axes(part, index.key, index.box), f"row{next(self.kernel.serial)}"
        at = _subscript(axes if index.first is None else [row])
        self.cells[rows.part] = _Cell(self._values(part, index), at)
        lines, tests = [], []
        for column, array in zip(index.free, index.columns):
            name, offset = argument = part.atom.args[column]
            found = f"{field(f'{part.atom.relation} argument {column}', array, index)}[{at}]"
            if name in bound:
                tests.append(f"{found} == {self._argument(argument)}")
            else:
                lines.append(f"{self.names[name]} = {found}" + f" - {offset}" * bool(offset))
                tests.append(self._within(name, []))
                bound.append(name)
        body = self._body(nest._replace(reads=(rows.part, *nest.reads)), bound, factors, sink, rows.part)
        lines += _provided(tests, body)
        if index.first is None:
            yield from lines
            return
        key = "0"
        for number, (axis, values) in enumerate(zip(axes, index.box.axes)):
            key = f"({key}) * {field('width', len(values), (index, number))} + {axis}" if number else axis
        first = field(f"{part.atom.relation} first", index.first, index)
        yield from nested(f"for {row} in range({first}[u({key})], {first}[u({key} + 1)]):", lines)

    def _body(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink, found: int = -1) -> Lines:
        """`found` is the part whose cell the opener has found."""
        live, loads, tests, read = self.arithmetic.is_live, [], [], []
        for number in sorted(nest.reads, key=lambda n: self.parts[n].atom.relation in self.plan.layouts):
            part = self.parts[number]
            if number != found:
                self.cells[number] = self._cell(part, bound)
            if part.role != "target":
                loads.append(f"{(value := f'x{next(self.kernel.serial)}')} = {self.kernel.load(*self.cells[number])}")
                read += [value] if part.role != "guard" else []
                # In an innermost loop, a zero costs less than a test for it.
                if part.role == "guard" or nest.has_loops or not self.arithmetic.absorbs:
                    tests.append(live(value))
        checks = [f"{self._term(term)} {comparison} 0" for term, comparison in nest.checks]
        checks += [test for number in nest.reads for test in self._in_bands(self.parts[number])]
        yield from _provided(checks, [*loads, *_provided(tests, self._sums(nest, bound, [*factors, *read], sink))])

    def _sums(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Lines:
        if nest.sums:
            total = f"sum{next(self.kernel.serial)}"
            yield f"{total} = ZERO"
            yield from self._nest(nest.sums[0], bound, [], lambda value: [f"{total} = plus({total}, {value})"])
            rest = self._sums(
                nest._replace(sums=nest.sums[1:]), bound, [*factors, self.arithmetic.settled(total)], sink
            )
            yield from nested(f"if {self.arithmetic.is_live(total)}:", rest)
        elif nest.rest and len(factors) > 1:
            yield f"{(product := f'x{next(self.kernel.serial)}')} = {self._product(factors)}"
            yield from self._nest(nest.rest, bound, [product], sink)
        elif nest.rest:
            yield from self._nest(nest.rest, bound, factors, sink)
        else:
            yield from sink(self._product(factors))

    def _product(self, factors: list[str]) -> str:
        if not factors:
            return self.kernel.load(self.kernel.field("one", "one"), "0")
        return factors[0] if len(factors) == 1 else f"times({self._product(factors[:-1])}, {factors[-1]})"

    def _add_to_target(self, value: str) -> Lines:
        cell = self.cells[next(n for n, part in enumerate(self.parts) if part.role == "target")]
        total = self.arithmetic.settled(f"plus({self.kernel.load(*cell)}, {value})")
        weightless = self.rule.head.relation in self.plan.spec.weightless
        yield self.kernel.store(*cell, self._product([]) if weightless else total)

    def _record(self, value: str) -> Lines:
        """Note the rule and its variables, if there is room."""
        found, weights = self.kernel.field("found", "found"), self.kernel.field("weights", "weights")
        numbers = [str(self.rule.number), *list(self.names.values())[1:]]
        writes = [f"{found}[u(size), {n}] = {number}" for n, number in enumerate(numbers)]
        room = nested(f"if size < len({found}):", [*writes, self.kernel.store(weights, "u(size)", "weight")])
        yield f"weight = {value}"
        yield from nested(f"if {self.arithmetic.is_live('weight')}:", [*room, "size += 1"])


def _subscript(axes: list[str]) -> str:
    return ", ".join(f"u({axis})" for axis in axes) or "0"


def _provided(tests: list[str], body: Iterable[str]) -> Iterable[str]:
    return nested(f"if {' and '.join(tests)}:", body) if tests else body


def _tightest(function: str, limits: list[str]) -> str:
    return f"{function}({', '.join(limits)})" if len(limits) > 1 else limits[0]
