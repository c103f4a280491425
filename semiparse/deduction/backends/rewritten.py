"""A chart that was filled under rewritten rules, and answers in the terms of the rules that the user wrote."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial, reduce

import numpy as np

from semiparse.deduction.analysis.rewriting import Rewriting
from semiparse.deduction.chart import (
    Block,
    Edges,
    Fact,
    FilledChart,
    ForestNode,
    Item,
    Outside,
    Spelling,
    SpeltArgument,
    Table,
    WalkedDerivation,
)
from semiparse.deduction.compounds import Compounds
from semiparse.deduction.language.spec import FIRST_NAME, Atom, Rule, Term
from semiparse.deduction.solvers.evaluation import add_into
from semiparse.semirings.base import Algebra, Value, zeros
from semiparse.semirings.weights import ones

_Columns = dict[str, np.ndarray]
"""For each variable, its value in each of some rows."""


def _evaluated(term: Term, columns: _Columns, count: int) -> np.ndarray:
    return np.asarray(sum((factor * columns[name] for name, factor in term.variables), np.full(count, term.constant)))


def _match(atom: Atom, args: np.ndarray, columns: _Columns) -> np.ndarray:
    """Bind the variables of an atom in `columns`, and return for each row of `args` whether it fits the atom."""
    fits = np.ones(len(args), bool)
    for term, values in zip(atom.args, args.T):
        if term.variables and term.variables[0][0] not in columns:
            columns[term.variables[0][0]] = values - term.constant
        else:
            fits &= values == _evaluated(term, columns, len(args))
    return fits


def _built(atom: Atom, columns: _Columns, count: int) -> np.ndarray:
    return np.array([_evaluated(term, columns, count) for term in atom.args], np.int64).reshape(len(atom.args), count).T


def through_view(view: Rule, args: np.ndarray, compounds: Compounds | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the rows of the user's relation that a view takes, and their arguments in the new one."""
    columns: _Columns = {}
    fits = _match(view.head, args, columns)
    for term in view.needs:
        assert compounds
        codes = _evaluated(term.args[0], columns, len(args)).tolist()
        parts = [compounds.arguments(code, term.relation) for code in codes]
        rows = [(code, *(found or [0] * (len(term.args) - 1))) for code, found in zip(codes, parts)]
        fits &= _match(term, np.array(rows, np.int64).reshape(len(args), len(term.args)), columns)
        fits &= np.array([found is not None for found in parts], bool)
    for condition in view.conditions:
        value = _evaluated(condition.term, columns, len(args))
        fits &= {"<=": value <= 0, "==": value == 0, "!=": value != 0}[condition.comparison]
    return np.flatnonzero(fits), _built(view.body[0], columns, len(args))[fits]


def _back_through_view(view: Rule, args: np.ndarray, compounds: Compounds) -> np.ndarray:
    """Return the arguments in the user's relation for rows of the new one."""
    columns: _Columns = {}
    _match(view.body[0], args, columns)
    for term in reversed(view.needs):  # inner terms first
        parts = _built(Atom(term.relation, term.args[1:]), columns, len(args)).tolist()
        columns[term.args[0].variables[0][0]] = compounds.rows(term.relation, parts, len(term.args))[:, 0]
    return _built(view.head, columns, len(args))


def _spelling_of(view: Rule) -> Spelling | None:
    variables = [term.variable for term in view.body[0].args]
    if view.needs or not all(variables):
        return None
    args = []
    for term in view.head.args:
        if [factor for _, factor in term.variables] not in ([], [1]):
            return None
        column = variables.index(term.variables[0][0]) if term.variables else None
        args.append(SpeltArgument(column, term.constant))
    return Spelling(view.head.relation, args)


def _keeps_axes(spelling: Spelling, arity: int) -> bool:
    """Return whether each argument of a rewritten item is exactly one of the user's, so that a block stays one."""
    return sorted(column for column, _ in spelling.args if column is not None) == list(range(arity))


def _respelt(block: Block, spelling: Spelling) -> Block:
    """Return the same block with the user's arguments for axes."""
    columns = [column for column, _ in spelling.args if column is not None]
    axes = []
    are_used = []
    for column, shift in spelling.args:
        axes.append(np.array([shift]) if column is None else block.axes[column] + shift)
        are_used.append(np.ones(1, bool) if column is None else block.are_used[column])
    constants = [number for number, (column, _) in enumerate(spelling.args) if column is None]
    return Block(axes, are_used, np.expand_dims(block.values.transpose(columns), constants))


