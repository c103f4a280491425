"""Write the parts of a sweep kernel that depend on the rules, and join them to those in `templates/`.

`templates/generated.py` says what each function must do. No name of a grammar's enters the source.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial, reduce

from semiparse.deduction.backends.sweep.arrays import ColumnFormat
from semiparse.deduction.backends.sweep.joins import JoinWriter, Match, hash_of, member, membership
from semiparse.deduction.backends.sweep.plan import Join, SweepPlan
from semiparse.deduction.backends.sweep.relations import SweepRelation
from semiparse.deduction.backends.sweep.templates import blocks, column, forest, inside, leo
from semiparse.deduction.compiler.kernels import preamble, template
from semiparse.deduction.compiler.writing import Lines, nested
from semiparse.semirings.base import Algebra

_STATE = "rules, column, inputs, position"
_WAITING = "block0, values0, at0, item0"
"""Within the loops of the chain's rule: the waiting item, as `templates/leo.py` takes it."""
_LONGEST_INLINED = 60  # lines


def sweep_source(plan: SweepPlan, semiring: Algebra) -> str:
    """Return the text of the kernel, whose entry points are `inside`, `collect` and `count_items`."""
    fixed_parts = [inside, column, blocks, forest, *([leo] if plan.chain else [])]
    return "\n".join([preamble(semiring), _generated(plan), "", *map(template, fixed_parts)])


@lru_cache(maxsize=256)
def _generated(plan: SweepPlan) -> str:
    writer = _Writer(plan)
    triggers = [*plan.of_kind("input"), *plan.items]
    parts = [writer.constants(), writer.start_rules(), writer.use_fact(), writer.use_item()]
    parts += map(writer.use, triggers)
    parts += [writer.sole_use(plan.chain)] if plan.chain else []
    parts += [writer.guards_hold(), writer.index_row(), writer.find_row(), writer.note_fact(), writer.note_item()]
    parts += map(writer.note, triggers)
    return "\n\n\n".join("\n".join(lines) for lines in parts)


def _function(header: str, body: Iterable[str], decorator: str = "@inline") -> Lines:
    yield decorator
    yield from nested(f"def {header}:", list(body) or ["pass"])


def _product(found: Sequence[Match]) -> str:
    """Return the product of some antecedents. Only a weightless head has none, and its value is never read."""
    return reduce(lambda a, b: f"times({a}, {b})", [part.value for part in found]) if found else "ZERO"


def _listed(parts: Iterable[str]) -> str:
    return ", ".join(parts)


def _tuple(parts: Sequence[str]) -> str:
    return f"({_listed(parts)}{',' if len(parts) == 1 else ''})"


def _parameters(relation: SweepRelation) -> list[str]:
    return [f"argument{n}" for n in range(len(relation.stored))]


def _fields_of_item(relation: SweepRelation) -> str:
    return _listed(f"column.items[item, ARGUMENTS + {n}]" for n in range(len(relation.stored)))


def _fields_of_fact(relation: SweepRelation) -> str:
    return _listed(f"inputs.facts[fact, {2 + n}]" for n in range(len(relation.stored)))


def _by_relation(
    number: str, relations: Sequence[SweepRelation], body: Callable[[SweepRelation], Sequence[str]]
) -> Lines:
    """Branch on the `number` of a relation among `relations`."""
    for own, relation in enumerate(relations):
        lines = body(relation)
        if lines:
            yield from nested(f"if {number} == {own}:  # {relation.name}", lines)


