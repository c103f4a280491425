"""Write the inner loops of one rule as Python."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from semiparse.deduction.backends.dense.arithmetic import Arithmetic
from semiparse.deduction.backends.dense.boxes import Box
from semiparse.deduction.backends.dense.facts import FactIndex
from semiparse.deduction.backends.dense.fields import Fields, Values
from semiparse.deduction.analysis.flat import ORIGIN
from semiparse.deduction.backends.dense.nests import Nest, Part, OverRange, OverFacts, Solve
from semiparse.deduction.backends.dense.plan import LoopPlan, Statement
from semiparse.deduction.analysis.zones import extent
from semiparse.deduction.compiler.writing import Lines, nested
from semiparse.deduction.language.spec import Condition, Term
from semiparse.semirings.base import dtype_of

_IN_A_ZONE = ([1], [-1], [-1, 1])  # the coefficients of the conditions that are limits already


class _Cell(NamedTuple):
    """The source for an array, and for an index into it."""

    array: str
    subscript: str


_Sink = Callable[[str], Iterable[str]]


class StatementWriter:
    """Writes the nest of one statement. `bound` lists the variables that have values, the outermost first."""

    def __init__(
        self, plan: LoopPlan, arithmetic: Arithmetic, fields: Fields, serial: Iterator[int], statement: Statement
    ):
        self.plan, self.arithmetic, self.field, self.serial = plan, arithmetic, fields.field, serial
        self.statement, self.rule, self.parts = statement, statement.rule, statement.parts
        self.zone = self.plan.rule_zones[self.rule]
        self.weightless = self.rule.head.relation in self.plan.spec.weightless
        self.cells: dict[int, _Cell] = {}
        self.within_limits: set[Solve] = set()  # those that a loop's limits see to
        self.names = {
            name: name if re.fullmatch("[A-Z][0-9]?", name) else f"v{n}" for name, n in self.rule.places.items()
        }

    def lines(self) -> Lines:
        """The source of the statement."""
        yield f"# {self.rule.rule.text}"
        yield from (f"{self.names[name]} = {self._bound('value', name, ORIGIN)}" for name in self.rule.constants)
        sink = self._add_to_target if any(part.role == "target" for part in self.parts) else self._record
        yield from self._nest(self.statement.nest, [*self.rule.constants, *self.statement.given], [], sink)

    # Variables

    def _bound(self, kind: str, name: str, other: str) -> str:
        """The least or the greatest value of `name` - `other`."""
        x, y = self.rule.places[name], self.rule.places[other]
        hint = f"{kind} {self.names[name]}" + (f" less {self.names[other]}" if y else "")
        return self.field(hint, int(-self.zone[y][x] if kind == "min" else self.zone[x][y]), self.rule)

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
        return f"{tightest('max', lows)} <= {self.names[name]} <= {tightest('min', highs)}"

    def _allows_all(self, part: Part, column: int) -> bool:
        """Whether every value that some facts have in one argument is within the limits of its variable."""
        name, offset = part.atom.args[column]
        values = extent(self.plan.zones[part.atom.relation], 1 + column)
        allowed = extent(self.zone, self.rule.places[name])
        return values[0] - offset in allowed and values[-1] - offset in allowed

    def _term(self, term: Term) -> str:
        parts = [f"{'' if c == 1 else '-' if c == -1 else f'{c} * '}{self.names.get(n, n)}" for n, c in term.variables]
        return " + ".join([*parts, *[str(term.constant)] * bool(term.constant or not parts)]).replace("+ -", "- ")

    # Arrays

    def _load(self, array: str, index: str) -> str:
        return f"load({array}, ({index}))" if dtype_of(self.arithmetic.semiring).names else f"{array}[{index}]"

    def _store(self, array: str, index: str, value: str) -> str:
        tuples = dtype_of(self.arithmetic.semiring).names
        return f"store({array}, ({index}), {value})" if tuples else f"{array}[{index}] = {value}"

    def _axes(self, part: Part, columns: Sequence[int], box: Box) -> list[str]:
        args, axes = [self._term(part.atom.args[column].term) for column in columns], []
        for number, (column, axis) in enumerate(zip(columns, box.axes)):
            band = f" - ({args[box.bands[number]]})" if number in box.bands else ""
            start = f" - {self.field('start', axis.start, (part.atom.relation, column))}" if axis.start else ""
            axes.append(args[number] + band + start)
        return axes

    def _in_bands(self, part: Part) -> list[str]:
        """The tests that an item has a cell. The limits of the loops see to that, unless its array is a band."""
        relation = part.atom.relation
        if not (box := self.plan.boxes.get(relation)) or not box.bands:
            return []
        axes = self._axes(part, self.plan.layouts[relation], box)
        return [f"0 <= {axes[n]} < {self.field('band', box.shape[n], (relation, n))}" for n in box.bands]

    def _values(self, part: Part, index: FactIndex | None) -> str:
        differentiating = any(other.role == "outer" for other in self.parts)
        values = Values(part.atom.relation, differentiating and part.role in ("outer", "target"), index)
        return self.field("outside " * values.outside + values.relation, values, values)

    def _index(self, part: Part, key: Iterable[int], bound: list[str]) -> FactIndex:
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
        if isinstance(opener, OverRange):
            yield from self._over_range(opener.variable, nest, bound, factors, sink)
        elif isinstance(opener, Solve):
            yield f"{self.names[opener.variable]} = {self._term(opener.value)}"
            body = self._body(nest, [*bound, opener.variable], factors, sink)
            safe = opener in self.within_limits or dict(opener.value.variables).keys() & self.statement.own_steps
            yield from _provided([] if safe else [self._within(opener.variable, bound)], body)
        elif isinstance(opener, OverFacts):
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
        header = f"for {self.names[name]} in range({tightest('max', lows)}, {tightest('min', highs)} + 1):"
        return nested(header, self._body(nest, [*bound, name], factors, sink))

    def _over_rows(self, rows: OverFacts, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Lines:
        part = self.parts[rows.part]
        index, bound = self._index(part, rows.key, bound), list(bound)
        axes, row = self._axes(part, index.key, index.box), f"row{next(self.serial)}"
        at = _subscript(axes if index.first is None else [row])
        self.cells[rows.part] = _Cell(self._values(part, index), at)
        lines, tests = [], []
        for column, array in zip(index.free, index.columns):
            name, offset = argument = part.atom.args[column]
            found = f"{self.field(f'{part.atom.relation} argument {column}', array, index)}[{at}]"
            if name in bound:
                tests.append(f"{found} == {self._term(argument.term)}")
            else:
                lines.append(f"{self.names[name]} = {found}" + f" - {offset}" * bool(offset))
                tests += [] if self._allows_all(part, column) else [self._within(name, [])]
                bound.append(name)
        body = self._body(nest._replace(reads=(rows.part, *nest.reads)), bound, factors, sink, rows.part)
        lines += _provided(tests, body)
        if index.first is None:
            yield from lines
            return
        key = "0"
        for number, (axis, values) in enumerate(zip(axes, index.box.axes)):
            key = f"({key}) * {self.field('width', len(values), (index, number))} + {axis}" if number else axis
        first = self.field(f"{part.atom.relation} first", index.first, index)
        yield from nested(f"for {row} in range({first}[u({key})], {first}[u({key} + 1)]):", lines)

    def _body(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink, found: int = -1) -> Lines:
        """`found` is the part whose cell the opener has found."""
        live, loads, tests, read = self.arithmetic.is_live, [], [], []
        for number in sorted(nest.reads, key=lambda n: self.parts[n].atom.relation in self.plan.layouts):
            part = self.parts[number]
            if number != found:
                self.cells[number] = self._cell(part, bound)
            if part.role != "target":
                loads.append(f"{(value := f'x{next(self.serial)}')} = {self._load(*self.cells[number])}")
                read += [value] if part.role != "guard" else []
                if part.role == "guard" or self._must_skip_zeros(nest):
                    tests.append(live(value))
        checks = [f"{self._term(term)} {comparison} 0" for term, comparison in nest.checks]
        checks += [test for number in nest.reads for test in self._in_bands(self.parts[number])]
        yield from _provided(checks, [*loads, *_provided(tests, self._sums(nest, bound, [*factors, *read], sink))])

    def _sums(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Lines:
        if nest.sums:
            total = f"sum{next(self.serial)}"
            yield f"{total} = ZERO"
            yield from self._nest(nest.sums[0], bound, [], lambda value: [f"{total} = plus({total}, {value})"])
            later = nest._replace(sums=nest.sums[1:])
            tests = [self.arithmetic.is_live(total)] if self._must_skip_zeros(later) else []
            yield from _provided(tests, self._sums(later, bound, [*factors, self.arithmetic.settled(total)], sink))
        elif nest.rest and len(factors) > 1:
            yield f"{(product := f'x{next(self.serial)}')} = {self._product(factors)}"
            yield from self._nest(nest.rest, bound, [product], sink)
        elif nest.rest:
            yield from self._nest(nest.rest, bound, factors, sink)
        else:
            yield from sink(self._product(factors))

    def _must_skip_zeros(self, nest: Nest) -> bool:
        """In an innermost loop, a zero costs less than a test for it, provided that it adds nothing."""
        return self._has_loops(nest) or self.weightless or not self.arithmetic.absorbs

    def _has_loops(self, nest: Nest) -> bool:
        """Whether anything within a nest loops. To look up the one fact with some key is no loop."""

        def loops(opener: OverRange | Solve | OverFacts | None) -> bool:
            if isinstance(opener, OverFacts):
                return self.plan.facts.index(self.parts[opener.part].atom.relation, opener.key).first is not None
            return isinstance(opener, OverRange)

        return any(loops(inner.opener) or self._has_loops(inner) for inner in (*nest.sums, nest.rest) if inner)

    def _product(self, factors: list[str]) -> str:
        if not factors:
            return self._load(self.field("one", "one"), "0")
        return factors[0] if len(factors) == 1 else f"times({self._product(factors[:-1])}, {factors[-1]})"

    def _add_to_target(self, value: str) -> Lines:
        cell = self.cells[next(n for n, part in enumerate(self.parts) if part.role == "target")]
        total = self.arithmetic.settled(f"plus({self._load(*cell)}, {value})")
        yield self._store(*cell, self._product([]) if self.weightless else total)

    def _record(self, value: str) -> Lines:
        """Note the rule and its variables, if there is room."""
        found, weights = self.field("found", "found"), self.field("weights", "weights")
        numbers = [str(self.rule.number), *list(self.names.values())[1:]]
        writes = [f"{found}[u(size), {n}] = {number}" for n, number in enumerate(numbers)]
        room = nested(f"if size < len({found}):", [*writes, self._store(weights, "u(size)", "weight")])
        yield f"weight = {value}"
        yield from nested(f"if {self.arithmetic.is_live('weight')}:", [*room, "size += 1"])


def _subscript(axes: list[str]) -> str:
    return ", ".join(f"u({axis})" for axis in axes) or "0"


def _provided(tests: list[str], body: Iterable[str]) -> Iterable[str]:
    return nested(f"if {' and '.join(tests)}:", body) if tests else body


def tightest(function: str, limits: list[str]) -> str:
    """The source for the "max" or the "min" of some limits."""
    return f"{function}({', '.join(limits)})" if len(limits) > 1 else limits[0]