class RewrittenFacts:
    """The arguments of the facts of a rewritten spec, and which of the user's facts each comes from.

    With `symbols`, which has the arguments of each relation that are no positions, those are numbered from 0.
    """

    def __init__(
        self, rewriting: Rewriting, given: Mapping[str, np.ndarray], symbols: Mapping[str, Sequence[int]] | None = None
    ):
        self.rewriting, self.symbols = rewriting, symbols or {}
        self.args = {name: args for name, args in given.items() if name in rewriting.spec.arities}
        self.origins: dict[str, tuple[str, np.ndarray]] = {}
        """For each view of facts: the user's relation, and the row there of each of the view's."""
        for view in (view for view in rewriting.views if view.head.relation in given):
            rows, self.args[view.body[0].relation] = through_view(view, given[view.head.relation])
            self.origins[view.body[0].relation] = view.head.relation, rows
        self.args |= {name: np.array([[constant]]) for name, constant in rewriting.constants.items()}
        used = [args[:, column] for name, args in self.args.items() for column in self.symbols.get(name, ())]
        self.codes = np.unique(np.concatenate([np.zeros(0, np.int64), *used]))
        """The code of each numbered symbol."""
        self.args = {name: self.numbered(name, args) for name, args in self.args.items()}

    def numbered(self, relation: str, args: np.ndarray) -> np.ndarray:
        """Return rows of a relation with numbers for their symbols. A symbol that no fact has gets one of its own."""
        if not (columns := list(self.symbols.get(relation, ()))):
            return args
        numbers, args = self.codes.searchsorted(args[:, columns]), args.copy()
        args[:, columns] = np.where(
            np.append(self.codes, -FIRST_NAME)[numbers] == args[:, columns], numbers, len(self.codes)
        )
        return args

    def coded(self, relation: str, args: np.ndarray) -> np.ndarray:
        """Return the inverse of `numbered`."""
        columns, args = list(self.symbols.get(relation, ())), args.copy()
        args[:, columns] = self.codes[args[:, columns]]
        return args

    @cached_property
    def _number_of(self) -> dict[int, int]:
        return {code: number for number, code in enumerate(self.codes.tolist())}

    def numbered_item(self, item: Item) -> Item:
        """Do as `numbered` does for one item, without the cost of an array. A search asks this at each node."""
        parts = list(item)
        for column in self.symbols.get(item[0], ()):
            parts[1 + column] = self._number_of.get(parts[1 + column], len(self.codes))
        return tuple(parts)

    def coded_item(self, item: Item) -> Item:
        """Return the inverse of `numbered_item`."""
        parts = list(item)
        for column in self.symbols.get(item[0], ()):
            parts[1 + column] = self.codes.item(parts[1 + column])
        return tuple(parts)

    def tables(self, values: Mapping[str, np.ndarray], semiring: Algebra) -> dict[str, Table]:
        """Return the facts with their values, given those of the user's facts."""
        viewed = {name: values[source][rows] for name, (source, rows) in self.origins.items()}
        own = {**values, **viewed, **{name: ones(semiring, 1) for name in self.rewriting.constants}}
        return {name: Table(args, own[name]) for name, args in self.args.items()}


