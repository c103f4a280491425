"""From a proof in the chart back to a derivation in the user's own rules."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from semiparse.collector import without_collection
from semiparse.deduction.chart import Edges, Fact, ForestNode, Item
from semiparse.deduction.forests.packed import ForestChart, PackedForest, Walk
from semiparse.deduction.forests.search import Choice, Proof, fold
from semiparse.grammars.base import shared_form
from semiparse.grammars.clauses import Step
from semiparse.grammars.form import Production, canonical
from semiparse.grammars.lattice import Lattice
from semiparse.lowering.paths import Paths
from semiparse.parsing.chart import GOAL, ParseChart
from semiparse.parsing.derivation import Derivation
from semiparse.parsing.spoken import spoken_words
from semiparse.transforms.equations import Equations, Unknown, Use
from semiparse.trees import Tree, with_words

T = TypeVar("T")


class _Waiting(NamedTuple):
    """A production of the normal form that has its empty children, and waits for those with words."""

    number: int
    empty: tuple[Any, ...]


class ProofReader:
    """Reads proofs of one chart. Their forest is the chart, and below each fact the equations that gave its weight."""

    def __init__(self, chart: ParseChart):
        self.chart, self.facts, self.normal = chart, chart.facts, chart.facts.normal
        self.form = shared_form(self.normal.grammar)
        self.walk = None if self.facts.strategy.bottom_up else Walk(self._own_forest())
        self.edges = self.walk.edges if self.walk else chart.items.edges
        """The ways to derive an item, by the formalism's own rules."""
        self.values = {self.normal.equations: self.facts.rules.values(chart.semiring, self.facts.compiled)}
        self.lattice_nodes: dict[str, tuple[Equations, np.ndarray]] = {}
        for tape, source in enumerate(self.facts.inputs):
            if isinstance(source, Paths):
                self.values[source.equations] = source.solved(chart.semiring)
                self.lattice_nodes[self.normal.inferences.words[tape]] = source.equations, source.arc_nodes
                self.lattice_nodes[self.normal.inferences.lengths[tape]] = source.equations, source.final_nodes

    def _own_forest(self) -> PackedForest:
        """Return the forest that the formalism's own rules would have built.

        Earley's algorithm applies A -> B C in two steps, through a helper item. Before reading a tree, we merge the two
        steps into one edge, so the forest has the edges that CKY would give.
        """
        forest, spec, own = (
            cast(ForestChart, self.chart.items).as_forest(),
            self.facts.strategy.spec,
            self.normal.inferences.spec,
        )
        places = {name: 1 if name in own.derived else 2 for name in forest.rows}
        places |= {name: 0 for name in places if name == "start" or name in self.normal.rows}
        return forest.unfolded(spec.derived - spec.weightless - own.derived).with_tails_sorted(places).in_logs()

    def value(self, item: Item) -> float:
        """The weight of the goal, or of an antecedent that `edges` has given, in a chart of logs."""
        return float(self.walk.forest.values[self.walk.nodes[item]] if self.walk else self.chart.items.value(item))

    def forest(self, node: ForestNode) -> Edges | None:
        """The ways to derive a node; None for a leaf."""
        semiring = self.chart.semiring
        if type(node) is Fact and node.relation in self.normal.rows:
            return self.facts.rules.edges(node, semiring)
        if type(node) is Fact and node.relation in self.lattice_nodes:
            equations, nodes = self.lattice_nodes[node.relation]
            return equations.edges(nodes.item(node.row), self.values[equations], semiring)
        if type(node) is Unknown:
            return node.equations.edges(node.node, self.values[node.equations], semiring)
        return None if type(node) in (Fact, Use) else self.edges(node)

    def combiner(self, build: Callable[[Production, list[T]], T]) -> Callable[[Choice, list[Any]], Any]:
        """A function to fold a proof with, which undoes the transforms.

        `build` sees each production of the grammar's own form, with what it gave for the children. The value of a
        chart item is a tuple of such results: one for a symbol of the grammar, and any number for a helper.
        """
        productions, own = self.normal.productions, self.form.numbered

        def complete(waiting: _Waiting, present: list[tuple[T, ...]]) -> tuple[T, ...]:
            production = productions[waiting.number]
            if waiting.empty or len(present) > 1:
                places, empty = canonical(production.layout)[1], iter(waiting.empty)
                rank = len(production.children)
                present = [present[places.index(n)] if n in places else next(empty) for n in range(rank)]
            children, origin = list(chain(*present)), production.origin
            if origin.source < 0:
                return tuple(children)
            if origin.order:
                children = [child for _, child in sorted(zip(origin.order, children), key=lambda pair: pair[0])]
            return (build(own[origin.source], children),)

        def combine(choice: Choice, below: list[Any]) -> object:
            node = choice.node
            if type(node) is Use:
                return node.equation if node.equations is self.normal.equations else None
            if type(node) in (Fact, Unknown):
                if not below or below[0] is None:  # a fact of the input
                    return None
                waiting = _Waiting(below[0], tuple(below[1:]))
                return waiting if type(node) is Fact and node.relation != "empty" else complete(waiting, [])
            parts = [part for part in below if part is not None]
            return parts[0] if node == GOAL else complete(parts[0], parts[1:])

        return combine

    def derivation(self, proof: Proof) -> Derivation:
        """The user's trees and rules for a proof."""
        with without_collection():
            (root,) = fold(proof, self.combiner(step_of))
            return self.finished(root, self.rules_of(proof), proof)

    def rules_of(self, proof: Proof) -> list[int]:
        """The indices of the grammar's rules that a proof uses, from the top down."""
        equations, productions = self.normal.equations, self.normal.productions
        uses = (choice.node for choice in proof if type(choice.node) is Use)
        rules = (productions[use.equation].origin.rule for use in uses if use.equations is equations)
        return [rule for rule in rules if rule >= 0]

    def finished(self, root: Step, rules: list[int], proof: Proof) -> Derivation:
        """The derivation with these steps and rules. The proof is needed only for scores, and for a lattice's path."""
        grammar = self.normal.grammar
        trees, history = grammar.read_trees(root)
        uses = [choice.node for choice in proof if type(choice.node) is Use]
        paths = [source.path(uses) for source in self.facts.inputs if isinstance(source, Paths)]
        scored = [
            choice.node for choice in proof if type(choice.node) is Fact and choice.node.relation in self.facts.scores
        ]
        scores = [self.facts.scores[relation].logs.item(row) for relation, row in scored]
        logprob = math.fsum(
            [*scores, *self.facts.rules.weights.logs[rules].tolist(), *(arc.log_weight for arc in chain(*paths))]
        )
        if grammar.unknown:
            history = None if history is trees[0] else history
            trees = (self._with_input_words(trees[0], proof),)
        return Derivation(logprob, tuple(trees), history or trees[0], tuple(map(grammar.rules.__getitem__, rules)))

    def _with_input_words(self, tree: Tree, proof: Proof) -> Tree:
        """Put the input's words back where the tree has the classes of unknown words."""
        (text,), (match,) = self.facts.query.texts, self.facts.query.matches
        words = spoken_words(self.facts, proof) if isinstance(text, Lattice) else text or []
        codes, leaves = self.normal.vocabularies[0].codes, tree.leaves()
        first = len(leaves) - len(words) if match == "suffix" else 0
        while match == "infix" and not all({*codes(w)} & {*codes(leaf)} for w, leaf in zip(words, leaves[first:])):
            first += 1
        return with_words(tree, dict(enumerate(words, first)))


def step_of(production: Production, children: list[Step]) -> Step:
    """The use of one of the grammar's own productions."""
    rule, note, number, *_ = production.origin
    return Step(rule, note, children, number)
