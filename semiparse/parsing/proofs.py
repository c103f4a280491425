"""The best derivation of an input as a proof in the formalism's inference rules."""

from __future__ import annotations

import math
from collections.abc import Hashable

from semiparse.deduction.chart import Fact, ForestNode
from semiparse.deduction.forests.search import Choice, best_first, fold
from semiparse.deduction.proofs import ProofTree, RuleFinder
from semiparse.errors import DivergenceError
from semiparse.grammars.form import WORD
from semiparse.lowering.facts import QueryFacts
from semiparse.parsing.chart import GOAL, fill
from semiparse.pictures.picture import shown_label
from semiparse.semirings.working import MaxLog


def best_proof(facts: QueryFacts) -> ProofTree | None:
    """Return the proof of the goal that has the greatest weight; None if there is none."""
    chart, normal, spec = fill(facts, MaxLog), facts.normal, facts.strategy.spec
    if chart.log == math.inf:
        raise DivergenceError("there is no best proof: a cycle weighs more than 1, so each turn is a gain")
    if chart.log == -math.inf:
        return None
    helpers: dict[int, str] = {}

    def symbol(number: int) -> str:
        label = normal.names[number].label
        return shown_label(label) if label else helpers.setdefault(number, f"_{len(helpers) + 1}")

    def arguments_of(node: ForestNode) -> list[int]:
        return list(chart.items.table(node.relation).args[node.row].tolist() if isinstance(node, Fact) else node[1:])

    def word(tape: int, code: int) -> str:
        token = normal.vocabularies[tape].tokens[code // 2]
        return repr(token if isinstance(token, str) else token[0])

    word_tapes = {relation: tape for tape, relation in normal.inferences.words.items()}
    lexical_tapes = {
        table: tape
        for kind, table in normal.inferences.tables.items()
        for tape, layout in enumerate(kind.layout)
        if layout == ((WORD,),)
    }

    def named(node: ForestNode) -> tuple[Hashable, ...]:
        """Return an item with the user's symbols and words in place of their numbers."""
        relation, args = node[0], arguments_of(node)
        if relation in word_tapes:
            return relation, word(word_tapes[relation], args[0]), *args[1:]
        if relation in lexical_tapes:
            return relation, symbol(args[0]), word(lexical_tapes[relation], args[1])
        is_table = relation in normal.rows or relation == "start"
        count = len(args) if is_table else int(relation in normal.inferences.items.values())
        return relation, *map(symbol, args[:count]), *args[count:]

    rules = RuleFinder(spec, arguments_of)

    def combine(choice: Choice, children: list[ProofTree]) -> ProofTree:
        node = choice.node
        if isinstance(node, Fact):
            return ProofTree(named(node), chart.items.table(node.relation).values.item(node.row), ())
        weight = math.fsum(child.logprob for child in children)
        return ProofTree(named(node), weight, tuple(children), rules.text_of(node, choice.tails))

    _, proof = next(best_first(lambda node: None if isinstance(node, Fact) else chart.items.edges(node), GOAL))
    return fold(proof, combine)
