"""Turn the plan of one rule into code: decide every limit, every index into an array, and where zeros are skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from semiparse.deduction.analysis.zones import extent
from semiparse.deduction.backends.dense import code
from semiparse.deduction.backends.dense.boxes import Box
from semiparse.deduction.backends.dense.facts import FactIndex
from semiparse.deduction.backends.dense.fields import Fields, IndexColumn, IndexRuns, Values
from semiparse.deduction.backends.dense.nests import Nest, OverFacts, OverRange, Part, Solve
from semiparse.deduction.backends.dense.plan import LoopPlan, Statement
from semiparse.deduction.backends.dense.printer import term_text
from semiparse.deduction.backends.dense.variables import Variables
from semiparse.deduction.language.spec import Condition, Term

Code = list[code.Node]
_Sink = Callable[[list[str]], code.Node]
"""Gives what the innermost loop does with the factors of one instance."""


def index_in(box: Box, args: Sequence[Term], fields: Fields, key: object) -> list[Term]:
    """Return where the item that has one of `args` on each axis lies in an array. `key` tells arrays apart."""
    index = []
    for number, (arg, axis) in enumerate(zip(args, box.axes)):
        at = arg.plus(args[box.bands[number]], -1) if number in box.bands else arg
        if box.ring and not number:
            index.append(Term.of(f"({term_text(at)} & {box.ring - 1})"))
            continue
        index.append(at.plus(Term.of(fields.field("start", axis.start, (key, number))), -1) if axis.start else at)
    return index


def is_inside(box: Box, index: Sequence[Term], axes: Iterable[int], fields: Fields, key: object) -> list[code.Test]:
    """Return the tests that an index lies within an array along some of its axes."""
    lasts = {axis: Term.of(fields.field("last", box.shape[axis] - 1, (key, axis))) for axis in axes}
    return [code.Within(index[axis], code.Interval([Term()], [last])) for axis, last in lasts.items()]


class StatementLowering:
    """Builds the code of one statement. In its methods, `bound` lists the variables with values, the outermost first.

    `absorbs` says that the semiring's zero may enter any sum or product, so that it need not be skipped.
    """

    def __init__(self, plan: LoopPlan, absorbs: bool, fields: Fields, serial: Iterator[int], statement: Statement):
        self.plan, self.absorbs, self.fields, self.serial = plan, absorbs, fields, serial
        self.statement, self.rule, self.parts = statement, statement.rule, statement.parts
        self.variables = Variables(plan.flat, self.rule, plan.rule_zones[self.rule], fields)
        self.weightless = self.rule.head.relation in plan.spec.weightless
        self.cells: dict[int, code.Cell] = {}
        self.within_limits: set[Solve] = set()  # those that a loop's limits see to

    def lowered(self) -> Code:
        """Return the code of the statement."""
        sink = self._add_to_target if any(part.role == "target" for part in self.parts) else self._record
        nest = self._nest(self.statement.nest, [*self.rule.constants, *self.statement.given], [], sink)
        return [code.Verbatim(f"# {self.rule.rule.text}"), *self.variables.constants(), *nest]

    # Arrays

    def _index(self, part: Part, columns: Sequence[int], box: Box) -> list[Term]:
        args = [self.variables.term(part.atom.args[column].term) for column in columns]
        return index_in(box, args, self.fields, (part.atom.relation, tuple(columns)))

    def _in_bands(self, part: Part) -> list[code.Test]:
        """Return the tests that an item has a cell. The limits of the loops see to that, unless its array is a band."""
        name = part.atom.relation
        if not (box := self.plan.boxes.get(name)) or not box.bands:
            return []
        return is_inside(box, self._index(part, self.plan.layouts[name], box), box.bands, self.fields, name)

    def _values(self, part: Part, index: FactIndex | None) -> str:
        differentiating = any(other.role == "outer" for other in self.parts)
        return self.fields.values(
            Values(
                part.atom.relation, differentiating and part.role in ("outer", "target"), index.name if index else None
            )
        )

    def _fact_index(self, part: Part, key: Iterable[int], bound: list[str]) -> FactIndex:
        """Return the facts by `key`, laid out so that the innermost loop runs along the last axis, unless they are
        many."""
        columns = sorted(key, key=lambda column: bound.index(part.atom.args[column].variable))
        if self.plan.facts.is_large_array(part.atom.relation):
            columns.sort()
        return self._noted_index(part.atom.relation, tuple(columns))

    def _noted_index(self, relation: str, key: tuple[int, ...]) -> FactIndex:
        index = self.plan.facts.index(relation, key)
        if index.free:
            self.fields.are_direct[index.name] = index.first is None
        return index

    def _cell(self, part: Part, bound: list[str]) -> code.Cell:
        name = part.atom.relation
        if name in self.plan.layouts:
            return code.Cell(
                self._values(part, None), self._index(part, self.plan.layouts[name], self.plan.boxes[name])
            )
        facts = self._fact_index(part, range(len(part.atom.args)), bound)
        return code.Cell(self._values(part, facts), self._index(part, facts.key, facts.box))

    # Loops

    def _nest(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Code:
        opener, variables = nest.opener, self.variables
        if isinstance(opener, OverRange):
            return self._over_range(opener.variable, nest, bound, factors, sink)
        if isinstance(opener, OverFacts):
            return self._over_facts(opener, nest, bound, factors, sink)
        if not isinstance(opener, Solve):
            return self._body(nest, bound, factors, sink)
        safe = opener in self.within_limits or dict(opener.value.variables).keys() & self.statement.own_steps
        tests = [] if safe else [variables.within(opener.variable, bound)]
        solved = code.Let(variables.names[opener.variable], variables.term(opener.value))
        return [solved, code.If(tests, self._body(nest, [*bound, opener.variable], factors, sink))]

    def _over_range(self, name: str, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Code:
        interval, checks = self.variables.loop_limits(name, bound, nest.checks)
        if nest.rest and isinstance(solve := nest.rest.opener, Solve) and dict(solve.value.variables).get(name) == 1:
            interval = self.variables.also_limiting(interval, name, *solve, bound)
            self.within_limits.add(solve)
        body = self._body(nest._replace(checks=tuple(checks)), [*bound, name], factors, sink)
        # To gather a vector from across the rows of an array takes longer than to go a number at a time.
        own = self.variables.names[name]
        outer_axes = [axis for number in nest.reads for axis in self.cells[number].subscript[:-1]]
        is_strided = any(own in dict(axis.variables) for axis in outer_axes)
        return [code.For(own, interval, body, is_scalar=is_strided and not self._has_loops(nest))]

    def _over_facts(self, opener: OverFacts, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Code:
        """Loop over the facts with a known key, or look up the one fact with that key if no two share one."""
        part, variables, row = self.parts[opener.part], self.variables, f"row{next(self.serial)}"
        facts, bound = self._fact_index(part, opener.key, bound), list(bound)
        key = self._index(part, facts.key, facts.box)
        at = key if facts.first is None else [Term.of(row)]
        self.cells[opener.part] = code.Cell(self._values(part, facts), at)
        lets, tests = Code(), list[code.Test]()
        for column in facts.free:
            array = IndexColumn(facts.name, column)
            name, offset = part.atom.args[column]
            found = code.Cell(self.fields.field(f"{part.atom.relation} argument {column}", array, facts), at)
            if name in bound:
                lets.append(code.Let(seen := f"seen{next(self.serial)}", Term((), -offset), found))
                tests.append(variables.test(Condition(Term.of(seen).plus(Term.of(name), -1), "==")))
            else:
                lets.append(code.Let(variables.names[name], Term((), -offset), found))
                tests += [] if self._allows_all(part, column) else [variables.within(name, [])]
                bound.append(name)
        body = self._body(nest._replace(reads=(opener.part, *nest.reads)), bound, factors, sink, opener.part)
        if facts.first is None:
            return [*lets, code.If(tests, body)]
        begin, end = (
            self.fields.field(f"{part.atom.relation} {hint}", IndexRuns(facts.name, end), facts)
            for end, hint in enumerate(("begin", "end"))
        )
        run = [
            code.Let(f"begin_{row}", Term(), code.Cell(begin, key)),
            code.Let(f"last_{row}", Term((), -1), code.Cell(end, key)),
        ]
        return [
            *run,
            code.For(
                row, code.Interval([Term.of(f"begin_{row}")], [Term.of(f"last_{row}")]), [*lets, code.If(tests, body)]
            ),
        ]

    def _allows_all(self, part: Part, column: int) -> bool:
        """Return whether every value that some facts have in one argument is within the limits of its variable."""
        name, offset = part.atom.args[column]
        values = extent(self.plan.zones[part.atom.relation], 1 + column)
        allowed = extent(self.variables.zone, self.rule.places[name])
        return values[0] - offset in allowed and values[-1] - offset in allowed

    # What is done within them

    def _body(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink, found: int = -1) -> Code:
        """Test the conditions, read the antecedents, and go on. `found` is the part whose cell the opener has found."""
        loads, live, factors = Code(), list[code.Test](), list(factors)
        for number in sorted(nest.reads, key=lambda n: self.parts[n].atom.relation in self.plan.layouts):
            part = self.parts[number]
            if number != found:
                self.cells[number] = self._cell(part, bound)
            if part.role != "target":
                loads.append(code.Load(value := f"x{next(self.serial)}", self.cells[number]))
                factors += [value] if part.role != "guard" else []
                live += [code.IsLive(value)] if part.role == "guard" or self._must_skip_zeros(nest) else []
        checks = [
            *map(self.variables.test, nest.checks),
            *(t for n in nest.reads for t in self._in_bands(self.parts[n])),
        ]
        return [code.If(checks, [*loads, code.If(live, self._sums(nest, bound, factors, sink))])]

    def _sums(self, nest: Nest, bound: list[str], factors: list[str], sink: _Sink) -> Code:
        """Compute the sums that are factored out, one after the other, and then go on to the loops that are left."""
        if nest.sums:
            total, later = f"sum{next(self.serial)}", nest._replace(sums=nest.sums[1:])
            summed = self._nest(nest.sums[0], bound, [], lambda own: code.Add(total, own or [self._one()]))
            live = [code.IsLive(total)] if self._must_skip_zeros(later) else []
            return [code.Sum(total, summed), code.If(live, self._sums(later, bound, [*factors, total], sink))]
        if nest.rest and len(factors) > 1:
            product = f"x{next(self.serial)}"
            return [code.Product(product, factors), *self._nest(nest.rest, bound, [product], sink)]
        return self._nest(nest.rest, bound, factors, sink) if nest.rest else [sink(factors)]

    def _must_skip_zeros(self, nest: Nest) -> bool:
        """Return whether a loop must test its factor for zero.

        An innermost loop is faster without the test, which may be left out if multiplying by zero adds nothing.
        """
        return self._has_loops(nest) or self.weightless or not self.absorbs

    def _has_loops(self, nest: Nest) -> bool:
        """Return whether anything within a nest loops. To look up the one fact with some key is no loop."""

        def loops(opener: OverRange | Solve | OverFacts | None) -> bool:
            if isinstance(opener, OverFacts):
                return self._noted_index(self.parts[opener.part].atom.relation, opener.key).first is not None
            return isinstance(opener, OverRange)

        return any(loops(inner.opener) or self._has_loops(inner) for inner in (*nest.sums, nest.rest) if inner)

    def _one(self) -> str:
        return f"load({self.fields.field('one', 'one')}, 0)"

    def _add_to_target(self, factors: list[str]) -> code.Node:
        cell = self.cells[next(n for n, part in enumerate(self.parts) if part.role == "target")]
        return code.Store(cell, [self._one()]) if self.weightless else code.Add(cell, factors or [self._one()])

    def _record(self, factors: list[str]) -> code.Node:
        numbers = [Term((), self.rule.number), *map(Term.of, list(self.variables.names.values())[1:])]
        found, weights = self.fields.field("found", "found"), self.fields.field("weights", "weights")
        return code.Record(found, weights, numbers, factors or [self._one()])
