"""Derivations in the user's own rules, read from a filled chart."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ..deduction.chart import Edges, Fact
from ..deduction.distinct import best_distinct
from ..deduction.precision import MAXIMA, SUMS, first_in_range
from ..deduction.search import Choice, Proof, best_first, fold, samples
from ..errors import DivergenceError
from ..grammars.form import WORD, Production, Step
from ..transforms.equations import Unknown, Use
from ..trees import Tree
from .inputs import Paths
from .normal_form import arrival_order
from .query import GOAL, Filled, Query


@dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    logprob: float
    """ln of its weight, with that of its path if the input is a lattice."""
    trees: tuple[Tree, ...]
    """One for each tape. For a TAG, the derived tree."""
    derivation_tree: Tree
    """For a TAG, which tree went in at which address; otherwise `tree`."""
    rules: tuple[Any, ...]
    """The rules that it uses, from the top down."""

    @property
    def tree(self) -> Tree:
        """The tree of the first tape."""
        return self.trees[0]

    @property
    def yields(self) -> tuple[list[str], ...]:
        """The words of each tape."""
        return tuple([str(word) for word in tree.leaves()] for tree in self.trees)

    def __repr__(self) -> str:
        return f"Derivation({' ||| '.join(map(str, self.trees))}, logprob={self.logprob:.6g})"

    def svg(self) -> str:
        from ..pictures.svg import draw_svg

        return draw_svg(self.trees if self.derivation_tree is self.tree else (self.tree, self.derivation_tree))

    _repr_svg_ = svg


def best_derivations(query: Query, k: int, distinct: bool = False) -> list[Derivation]:
    query.require_derivations()
    filled = first_in_range(MAXIMA, query.fill)
    if filled.log == math.inf:
        raise DivergenceError("there is no best derivation: a cycle weighs more than 1, so each turn is a gain")
    if filled.log == -math.inf:
        return []
    reader = Reader(query, filled)
    proofs = reader.distinct(k) if distinct else (proof for _, proof in best_first(reader.forest, GOAL))
    return sorted(map(reader.derivation, islice(proofs, k)), key=lambda derivation: -derivation.logprob)


def sampled_derivations(query: Query, seed: Any) -> Iterator[Derivation]:
    query.require_derivations()
    reader = Reader(query, first_in_range(SUMS, query.fill).checked())
    return map(reader.derivation, samples(reader.forest, GOAL, np.random.default_rng(seed), query.model.limits))


class _Pending(NamedTuple):
    """A production that waits for its children with words."""

    number: int
    empty: tuple[Any, ...]


Build = Callable[[Production, list[Any]], Any]


class Reader:
    """The forest is the chart, and below each of its facts the equations that gave that fact its weight."""

    def __init__(self, query: Query, filled: Filled):
        self.query, self.normal, self.chart, self.semiring = query, query.normal, filled.chart, filled.semiring
        self.values = {self.normal.equations: query.model.solved(self.normal, filled.semiring, query.compiled)}
        self.known: dict[Fact, Edges] = query.model.once(("edges", self.normal, self.semiring), dict)
        self.below = {}
        for tape, source in enumerate(query.inputs):
            if isinstance(source, Paths):
                self.values[source.equations] = source.solved(filled.semiring)
                self.below[self.normal.inferences.words[tape]] = source.equations, source.arc_nodes
                self.below[self.normal.inferences.lengths[tape]] = source.equations, source.final_nodes

    def forest(self, node: Any) -> Edges | None:
        if type(node) is Fact and node.relation in self.normal.rows:
            if node not in self.known:
                number = self.normal.rows[node.relation].nodes.item(node.row)
                scores, tails = self.normal.equations.edges(number, self.values[self.normal.equations], self.semiring)
                self.known[node] = Edges(scores, cache(tails))
            return self.known[node]
        if type(node) is Fact and node.relation in self.below:
            equations, nodes = self.below[node.relation]
            return equations.edges(nodes.item(node.row), self.values[equations], self.semiring)
        if type(node) is Unknown:
            return node.equations.edges(node.node, self.values[node.equations], self.semiring)
        return None if type(node) in (Fact, Use) else self.chart.edges(node)

    def _combiner(self, build: Build) -> Callable[[Choice, list[Any]], Any]:
        """Undo the transforms: `build` sees each production of the grammar's own form, with what its children built."""
        productions, own = self.normal.productions, self.normal.grammar._form.productions

        def complete(pending: _Pending, present: list[Any]) -> tuple[Any, ...]:
            production = productions[pending.number]
            children = list(
                chain(
                    *(
                        arrival_order(production, present, list(pending.empty))
                        if pending.empty or len(present) > 1
                        else present
                    )
                )
            )
            _, _, source, order, _ = production.origin
            if source < 0:
                return tuple(children)
            if order:
                children = [child for _, child in sorted(zip(order, children), key=lambda pair: pair[0])]
            return (build(own[source], children),)

        def combine(choice: Choice, below: list[Any]) -> Any:
            node = choice.node
            if type(node) is Use:
                return node.equation if node.equations is self.normal.equations else None
            if type(node) in (Fact, Unknown):
                if not below or below[0] is None:  # input
                    return None
                pending = _Pending(below[0], tuple(below[1:]))
                return pending if type(node) is Fact and node.relation != "empty" else complete(pending, [])
            parts = [part for part in below if part is not None]
            return parts[0] if node == GOAL else complete(parts[0], parts[1:])

        return combine

    def derivation(self, proof: Proof) -> Derivation:
        grammar, logs = self.normal.grammar, self.query.model.logs

        def steps(production: Production, children: list[Any]) -> list[Step]:
            below = list(chain(*children))
            return below if production.origin.step is None else [Step(production.origin.step, below)]

        ((root,),) = fold(proof, self._combiner(steps))
        trees, derivation_tree = grammar._read(root)
        uses = [choice.node for choice in proof if type(choice.node) is Use]
        rules = [
            self.normal.productions[use.equation].origin.rule for use in uses if use.equations is self.normal.equations
        ]
        rules = [rule for rule in rules if rule >= 0]
        terms, words = logs[rules].tolist(), self.query.texts[0]
        for source in self.query.inputs:
            if isinstance(source, Paths):
                arcs = [
                    source.equations.graph.tails.item(u.equation, 0) - 1
                    for u in uses
                    if u.equations is source.equations
                ]
                path = [source.given[arc] for arc in arcs if arc >= 0]
                terms += [arc.log_weight for arc in path]
                spoken = sorted((source.position[a.target], a.word) for a in path if a.word)
                words = (
                    [word for _, word in spoken][:: -1 if self.query.matches[0] == "suffix" else 1]
                    if source.ordered
                    else None
                )
        if grammar.unknown and words:
            tree = self._with_unknown_words(trees[0], words)
            trees, derivation_tree = (tree,), tree if derivation_tree is trees[0] else derivation_tree
        return Derivation(math.fsum(terms), trees, derivation_tree, tuple(grammar.rules[rule] for rule in rules))

    def _with_unknown_words(self, tree: Tree, words: list[str]) -> Tree:
        """Put the input's words back where the tree has their classes."""
        vocabulary, leaves, match = self.normal.vocabularies[0], tree.leaves(), self.query.matches[0]
        first = len(leaves) - len(words) if match == "suffix" else 0
        while match == "infix" and not all(
            set(vocabulary.codes(word)) & set(vocabulary.codes(leaf)) for word, leaf in zip(words, leaves[first:])
        ):
            first += 1
        return tree._with_words(dict(enumerate(words, first)))

    def distinct(self, k: int) -> Iterator[Proof]:
        def enough(signature: Any, count: int) -> bool:
            """Different strings stay different in any context, unless they have gaps."""
            whole = type(signature) is tuple and len(signature) == 1
            return count >= k and whole and all(len(tape) == 1 for tape in signature[0])

        return best_distinct(self.forest, GOAL, self._combiner(_strings), enough)


def _strings(production: Production, children: list[Any]) -> Any:
    words, result = iter(production.words), []
    for t, tape in enumerate(production.layout):
        parts = [iter(child[t]) for child in children]
        result.append(
            tuple(tuple(w for n in c for w in ((next(words),) if n == WORD else next(parts[n]))) for c in tape)
        )
    return tuple(result)