class RewrittenChart(FilledChart):
    """Translates each question for the chart `inner`, and its answer back. `given` has the user's own facts, but
    for relations that the inner chart holds as they were given.

    A relation that the rewriting has unfolded cannot be asked about.
    """

    def __init__(
        self,
        inner: FilledChart,
        facts: RewrittenFacts,
        given: Mapping[str, Table],
        semiring: Algebra,
        compounds: Compounds,
    ):
        self.inner, self.facts, self.given, self.semiring, self.compounds = inner, facts, given, semiring, compounds
        self.rewriting, self.spec = facts.rewriting, facts.rewriting.spec
        self._view_to = {view.body[0].relation: view for view in self.rewriting.views}

    def _rewritten(self, item: Item) -> Item | None:
        """Return the item of the inner chart that stands for one of the user's, if there is any."""
        if item[0] not in self.rewriting.views_of:
            return self.facts.numbered_item(item) if item[0] in self.spec.arities else None
        name, args = item[0], np.array([item[1:]], np.int64)
        for view in self.rewriting.views_of.get(name, ()):
            if len(found := through_view(view, args, self.compounds)[1]):
                name, args = view.body[0].relation, found
                break
        return (name, *self.facts.numbered(name, args)[0].tolist()) if name in self.spec.arities else None

    def _written(self, name: str, args: np.ndarray) -> np.ndarray:
        """Return the user's arguments for rows of a relation of the inner chart."""
        args = self.facts.coded(name, args)
        return _back_through_view(self._view_to[name], args, self.compounds) if name in self._view_to else args

    def _parts(self, relation: str) -> list[str]:
        """Return the relations of the inner chart that hold the items of one of the user's."""
        names = [relation, *(view.body[0].relation for view in self.rewriting.views_of.get(relation, ()))]
        return [name for name in names if name in self.spec.arities]

    def _is_fact(self, relation: str) -> bool:
        return relation in self.given and relation not in self.spec.derived

    @property
    def size_in_bytes(self) -> float:
        return self.inner.size_in_bytes

    def value(self, item: Item) -> Value:
        if self._is_fact(item[0]):
            args, values = self.given[item[0]]
            return next(iter(values[np.all(args == item[1:], axis=1)].tolist()), self.semiring.zero)
        inner = self._rewritten(item)
        return self.inner.value(inner) if inner else self.semiring.zero

    def table(self, relation: str) -> Table:
        if self._is_fact(relation):
            return self.given[relation]
        tables = [
            Table(self._written(name, (own := self.inner.table(name)).args), own.values)
            for name in self._parts(relation)
        ]
        if not tables:
            return Table(np.zeros((0, 0), np.int64), zeros(self.semiring, 0))
        return Table(*map(np.concatenate, zip(*tables)))

    def outside(self, item: Item, seed: Value, layers: int | None = None) -> Outside:
        inner = None if self._is_fact(item[0]) else self._rewritten(item)
        return partial(self._outside_of, self.inner.outside(inner, seed) if inner else None, item, seed)

    def _outside_of(self, inner: Outside | None, item: Item, seed: Value, relation: str) -> np.ndarray:
        if inner and not self._is_fact(relation):
            return reduce(np.append, map(inner, self._parts(relation)), zeros(self.semiring, 0))
        args, values = self.table(relation)
        total = zeros(self.semiring, len(values))
        for name in self._parts(relation) if inner else ():
            assert inner
            add_into(
                total,
                self.facts.origins[name][1] if name != relation else np.arange(len(total)),
                inner(name),
                self.semiring,
            )
        if relation == item[0]:
            total[np.all(args == item[1:], axis=1)] = seed
        return total

    def edges(self, item: Item) -> Edges:
        inner = self.inner.edges(self._rewritten(item) or item)

        def tails(edge: int) -> list[ForestNode]:
            return [self._node(node) for node in inner.tails(edge) if node[0] not in self.rewriting.constants]

        return Edges(inner.scores, tails)

    def best_derivation(self, item: Item, spellings: Mapping[str, Spelling] | None = None) -> WalkedDerivation | None:
        inner = None if self._is_fact(item[0]) else self._rewritten(item)
        own = self._spellings()
        return None if inner is None or own is None or spellings else self.inner.best_derivation(inner, own)

    def counts_in_blocks(self, item: Item, seed: Value, relations: Sequence[str]) -> list[Block] | None:
        inner = None if self._is_fact(item[0]) else self._rewritten(item)
        spellings = self._spellings()
        if inner is None or spellings is None or len(relations) != 1:
            return None
        parts = self._parts(relations[0])
        own = [spellings.get(name) or Spelling.unchanged(name, self.spec.arities[name]) for name in parts]
        if not all(_keeps_axes(spelling, self.spec.arities[name]) for name, spelling in zip(parts, own)):
            return None
        blocks = self.inner.counts_in_blocks(inner, seed, parts)
        return None if blocks is None else list(map(_respelt, blocks, own))

    def _spellings(self) -> dict[str, Spelling] | None:
        """Return how the user writes the new relations; None if that takes more than to rearrange their arguments."""
        if self.facts.origins or self.facts.symbols or self.rewriting.constants:
            return None
        spellings = {}
        for name, view in self._view_to.items():
            spelling = _spelling_of(view)
            if spelling is None:
                return None
            spellings[name] = spelling
        return spellings

    def _node(self, node: ForestNode) -> ForestNode:
        name = node[0]
        if isinstance(node, Fact):
            return (
                Fact(self.facts.origins[name][0], self.facts.origins[name][1].item(node.row))
                if name in self.facts.origins
                else node
            )
        if name not in self._view_to:
            return self.facts.coded_item(node)
        written = self._view_to[name].head.relation
        return (written, *self._written(name, np.array([node[1:]], np.int64))[0].tolist())