class _Writer:
    """Writes each function. A relation's number ends the names of its own functions."""

    def __init__(self, plan: SweepPlan):
        self.plan = plan
        self.layout = ColumnFormat(plan)
        self.inputs = plan.of_kind("input")
        self.number = {relation.name: n for n, relation in enumerate((*plan.items, *self.inputs))}

    def constants(self) -> Lines:
        plan = self.plan
        items = plan.items
        constants = {
            "RELATIONS": tuple(range(len(items))),
            "SYMBOLS": tuple(len(relation.symbols) for relation in items),
            "STORED": tuple(len(relation.stored) for relation in items),
            "STRIDE": tuple(self.layout.stride(relation.name) for relation in items),
            "HAS_UNITS": tuple(relation.name in plan.units for relation in items),
            "SKIPS_AGENDA": tuple(map(self.skips_agenda, items)),
            "INDEXES": tuple(len(self.layout.keys(relation.name)) for relation in items),
            "HEADER": self.layout.header,
            "PHRASE": self.number[plan.phrase.name] if plan.phrase else -1,
            "LINKED": self.number[self.layout.linked] if self.layout.linked else -1,
        }
        yield f"# The relations of items are {_listed(relation.name for relation in items)}."
        for name, value in constants.items():
            yield f"{name} = {value}"

    def skips_agenda(self, relation: SweepRelation) -> bool:
        heads = [self.head_of(join) for join in self.plan.triggered_by(relation.name)]
        return all(head.kind == "set" for head in heads)

    def head_of(self, join: Join) -> SweepRelation:
        return self.plan.relations[join.rule.head.relation]

    # The inside pass

    def start_rules(self) -> Lines:
        joins = [join for join in self.plan.joins if not join.trigger]
        body = [line for join in joins for line in self.instances(join, [], None)]
        return _function("start_rules(rules, column)", body)

    def use_fact(self) -> Lines:
        def call(relation: SweepRelation) -> list[str]:
            return [f"use_{self.number[relation.name]}({_STATE}, {_fields_of_fact(relation)}, value)"]

        return _function(f"use_fact({_STATE}, fact, value)", _by_relation("inputs.facts[fact, 0]", self.inputs, call))

    def use_item(self) -> Lines:
        def call(relation: SweepRelation) -> list[str]:
            if self.skips_agenda(relation):
                return []
            return [f"use_{self.number[relation.name]}({_STATE}, {_fields_of_item(relation)}, value)"]

        body = _by_relation("column.items[item, RELATION]", self.plan.items, call)
        return _function(f"use_item({_STATE}, item, value)", body)

    def use(self, relation: SweepRelation) -> Lines:
        """Write the function that applies every rule whose last antecedent is a given item or fact."""
        given = _parameters(relation)
        body: list[str] = []
        if relation.name in self.plan.units:
            add = self.add(relation, ["symbol", *given[1:]], "times(weight, value)")
            body += self.closing_steps(relation, add, on_entry="return")
        for join in self.plan.triggered_by(relation.name):
            body += self.instances(join, given, Match("value", ""))
        is_long = len(self.plan.items) > 2 or len(body) > _LONGEST_INLINED
        header = f"use_{self.number[relation.name]}({_STATE}, {_listed(given)}, value)"
        return _function(header, body, "@separate" if is_long else "@inline")

    def closing_steps(self, relation: SweepRelation, body: Iterable[str], on_entry: str) -> Lines:
        """Write the loop over the steps from `argument0` within a cycle of unit rules. An entry has no other use."""
        index = len(self.plan.table_indexes) + list(self.plan.units).index(relation.name)
        yield "# The cycles of unit rules, which were summed ahead of the input."
        loop = f"for step in range(rules.first[{index}, argument0], rules.first[{index}, argument0 + 1]):"
        yield from nested(loop, ["symbol = np.int64(rules.rows[step, 0])", "weight = load(rules.weights, step)", *body])
        yield from nested("if argument0 >= rules.symbols:", [on_entry])

    def instances(self, join: Join, given: list[str], trigger: Match | None) -> Lines:
        """Write the loops that find the instances of a rule, and add each to its head."""
        writer = JoinWriter(self.layout, join)
        head = self.head_of(join)

        def innermost(found: list[Match]) -> Lines:
            if head.kind == "set":
                yield f"include(rules, column, {member(self.plan, head.name, writer.head()[0])})"
            elif join is self.plan.chain:
                yield f"add_to_top(rules, column, position, {_WAITING}, {_listed(writer.head())}, value)"
            else:
                yield from self.add(head, self.entered(head, writer.head()), _product(found))

        return writer.lines(given, trigger, innermost)

    def entered(self, relation: SweepRelation, arguments: list[str]) -> list[str]:
        """Return the arguments of the item that a rule adds to, given those of its head."""
        if relation.name not in self.plan.units:
            return arguments
        symbol, start, *others = arguments
        return [f"entry_of(rules, column, {self.number[relation.name]}, {symbol}, {start})", start, *others]

    def add(self, relation: SweepRelation, arguments: list[str], value: str) -> Lines:
        number = self.number[relation.name]
        if self.skips_agenda(relation):
            is_new = f"gain(column, find(column, {number}, {_tuple(arguments)}), {value})"
            yield from nested(f"if {is_new}:", [f"use_{number}({_STATE}, {_listed(arguments)}, ZERO)"])
        else:
            yield f"add(rules, column, position, {number}, {_tuple(arguments)}, {value})"

    def guards_hold(self) -> Lines:
        def test(relation: SweepRelation) -> list[str]:
            units = self.plan.units.get(relation.name, [])
            guards = dict.fromkeys(unit.guard for unit in units if unit.guard and unit.closable)
            tests = [membership(self.layout, guard, "symbol", "start") for guard in guards]
            return [f"return {' and '.join(tests)}"] if tests else []

        body = [*_by_relation("relation", self.plan.items, test), "return True"]
        return _function("guards_hold(rules, column, relation, symbol, start)", body)

    def sole_use(self, chain: Join) -> Lines:
        """Write the loops of `use` for a phrase, which here only count. The likeliest rule, the chain's, is first."""
        phrase = self.head_of(chain)
        several = "return 2, 0, 0, ZERO"
        result = "return uses, head, head_start, factor"

        def counted(use: str) -> list[str]:
            return [*nested("if uses:", [several]), "uses = 1", f"head, head_start, factor = {use}"]

        def innermost(writer: JoinWriter, found: list[Match]) -> list[str]:
            join = writer.join
            if join is chain:
                return counted(f"step_up(rules, column, {_WAITING}, {_listed(writer.head())})")
            reads_items = any(lookup.atom.relation in self.layout.number for lookup in join.lookups)
            if reads_items or self.head_of(join) != phrase:  # only a unit rule may also be a step of a chain
                return [several]
            return counted(_listed([*self.entered(phrase, writer.head()), _product(found)]))

        body = ["uses = head = head_start = 0", "factor = ZERO", "position = argument1 + 1  # any end would do"]
        if phrase.name in self.plan.units:
            body += self.closing_steps(phrase, counted("symbol, argument1, weight"), on_entry=result)
        for join in sorted(self.plan.triggered_by(phrase.name), key=lambda join: join is not chain):
            writer = JoinWriter(self.layout, join)
            body += writer.lines(_parameters(phrase), None, partial(innermost, writer))
        return _function("sole_use(rules, column, argument0, argument1)", [*body, result])

    # Finished columns

    def index_row(self) -> Lines:
        def entries(relation: SweepRelation) -> list[str]:
            lines = []
            for following, key in enumerate(self.layout.keys(relation.name), len(relation.stored)):
                index = self.plan.indexes.index((relation.name, key))
                code = hash_of(f"block[at + {relation.stored.index(place)}]" for place in key)
                lines.append(f"enter_row(block, {index}, {code}, row, at + {following})")
            return lines

        return _function("index_row(block, relation, at, row)", _by_relation("relation", self.plan.items, entries))

    def find_row(self) -> Lines:
        def call(relation: SweepRelation) -> list[str]:
            fields = [f"block[at + {n}]" for n in range(len(relation.stored))]
            return [f"find(column, relation, {_tuple(fields)})"]

        return _function("find_row(column, relation, block, at)", _by_relation("relation", self.plan.items, call))

    # The forest

    def note_fact(self) -> Lines:
        def call(relation: SweepRelation) -> list[str]:
            return [f"note_{self.number[relation.name]}({_STATE}, {_fields_of_fact(relation)}, trace, tail, True)"]

        body = ["tail = 4 * inputs.facts[fact, 1] + A_FACT", *_by_relation("inputs.facts[fact, 0]", self.inputs, call)]
        return _function(f"note_fact({_STATE}, fact, trace)", body)

    def note_item(self) -> Lines:
        def call(relation: SweepRelation) -> list[str]:
            return [f"note_{self.number[relation.name]}({_STATE}, {_fields_of_item(relation)}, trace, tail, shortcuts)"]

        body = [
            "tail = 4 * item + IN_THIS_COLUMN",
            *_by_relation("column.items[item, RELATION]", self.plan.items, call),
        ]
        return _function(f"note_item({_STATE}, item, trace, shortcuts)", body)

    def note(self, relation: SweepRelation) -> Lines:
        """Write the function that notes each weighted rule instance whose last antecedent is a given item or fact."""

        def innermost(writer: JoinWriter, found: list[Match]) -> Lines:
            head = writer.head()
            if writer.join is self.plan.chain:
                yield f"way = way_to_top(rules, column, trace, position, block0, at0, {_listed(head)}, shortcuts)"
            else:
                number = self.number[writer.join.rule.head.relation]
                yield f"way = way_to(rules, column, trace, position, {number}, {_tuple(head)})"
            tails = [f"trace.ways[way, TAILS + {n}] = {part.tail}" for n, part in enumerate(found)]
            yield from nested("if way >= 0:", tails) if tails else ()

        given = _parameters(relation)
        body: list[str] = []
        for join in self.plan.triggered_by(relation.name):
            if join.rule.head.relation not in self.plan.spec.weightless:
                writer = JoinWriter(self.layout, join)
                body += writer.lines(given, Match("", "tail"), partial(innermost, writer))
        header = f"note_{self.number[relation.name]}({_STATE}, {_listed(given)}, trace, tail, shortcuts)"
        return _function(header, body, "@separate")
