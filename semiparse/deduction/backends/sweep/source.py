"""Write a `SweepPlan` as Python, with the entry points `inside` and `collect`. No name of a grammar's enters it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial, reduce

from semiparse.deduction.backends.sweep import template as fixed_parts
from semiparse.deduction.backends.sweep.arrays import ColumnFormat
from semiparse.deduction.backends.sweep.joins import JoinWriter, Match, block_at, hash_of, member, membership, values_at
from semiparse.deduction.backends.sweep.plan import Join, SweepPlan
from semiparse.deduction.backends.sweep.relations import SweepRelation
from semiparse.deduction.compiler.kernels import preamble, template
from semiparse.deduction.compiler.writing import Lines, nested
from semiparse.semirings.base import Algebra

_STATE = "rules, column, inputs, position"
_RANK_BITS = 26


def sweep_source(plan: SweepPlan, semiring: Algebra) -> str:
    """The text of the kernel."""
    return "\n".join([preamble(semiring), _loops(plan), template(fixed_parts)])


@lru_cache(maxsize=256)
def _loops(plan: SweepPlan) -> str:
    writer = _Writer(plan)
    functions = [writer.inside()]
    for relation in (*plan.of_kind("input"), *plan.items):
        functions.append(writer.use(relation))
    for relation in plan.items:
        functions += [
            writer.add(relation),
            writer.find(relation),
            *([writer.enter(relation)] if relation.name in plan.units else []),
        ]
    functions += [writer.link(plan.chain), writer.sole_use(plan.chain)] if plan.chain else []
    functions += [writer.close(), writer.collect(), writer.reload()]
    functions += map(writer.note_uses, (*plan.of_kind("input"), *plan.items))
    return "\n\n\n".join("\n".join(function) for function in functions)


def _product(found: Sequence[Match]) -> str:
    """Only a weightless head has no factor, and its value is never read."""
    return reduce(lambda a, b: f"times({a}, {b})", [part.value for part in found]) if found else "ZERO"


def _listed(*parts: str | Iterable[str]) -> str:
    return ", ".join(name for part in parts for name in ([part] if isinstance(part, str) else part))


class _Writer:
    """Writes each function of a kernel. A relation's number ends the names of its functions."""

    def __init__(self, plan: SweepPlan):
        self.plan, self.layout = plan, ColumnFormat(plan)
        self.number = {r.name: n for n, r in enumerate((*plan.items, *plan.of_kind("input")))}

    def parameters(self, relation: SweepRelation) -> list[str]:
        return [f"argument{n}" for n in range(len(relation.stored))]

    def fields(self, relation: SweepRelation, item: str = "item") -> list[str]:
        return [f"column.items[{item}, ARGUMENTS + {n}]" for n in range(len(relation.stored))]

    def is_final_at_once(self, relation: SweepRelation) -> bool:
        """Return whether a relation's items can skip the agenda.

        They can if they only feed side conditions, which ask whether an item exists, and so need not wait for its
        weight.
        """
        return all(
            self.plan.relations[j.rule.head.relation].kind == "set" for j in self.plan.triggered_by(relation.name)
        )

    def each_fact(self, call: str, last: str) -> Lines:
        body: list[str] = []
        for number, relation in enumerate(self.plan.of_kind("input")):
            fields = [f"inputs.facts[fact, {2 + n}]" for n in range(len(relation.stored))]
            use = f"{call}_{self.number[relation.name]}({_listed(_STATE, fields, last)})"
            body += nested(f"if inputs.facts[fact, 0] == {number}:  # {relation.name}", [use])
        return nested("for fact in facts_at(inputs, position):", body)

    def by_relation(self, relations: Iterable[SweepRelation], body: Callable[[SweepRelation], Iterable[str]]) -> Lines:
        for relation in relations:
            yield from nested(
                f"if column.items[item, RELATION] == {self.number[relation.name]}:  # {relation.name}", body(relation)
            )

    # The inside pass

    def inside(self) -> Lines:
        start = [line for join in self.plan.joins if not join.trigger for line in self.instances(join, [], None)]
        uses = self.by_relation(
            (relation for relation in self.plan.items if not self.is_final_at_once(relation)),
            lambda relation: [f"use_{self.number[relation.name]}({_listed(_STATE, self.fields(relation))}, value)"],
        )
        agenda = ["item = dequeue(column)", "value = load(column.values, item)", "check_range(column, value)", *uses]
        body = [
            *nested("if position == 0:", start or ["pass"]),
            *self.each_fact("use", "load(inputs.values, fact)"),
            *nested("while column.used[QUEUED] and not column.used[STATUS]:", agenda),
            *nested("if not column.used[STATUS]:", ["close(rules, column, position)"]),
            "clear(column)",
            *nested(
                "if not column.used[STATUS] and column.used[STEPS] > column.used[BUDGET]:",
                ["column.used[STATUS] = OVER_BUDGET"],
            ),
            *nested("if column.used[STATUS]:", ["return"]),
        ]
        loop = nested("for position in range(column.used[NEXT_COLUMN], last + 1):", body)
        return nested("def inside(rules, column, inputs, last):", loop)

    def use(self, relation: SweepRelation) -> Lines:
        """Apply every rule whose last antecedent is a given item."""
        given, body = self.parameters(relation), list[str]()
        if relation.name in self.plan.units:
            body += self.closing_steps(
                relation,
                [f"add_{self.number[relation.name]}({_listed(_STATE, 'symbol', given[1:])}, times(weight, value))"],
            )
            body += nested("if argument0 >= rules.symbols:", ["return"])
        for join in self.plan.triggered_by(relation.name):
            body += self.instances(join, given, Match("value", ""))
        yield "@separate" if len(self.plan.items) > 2 or len(body) > 60 else "@inline"
        yield from nested(
            f"def use_{self.number[relation.name]}({_listed(_STATE, given)}, value):  # {relation.name}",
            body or ["pass"],
        )

    def closing_steps(self, relation: SweepRelation, body: list[str]) -> Lines:
        index = len(self.plan.table_indexes) + list(self.plan.units).index(relation.name)
        yield "# The cycles of unit rules, which were summed ahead of the input."
        loop = f"for step in range(rules.first[{index}, argument0], rules.first[{index}, argument0 + 1]):"
        yield from nested(loop, ["symbol, weight = np.int64(rules.rows[step, 0]), load(rules.weights, step)", *body])

    def entered(self, relation: SweepRelation, arguments: list[str]) -> list[str]:
        """The arguments of an item that a rule adds to."""
        if relation.name not in self.plan.units:
            return arguments
        return [f"enter_{self.number[relation.name]}(rules, column, {arguments[0]}, {arguments[1]})", *arguments[1:]]

    def instances(self, join: Join, given: list[str], trigger: Match | None) -> Lines:
        writer, head = JoinWriter(self.layout, join), self.plan.relations[join.rule.head.relation]

        def innermost(found: list[Match]) -> Lines:
            if head.kind == "set":
                yield f"include(rules, column, {member(self.plan, head.name, writer.head()[0])})"
            elif join is self.plan.chain:
                yield from self.along_chain(self.number[head.name], writer.head())
            else:
                arguments = _listed(_STATE, self.entered(head, writer.head()), _product(found))
                yield f"add_{self.number[head.name]}({arguments})"

        return writer.lines(given, trigger, innermost)

    def add(self, relation: SweepRelation) -> Lines:
        number, given = self.number[relation.name], self.parameters(relation)
        ends = [*given[len(relation.symbols) :], "position"]
        width = " + ".join(f"{end} - {start}" for start, end in zip(ends[::2], ends[1::2]))
        rank = f"rules.rank[{number}, {'argument0' if relation.name in self.plan.units else 0}]"
        new = f"enqueue(column, (({width}) << {_RANK_BITS}) + {rank}, item)"
        if self.is_final_at_once(relation):
            new = f"use_{number}({_listed(_STATE, given)}, value)"
        body = [f"item = find_{number}({_listed('column', given)})", *nested("if gain(column, item, value):", [new])]
        if relation == self.plan.phrase:
            body = [*nested("if is_too_early(rules, column, argument0, position):", ["return"]), *body]
        yield "@inline"
        yield from nested(f"def add_{number}({_listed(_STATE, given)}, value):  # {relation.name}", body)

    def find(self, relation: SweepRelation) -> Lines:
        """The number of an item of this column, which is entered if it is new."""
        number, given = self.number[relation.name], self.parameters(relation)
        same = " and ".join(
            [f"column.items[item, RELATION] == {number}", *map("{} == {}".format, self.fields(relation), given)]
        )
        search = [
            "item = column.slots[slot] - 1",
            *nested(f"if {same}:", ["return item"]),
            "slot = (slot + 1) & (len(column.slots) - 1)",
        ]
        body = [
            f"slot = {hash_of(given, number << 24)} & (len(column.slots) - 1)",
            *nested("while column.slots[slot]:", search),
            f"item = new_item(column, {number}, slot)",
            *map("{} = {}".format, self.fields(relation), given),
            "return item",
        ]
        yield "@inline"
        yield from nested(f"def find_{number}({_listed('column', given)}):  # {relation.name}", body)

    def enter(self, relation: SweepRelation) -> Lines:
        """The entry of a symbol. Its cycle was summed on the promise that the unit rules' side condition holds."""
        number = self.number[relation.name]
        guards = dict.fromkeys(unit.guard for unit in self.plan.units[relation.name] if unit.guard and unit.closable)
        holds = " and ".join(membership(self.layout, guard, "symbol", "start") for guard in guards) or "True"
        check = nested(f"if entry != symbol and not ({holds}):", ["column.used[STATUS] = OUT_OF_ORDER"])
        yield "@inline"
        yield from nested(
            f"def enter_{number}(rules, column, symbol, start):",
            [f"entry = np.int64(rules.entry[{number}, symbol])", *check, "return entry"],
        )

    # Leo's shortcut

    def link_fields(self) -> tuple[str, str]:
        """Within the loops of the chain's rule: where the link of the waiting item is, and where its factor."""
        name = str(self.layout.linked)
        return f"at0 + {self.layout.stride(name) - 2}", f"block0[{self.layout.of_relation(name)}] + item0"

    def along_chain(self, number: int, head: list[str]) -> Lines:
        """Write Leo's shortcut: the code that adds a finished phrase's weight straight to the top of a chain.

        In a chain, each item has just one use. Its top is looked for when it is first needed, and then remembered.
        """
        link, factor = self.link_fields()
        find = f"link(rules, column, block0, {link}, values0, item0, {factor}, {_listed(head)})"
        add = f"add_{number}({_STATE}, block0[{link}], block0[{link} + 1], times(load(values0, {factor}), value))"
        yield from nested(f"if block0[{link}] < 0:", [find])
        yield from nested(f"if block0[{link}] >= 0:", [add])

    def link(self, chain: Join) -> Lines:
        """Write the function that finds the top of a chain.

        It starts at the phrase that a waiting item would make, and climbs for as long as each phrase has just one use.
        It stores the phrase at which it stops, and the product of the weights on the way, with the waiting item.
        """
        head = self.plan.relations[chain.rule.head.relation]
        step = [
            "uses, next_symbol, next_start, weight = sole_use(rules, column, symbol, start)",
            *nested("if uses != 1:", ["break"]),
            "symbol, start, product = next_symbol, next_start, times(product, weight)",
            "check_range(column, product)",
        ]
        body = [
            f"symbol, product = {self.entered(head, ['symbol', 'start'])[0]}, load(values, item)",
            *nested("while start and not column.used[STATUS]:", step),
            *nested(
                "if not column.used[STATUS]:",
                ["block[at], block[at + 1] = symbol, start", "store(values, factor, product)"],
            ),
        ]
        yield "@separate"
        yield from nested("def link(rules, column, block, at, values, item, factor, symbol, start):", body)

    def sole_use(self, chain: Join) -> Lines:
        """Write Leo's test.

        The generated function counts the rule instances that could consume a phrase: 0, 1, or 2 for several. If there
        is exactly one, it also returns that instance's head and the product of its other weights, so that the parser
        can skip the phrase.
        """
        phrase = self.plan.relations[chain.rule.head.relation]
        many = "return 2, 0, 0, ZERO"

        def count(*then: str) -> list[str]:
            return [*nested("if uses:", [many]), "uses = 1", *then]

        def innermost(writer: JoinWriter, found: list[Match]) -> list[str]:
            join = writer.join
            if join.rule.head.relation != phrase.name or (
                join is not chain and any(x.atom.relation in self.layout.number for x in join.lookups)
            ):
                return [many]
            lines = count(f"head, head_start, factor = {_listed(self.entered(phrase, writer.head()), _product(found))}")
            link, factor = self.link_fields()
            jump = [
                f"head, head_start = np.int64(block0[{link}]), np.int64(block0[{link} + 1])",
                f"factor = load(values0, {factor})",
            ]
            return [*lines, *nested(f"if block0[{link}] >= 0:", jump)] if join is chain else lines

        body = ["uses, head, head_start, factor, position = 0, 0, 0, ZERO, argument1 + 1"]
        if phrase.name in self.plan.units:
            body += self.closing_steps(phrase, count("head, head_start, factor = symbol, argument1, weight"))
            body += nested("if argument0 >= rules.symbols:", ["return uses, head, head_start, factor"])
        for join in sorted(self.plan.triggered_by(phrase.name), key=lambda join: join is not chain):
            writer = JoinWriter(self.layout, join)
            body += writer.lines(self.parameters(phrase), None, partial(innermost, writer))
        yield "@inline"
        yield from nested(
            "def sole_use(rules, column, argument0, argument1):", [*body, "return uses, head, head_start, factor"]
        )

    # Finished columns

    def close(self) -> Lines:
        """Copy the column into a block of its own, as `ColumnFormat` describes, and index it."""
        layout, items = self.layout, self.plan.items

        def visible(relation: SweepRelation, body: list[str]) -> Iterable[str]:
            return (
                nested("if column.items[item, ARGUMENTS] < rules.symbols:", body)
                if relation.name in self.plan.units
                else body
            )

        counts = [f"count{n}" for n in range(len(items))]
        body = [f"{' = '.join(counts)} = 0"]
        tally = self.by_relation(items, lambda r: visible(r, [f"count{layout.number[r.name]} += 1"]))
        body += nested("for item in range(column.used[ITEMS]):", tally)
        body.append(f"size = {layout.header} + 2 * len(column.bits)")
        header = []
        for n, relation in enumerate(items):
            values = f"count{n} * (column.values.strides[0] >> 2){' * 2' * (relation.name == layout.linked)}"
            body += [f"values_offset{n} = size", f"size += {values}"]
        for n, relation in enumerate(items):
            body += [f"rows{n} = size", f"size += count{n} * {layout.stride(relation.name)}"]
            at = layout.of_relation(relation.name)
            header.append(f"block[{at}], block[{at + 1}], block[{at + 2}] = count{n}, rows{n}, values_offset{n}")
        body.append("tables = size")
        for n, (name, key) in enumerate(self.plan.indexes):
            body += [f"table{n}, mask{n} = size, table_size(count{layout.number[name]}) - 1", f"size += mask{n} + 1"]
            header.append(
                f"block[{layout.of_index(name, key)}], block[{layout.of_index(name, key) + 1}] = mask{n}, table{n}"
            )
        body.append("size += size & 1")
        body += nested(
            "if 4 * size > column.used[ROOM]:", ["column.used[STATUS], column.used[ROOM] = NO_ROOM, 4 * size", "return"]
        )
        body += [
            "column.finished[position] = column.used[FREE]",
            "column.used[FREE] += 4 * size",
            "column.used[ROOM] -= 4 * size",
            "column.used[NEXT_COLUMN] = position + 1",
            f"block = {block_at('position')}",
            f"bits = view(column.finished[position] + {4 * layout.header}, column.bits)",
            "block[0] = size",
            *header,
            *nested("for word in range(len(column.bits)):", ["bits[word] = column.bits[word]"]),
            *nested("for at in range(tables, size):", ["block[at] = -1"]),
            f"{' = '.join(counts)} = 0",
            *nested(
                "for item in range(column.used[ITEMS]):",
                self.by_relation(items, lambda r: visible(r, self.copy_item(r))),
            ),
        ]
        yield "@inline"
        yield from nested("def close(rules, column, position):", body)

    def copy_item(self, relation: SweepRelation) -> list[str]:
        n, layout, fields = self.layout.number[relation.name], self.layout, self.fields(relation)
        lines = [
            f"at = rows{n} + count{n} * {layout.stride(relation.name)}",
            *(f"block[at + {k}] = {field}" for k, field in enumerate(fields)),
        ]
        for k, key in enumerate(layout.keys(relation.name), len(fields)):
            index = self.plan.indexes.index((relation.name, key))
            code = hash_of(fields[relation.stored.index(place)] for place in key)
            lines.append(f"slot = table{index} + ({code} & mask{index})")
            lines.append(f"block[at + {k}], block[slot] = block[slot], count{n}")
        if relation.name == layout.linked:
            lines.append(f"block[at + {layout.stride(relation.name) - 2}] = -1")
        if self.is_final_at_once(relation):
            lines.append("check_range(column, load(column.values, item))")
        return [
            *lines,
            f"store({values_at('position', f'values_offset{n}')}, count{n}, load(column.values, item))",
            f"count{n} += 1",
        ]

    # The forest

    def collect(self) -> Lines:
        """From right to left: find each column's rule instances again, and keep those that lead to an item in use."""

        def note(shortcuts: str) -> Lines:
            rest = f"trace, 4 * item + IN_THIS_COLUMN, {shortcuts}"
            return self.by_relation(
                self.plan.items, lambda r: [f"note_{self.number[r.name]}({_listed(_STATE, self.fields(r), rest)})"]
            )

        keep = ["keep_way(column, trace, way, item)"]
        if chain := self.plan.chain:
            arguments = "trace.ways[way, SKIPPED_SYMBOL], trace.ways[way, SKIPPED_START]"
            skipped = f"find_{self.number[chain.rule.head.relation]}(column, {arguments})"
            keep = [f"keep_way(column, trace, way, item if trace.ways[way, SKIPPED_SYMBOL] < 0 else {skipped})"]
        follow = [
            "trace.used[STACKED] -= 1",
            "item = trace.stack[trace.used[STACKED]]",
            "way = trace.local[item, 1] - 1",
            *nested("while way >= 0:", [*keep, "way = trace.ways[way, EARLIER_WAY] - 1"]),
        ]
        unfold = [*note("False"), "item += 1"]
        body = [
            *nested("if not reload(column, trace, position):", ["continue"]),
            "stored = column.used[ITEMS]",
            *self.each_fact("note", "trace, 4 * inputs.facts[fact, 1] + A_FACT, True"),
            *nested("for item in range(stored):", note("True")),
            *nested("while trace.used[STACKED] and not column.used[STATUS]:", follow),
            "# The items that shortcuts skipped are all in use, and so is each use of them.",
            "item, ways = stored, trace.used[WAYS]",
            *nested("while item < column.used[ITEMS] and not column.used[STATUS]:", unfold),
            *nested(
                "for way in range(ways, trace.used[WAYS]):", ["keep_way(column, trace, way, trace.ways[way, HEAD])"]
            ),
            "trace.used[STACKED] = 0",
            "describe_nodes(column, trace, position)",
            *nested("if column.used[STATUS]:", ["return"]),
        ]
        return nested(
            "def collect(rules, column, inputs, trace, last):", nested("for position in range(last, 0, -1):", body)
        )

    def reload(self) -> Lines:
        """If some item of a finished column is in use, make that column the one at hand, and stack those items."""
        body = [
            "first, wanted = trace.first_item[position], False",
            *nested(
                "for number in range(first, trace.first_item[position + 1]):", ["wanted |= trace.node_of[number] > 0"]
            ),
            *nested("if not wanted:", ["return False"]),
            f"block = {block_at('position')}",
        ]
        for relation in self.plan.items:
            at, stride = self.layout.of_relation(relation.name), self.layout.stride(relation.name)
            fields = [f"block[at + {n}]" for n in range(len(relation.stored))]
            loop = f"for at in range(block[{at + 1}], block[{at + 1}] + {stride} * block[{at}], {stride}):"
            body += nested(loop, [f"find_{self.number[relation.name]}({_listed('column', fields)})"])
        stack = [
            "trace.local[item, 0], trace.stack[trace.used[STACKED]] = trace.node_of[first + item], item",
            "trace.used[STACKED] += 1",
        ]
        body += nested("for item in range(column.used[ITEMS]):", nested("if trace.node_of[first + item]:", stack))
        yield "@separate"
        yield from nested("def reload(column, trace, position):", [*body, "return True"])

    def note_uses(self, relation: SweepRelation) -> Lines:
        """Note each weighted rule instance whose last antecedent is a given item."""

        def innermost(writer: JoinWriter, found: list[Match]) -> Lines:
            number, head = self.number[writer.join.rule.head.relation], writer.head()
            target, skips = head, []
            if writer.join is self.plan.chain:
                link, target = self.link_fields()[0], ["top", "top_start"]
                top = f"rules.own[{number}, block0[{link}]], np.int64(block0[{link} + 1])"
                yield f"top, top_start = ({top}) if shortcuts else ({_listed(head)})"
                skipped = [f"trace.ways[way, SKIPPED_SYMBOL], trace.ways[way, SKIPPED_START] = {_listed(head)}"]
                skips = list(nested(f"if top != {head[0]} or top_start != {head[1]}:", skipped))
            tails = [f"trace.ways[way, TAILS + {n}] = {part.tail}" for n, part in enumerate(found)]
            way = [f"way = new_way(column, trace, find_{number}({_listed('column', target)}))", *skips, *tails]
            is_phrase = self.plan.relations[writer.join.rule.head.relation] == self.plan.phrase
            yield from nested(f"if not is_too_early(rules, column, {target[0]}, position):", way) if is_phrase else way

        given, body = self.parameters(relation), list[str]()
        for join in self.plan.triggered_by(relation.name):
            if join.rule.head.relation not in self.plan.spec.weightless:
                writer = JoinWriter(self.layout, join)
                body += writer.lines(given, Match("", "tail"), partial(innermost, writer))
        yield "@separate"
        header = f"def note_{self.number[relation.name]}({_listed(_STATE, given)}, trace, tail, shortcuts):"
        yield from nested(f"{header}  # {relation.name}", body or ["pass"])
