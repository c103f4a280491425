"""The facts that do not depend on the input, arranged for a sweep kernel."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.backends.sweep.arrays import Rules
from semiparse.deduction.backends.sweep.plan import SweepPlan, Unit
from semiparse.deduction.backends.sweep.relations import names_of
from semiparse.deduction.backends.sweep.right_edge import needed_midway
from semiparse.deduction.backends.sweep.templates import column
from semiparse.deduction.chart import Facts
from semiparse.deduction.compiler.bundle import Bundle
from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.deduction.language.spec import Rule
from semiparse.deduction.solvers.components import components
from semiparse.deduction.solvers.tolerance import Rounding
from semiparse.deduction.solvers.unit_cycles import close_units
from semiparse.semirings import Probability
from semiparse.semirings.base import Algebra, are_zero, array_of
from semiparse.semirings.ranges import check_weights
from semiparse.semirings.working import is_real

_MOST_RANKS = 2**26
_MOST_IMPLIED_BYTES = 2**29
_LATE_TABLE = "a table comes only with the input"


class _TableRows(NamedTuple):
    """The rows of a table that are not zero."""

    args: np.ndarray
    values: np.ndarray
    nodes: np.ndarray

    def where(self, chosen: np.ndarray) -> _TableRows:
        """Some of the rows."""
        return _TableRows(*(part[chosen] for part in self))


class SweepTables:
    """`symbols` is above every symbol of the tables and the input. A cycle that cannot be closed is `Unsuitable`.

    The rows of all tables are the nodes of a forest from 1 up, in order.
    """

    def __init__(self, plan: SweepPlan, tables: Facts, symbols: int, semiring: Algebra, rounding: Rounding):
        self.plan, self.symbols, self.semiring = plan, symbols, semiring
        self.rows, self.first_node = {}, 1
        for name, (args, values) in tables.items():
            self.rows[name] = _TableRows(args, values, np.arange(len(args)) + self.first_node).where(
                ~are_zero(semiring, values)
            )
            self.first_node += len(args)
        require(all(name in tables for name, _ in plan.table_indexes), _LATE_TABLE)
        self._closure = self._closed_sets()
        self.set_words = self._closure[1].shape[1]
        self.open_rows = dict(self.rows)  # without the unit rules on cycles
        self.steps: list[_TableRows] = []
        self.entry = np.tile(np.arange(symbols, dtype=np.int32), (len(plan.items), 1))
        ranks = {relation.name: np.zeros(1, np.int64) for relation in plan.items}
        for name, units in plan.units.items():
            ranks[name] = self._close_units(plan.items.index(plan.relations[name]), units, rounding)
        self.size = max(symbols, *map(len, ranks.values()))
        require(self.size * len(ranks) < _MOST_RANKS, "there are too many symbols")
        self.rank = np.array([np.resize(rank, self.size) + n * self.size for n, rank in enumerate(ranks.values())])
        self.midway = np.resize(
            needed_midway(plan, {name: rows.args for name, rows in self.rows.items()}, symbols), self.size
        )
        self.for_inside = Bundle(self._arranged(self.open_rows))
        if is_real(semiring):
            check_weights(self.for_inside.fields.weights)

    @cached_property
    def for_forests(self) -> Bundle[Rules]:
        """The same with every unit rule as it is, since a forest shows each turn round a cycle."""
        return Bundle(self._arranged(self.rows)) if any(len(steps.args) for steps in self.steps) else self.for_inside

    def _arranged(self, rows: Mapping[str, _TableRows]) -> Rules:
        parts = [(rows[name], key) for name, key in self.plan.table_indexes] + [(steps, (1,)) for steps in self.steps]
        first = np.zeros((len(parts), self.size + 1), np.int32)
        width = 1 + max((part.args.shape[1] for part, _ in parts), default=0)
        matrix, weights, done = np.zeros((sum(len(part.args) for part, _ in parts), width), np.int32), [], 0
        for number, (part, key) in enumerate(parts):
            keys = part.args[:, key[0]] if key else np.zeros(len(part.args), np.int64)
            args, values, nodes = part.where(np.argsort(keys, kind="stable"))
            first[number] = done + np.append(0, np.cumsum(np.bincount(keys, minlength=self.size)))
            matrix[done : done + len(args), : args.shape[1]], matrix[done : done + len(args), -1] = args, nodes
            weights.append(values)
            done += len(args)
        own = np.tile(np.arange(self.size), (len(self.entry), 1))
        np.put_along_axis(own, self.entry, np.arange(self.symbols), axis=1)
        values = np.concatenate([array_of(self.semiring, []), *weights])
        ranks, midway = self.rank, self.midway[own[self.plan.items.index(self.plan.phrase) if self.plan.phrase else 0]]
        return Rules(
            self.symbols, self._set_size, first, matrix, values, self.entry, own, ranks, *self._closure, midway
        )

    def _close_units(self, relation: int, units: list[Unit], rounding: Rounding) -> np.ndarray:
        """Sum the cycles of one relation's unit rules, and return the rank of each symbol and entry."""
        tables = [self.rows[unit.table] for unit in units]
        heads = [table.args[:, unit.head_column] for table, unit in zip(tables, units)]
        children = [table.args[:, unit.child_column] for table, unit in zip(tables, units)]
        weights = [table.values for table in tables]
        rules = np.concatenate(heads), np.concatenate(children), np.concatenate(weights)
        closed = close_units(self.symbols, *rules, self.semiring, rounding)
        by_unit = np.split(closed.cyclic, np.cumsum(list(map(len, heads))))
        for unit, own_heads, own_children, cyclic in zip(units, heads, children, by_unit):
            if cyclic.any():
                self._check_closable(unit, own_heads[cyclic], own_children[cyclic])
                self.open_rows[unit.table] = self.rows[unit.table].where(~cyclic)
        self.entry[relation] = closed.entry
        args = np.column_stack([closed.targets, closed.sources])
        self.steps.append(_TableRows(args, closed.weights, np.zeros(len(args), np.int64)))
        return closed.order.argsort()

    def _check_closable(self, unit: Unit, heads: np.ndarray, children: np.ndarray) -> None:
        """A side condition must hold for all of a cycle or for none, and no other rule may miss the cycle's rows."""
        readers = [lookup for join in self.plan.joins for lookup in join.lookups if lookup.atom.relation == unit.table]
        reason = f"a side condition may cut a cycle of the unit rules in {unit.table}"
        require(unit.closable and len(readers) == 1, reason)
        if unit.guard:
            labels = components(len(self._closure[0]), *self._implications)
            require(
                np.all(
                    labels[self._first_member(unit.guard) + heads] == labels[self._first_member(unit.guard) + children]
                ),
                reason,
            )

    # The sets

    @cached_property
    def _set_size(self) -> int:
        """One more than any symbol that can be in a set, or that a rule between sets or a unit rule has."""
        units = [unit for units in self.plan.units.values() for unit in units]
        tables = [self.rows[rule.table].args for rule in self.plan.implications if rule.table]
        tables += [self.rows[unit.table].args for unit in units]
        return 1 + max([int(part.max(initial=0)) for part in (*tables, *(part for _, part in self._joined))], default=0)

    def _first_member(self, name: str) -> int:
        return self._set_size * self.plan.of_kind("set").index(self.plan.relations[name])

    @cached_property
    def _implications(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member that brings in another at the same position, and that other."""
        sources, targets = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for head, source, table, head_column, source_column in self.plan.implications:
            args = self.rows[table].args if table else np.arange(self._set_size)[:, None]
            sources.append(self._first_member(source) + args[:, source_column])
            targets.append(self._first_member(head) + args[:, head_column])
        return np.concatenate(sources), np.concatenate(targets)

    def _closed_sets(self) -> tuple[np.ndarray, np.ndarray]:
        """Work out, ahead of the input, all members that each member of a side condition's set brings in with it.

        In Earley's algorithm, these are the left corners of a predicted symbol.
        """
        require(all(implication.table in (None, *self.rows) for implication in self.plan.implications), _LATE_TABLE)
        members, (sources, targets) = self._set_size * len(self.plan.of_kind("set")), self._implications
        joined = [self._first_member(name) + symbols for name, symbols in self._joined]
        seeds = np.intersect1d(np.concatenate([np.zeros(0, np.int64), *joined]), sources)
        words = (members + 63) // 64
        require(
            8 * len(seeds) * words < _MOST_IMPLIED_BYTES,
            "the table of all that each symbol predicts would be too large",
        )
        implied_row, implied = np.full(members, -1, np.int32), np.zeros((len(seeds), words), np.int64)
        implied_row[seeds] = np.arange(len(seeds))
        if len(seeds):
            first = np.append(0, np.cumsum(np.bincount(sources, minlength=members)))
            close = kernel(preamble(Probability) + template(column), "close_sets")
            close(first, targets[np.argsort(sources, kind="stable")], seeds, implied, np.empty(members + 1, np.int64))
        return implied_row, implied

    @cached_property
    def _joined(self) -> list[tuple[str, np.ndarray]]:
        """For each join that adds to a set: that set, and the symbols that it may add."""
        heads = [(join.rule, self.plan.relations[join.rule.head.relation]) for join in self.plan.joins]
        return [
            (head.name, self._values_of(rule, head.symbols[0], set())) for rule, head in heads if head.kind == "set"
        ]

    def _values_of(self, rule: Rule, place: int, seen: set[tuple[str, int]]) -> np.ndarray:
        """Some symbols that include all which an argument of a rule's head can take."""
        name = names_of(rule.head)[place]
        atom = min((a for a in rule.antecedents if name in a.variables), key=lambda a: a.relation not in self.rows)
        place = names_of(atom).index(name)
        if atom.relation in self.rows:
            return self.rows[atom.relation].args[:, place]
        if atom.relation not in self.plan.spec.derived:
            return np.arange(self.symbols)
        fresh = (atom.relation, place) not in seen
        seen.add((atom.relation, place))
        below = [
            self._values_of(r, place, seen) for r in self.plan.spec.rules if fresh and r.head.relation == atom.relation
        ]
        return np.concatenate([np.zeros(0, np.int64), *below])
