"""Write the nested loops that find the instances of one rule."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from semiparse.deduction.backends.sweep.arrays import ColumnFormat
from semiparse.deduction.backends.sweep.plan import Join, Lookup, SweepPlan
from semiparse.deduction.backends.sweep.relations import names_of
from semiparse.deduction.compiler.writing import Lines, nested
from semiparse.deduction.language.spec import Atom, variables_of


class Match(NamedTuple):
    """What the loops know of an antecedent that they have found, as Python expressions."""

    value: str
    tail: str
    """How a trace names it."""


Innermost = Callable[[list[Match]], Iterable[str]]
"""Writes what to do with an instance, given its weighted antecedents in the order of the rule."""


class JoinWriter:
    """The variables of a rule keep their names, which start with a capital. Lookup n has locals that end in n."""

    def __init__(self, layout: ColumnFormat, join: Join):
        self.layout, self.plan, self.join = layout, layout.plan, join
        names = sorted(variables_of(join.rule.antecedents))
        plain = all(re.fullmatch("[A-Z][0-9]*", name) for name in names)  # and so none of the template's names
        self.names = {name: name if plain else f"V{number}" for number, name in enumerate(names)}

    def arguments(self, atom: Atom, places: Iterable[int]) -> list[str]:
        """Some arguments of an atom, as they are called in the loops."""
        return [self.names.get(names_of(atom)[place], names_of(atom)[place]) for place in places]

    def head(self) -> list[str]:
        """The stored arguments of the head."""
        return self.arguments(self.join.rule.head, self.plan.relations[self.join.rule.head.relation].stored)

    def lines(self, given: Sequence[str], trigger: Match | None, innermost: Innermost) -> Lines:
        """The loops. `given` are the trigger's stored arguments; its column is `position`."""
        yield f"# {self.join.rule.text}"
        first, pairs = self.join.trigger, []
        if first:
            relation = self.plan.relations[first.atom.relation]
            pairs = list(
                zip(self.arguments(first.atom, (*relation.stored, relation.positions[-1])), [*given, "position"])
            )
        found = {first.place: trigger} if first and first.weighted and trigger else {}
        yield from self._bind(pairs, set(), lambda bound: self._from(0, bound, found, innermost))

    def _bind(self, pairs: list[tuple[str, str]], before: set[str], rest: Callable[[set[str]], Iterable[str]]) -> Lines:
        """Give each new variable its value, and test the others and the conditions that are now decided."""
        bound, tests = set(before), []
        for name, value in pairs:
            if name in bound:
                tests.append(f"{value} == {name}")
            else:
                yield f"{name} = np.int64({value})"
                bound.add(name)
        for (variables, constant), sign in self.join.conditions:
            used = {self.names[name] for name, _ in variables}
            if used <= bound and not (used and used <= before):
                tests.append(
                    f"{' + '.join(f'{n} * {self.names[name]}' for name, n in variables) or 0} + {constant} {sign} 0"
                )
        yield from nested(f"if {' and '.join(tests)}:", rest(bound)) if tests else rest(bound)

    def _from(self, n: int, bound: set[str], found: dict[int, Match], innermost: Innermost) -> Iterable[str]:
        if n == len(self.join.lookups):
            return innermost([found[place] for place in sorted(found)])
        lookup = self.join.lookups[n]
        relation = self.plan.relations.get(lookup.atom.relation)

        def rest(pairs: list[tuple[str, str]], known: set[str], this: Match | None) -> Lines:
            more = {lookup.place: this} if this and lookup.weighted else {}
            return self._bind(pairs, known, lambda now: self._from(n + 1, now, found | more, innermost))

        if relation is None:
            return self._table(n, lookup, partial(rest, known=bound))
        if relation.kind == "input":
            return self._input(n, lookup, partial(rest, known=bound))
        search = self._set if relation.kind == "set" else self._items
        (column,) = self.arguments(lookup.atom, relation.positions[-1:])
        if column in bound:
            return search(n, lookup, column, bound, partial(rest, known=bound))
        inner = self._bind(
            [(column, f"end{n}")], bound, lambda now: search(n, lookup, column, now, partial(rest, known=now))
        )
        return nested(f"for end{n} in range({self._range(column, bound)}):", inner)

    def _range(self, column: str, bound: set[str]) -> str:
        """The columns in which an antecedent may end, as far as the positions that are bound tell."""
        original = {name: variable for variable, name in self.names.items()}
        gaps = self.join.order.gaps
        after = [
            f"{n} + {gaps[original[n], original[column]]}"
            for n in sorted(bound)
            if (original[n], original[column]) in gaps
        ]
        before = [
            f"{n} + {1 - gaps[original[column], original[n]]}"
            for n in sorted(bound)
            if (original[column], original[n]) in gaps
        ]
        return f"max(0, {', '.join(after or ['0'])}), min(position, {', '.join(before or ['position'])})"

    def _table(self, n: int, lookup: Lookup, rest: Callable[..., Lines]) -> Lines:
        index, atom = self.plan.table_indexes.index((lookup.atom.relation, lookup.key)), lookup.atom
        (key,) = self.arguments(atom, lookup.key) or ["0"]
        places = [place for place in range(len(atom.args)) if place not in lookup.key]
        pairs = [(name, f"rules.rows[row{n}, {place}]") for name, place in zip(self.arguments(atom, places), places)]
        this = Match(f"load(rules.weights, row{n})", f"4 * rules.rows[row{n}, -1] + A_FACT")
        return nested(
            f"for row{n} in range(rules.first[{index}, {key}], rules.first[{index}, {key} + 1]):",
            rest(pairs, this=this),
        )

    def _input(self, n: int, lookup: Lookup, rest: Callable[..., Lines]) -> Lines:
        relation = self.plan.relations[lookup.atom.relation]
        pairs = [
            (name, f"inputs.facts[fact{n}, {2 + at}]")
            for at, name in enumerate(self.arguments(lookup.atom, relation.stored))
        ]
        this = Match(f"load(inputs.values, fact{n})", f"4 * inputs.facts[fact{n}, 1] + A_FACT")
        test = f"if inputs.facts[fact{n}, 0] == {self.plan.of_kind('input').index(relation)}:"
        return nested(f"for fact{n} in facts_at(inputs, position):", nested(test, rest(pairs, this=this)))

    def _set(self, n: int, lookup: Lookup, column: str, bound: set[str], rest: Callable[..., Lines]) -> Lines:
        relation = self.plan.relations[lookup.atom.relation]
        (symbol,) = self.arguments(lookup.atom, relation.symbols)
        if symbol in bound:
            return nested(f"if {membership(self.layout, relation.name, symbol, column)}:", rest([], this=None))
        test = nested(
            f"if {membership(self.layout, relation.name, f'symbol{n}', column)}:",
            rest([(symbol, f"symbol{n}")], this=None),
        )
        return nested(f"for symbol{n} in range(rules.set_size):", test)

    def _items(self, n: int, lookup: Lookup, column: str, bound: set[str], rest: Callable[..., Lines]) -> Lines:
        layout, name = self.layout, lookup.atom.relation
        stored, fields = self.plan.relations[name].stored, layout.of_relation(name)
        pairs = [
            (variable, f"block{n}[at{n} + {at}]") for at, variable in enumerate(self.arguments(lookup.atom, stored))
        ]
        before = "".join(f"block{n}[{layout.of_relation(r.name)}] + " for r in self.plan.items[: layout.number[name]])
        this = Match(f"load(values{n}, item{n})", f"4 * (trace.first_item[{column}] + {before}item{n}) + IN_ANOTHER")
        yield f"block{n} = {_block_at(column)}"
        yield f"values{n} = {_values_at(column, f'block{n}[{fields + 2}]')}"
        body = [f"at{n} = block{n}[{fields + 1}] + {layout.stride(name)} * item{n}", *rest(pairs, this=this)]
        if not lookup.key:
            yield from nested(f"for item{n} in range(block{n}[{fields}]):", body)
            return
        index, following = layout.of_index(name, lookup.key), len(stored) + layout.keys(name).index(lookup.key)
        code = hash_of(self.arguments(lookup.atom, lookup.key))
        yield f"item{n} = block{n}[block{n}[{index + 1}] + ({code} & block{n}[{index}])]"
        yield from nested(f"while item{n} >= 0:", [*body, f"item{n} = block{n}[at{n} + {following}]"])


def _block_at(position: str) -> str:
    """The expression for the finished column of a position."""
    return f"view(column.finished[{position}], column.slots)"


def _values_at(position: str, offset: str) -> str:
    """The expression for the values that begin `offset` integers into a finished column."""
    return f"view(column.finished[{position}] + 4 * {offset}, column.values)"


def hash_of(values: Iterable[str]) -> str:
    """The expression for the hash code of some values."""
    return reduce(lambda code, value: f"mix({code}, {value})", values, "0")


def member(plan: SweepPlan, name: str, symbol: str) -> str:
    """The expression for the bit that stands for a symbol in a set."""
    number = plan.of_kind("set").index(plan.relations[name])
    return f"{number} * rules.set_size + {symbol}" if number else symbol


def membership(layout: ColumnFormat, name: str, symbol: str, position: str) -> str:
    """The expression for whether a set holds a symbol at an earlier position."""
    bit = member(layout.plan, name, symbol)
    return f"{symbol} < rules.set_size and holds(column, {position}, {layout.header}, {bit})"
