"""The weight of the derivations that show a given tree, or that have some brackets.

Where each phrase of a tree is a labelled item of the chart, that is a part of the input's forest, which the engine
sums. Elsewhere, as for the derived trees of a TAG, the derivations are listed and their trees compared.
"""

from __future__ import annotations

import math
import numbers
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from semiparse.deduction.chart import ForestNode
from semiparse.deduction.forests.counting import has_more_derivations
from semiparse.deduction.program import Program
from semiparse.errors import InputError
from semiparse.grammars.base import shared_form
from semiparse.grammars.form import Production
from semiparse.grammars.utf8 import bytes_of, spelled
from semiparse.lowering.facts import QueryFacts, SpanPotentials
from semiparse.nn.program import program_log_weight
from semiparse.nn.scored_input import ScoredInput
from semiparse.parsing.chart import GOAL
from semiparse.parsing.derivation import Derivation
from semiparse.parsing.reading import ProofReader
from semiparse.semirings.weights import LogWeights
from semiparse.transforms.equations import Use
from semiparse.trees import Leaf, Tree

Gold = Tree | Derivation | Sequence[Any]
"""A tree, or one for each tape; or brackets, each `(start, end)`, `(label, start, end)` or `(label, (start, end))`."""
_Phrases = dict[int, tuple[str | None, ...]]
"""For each span, as the bits of its words: the labels over it, from the top down. None stands for any."""
_MOST_LISTED = 20_000
_SUM = Program("sum(N) += leaf(N). sum(0) += one. sum(N) += way(N, L, R) * sum(L) * sum(R). goal += sum(1).")


def trees_in(gold: Gold) -> tuple[Tree, ...]:
    """Return the tree for each tape that has one; none if `gold` is a list of brackets."""
    if isinstance(gold, Tree | Derivation):
        return gold.trees if isinstance(gold, Derivation) else (gold,)
    if isinstance(gold, str) or not isinstance(gold, Iterable):
        raise InputError(f"log_prob takes a Tree, a Derivation or a list of brackets for an entry, not {gold!r:.80}")
    return tuple(gold) if all(isinstance(tree, Tree) for tree in gold) else ()


def _as_read(trees: Sequence[Tree], facts: QueryFacts) -> tuple[Tree, ...]:
    """Return each tape's tree with the grammar's own terminals as leaves, however they were spelt.

    So "(" becomes "-LRB-" under a treebank's grammar, and under one for text a character becomes its bytes.
    """
    grammar = facts.normal.grammar
    if len(trees) > grammar.tapes:
        raise InputError(f"log_prob takes a tree for each of {grammar.tapes} tape(s) at most, not {len(trees)}")

    def terminals(tape: int, leaf: str) -> list[Tree | str]:
        if grammar.reads_text:
            return list(spelled([leaf]))
        word = _spelling(leaf, facts, tape)
        return [Leaf(word, leaf.position) if isinstance(leaf, Leaf) else word]

    def node(part: Tree, below: list[list[Tree | str]]) -> list[Tree | str]:
        return [Tree(part.label, chain.from_iterable(below), part.link, part.features, part.origin)]

    return tuple(cast(Tree, tree.fold(node, partial(terminals, tape))[0]) for tape, tree in enumerate(trees))


def _spelling(word: str, facts: QueryFacts, tape: int) -> str:
    """Return a word as the grammar writes it; as it is, if the grammar lacks it."""
    vocabulary = facts.prepared.forms.vocabulary(tape)
    for code in vocabulary.own_codes(word):
        token = vocabulary.tokens[code // 2]
        return token if isinstance(token, str) else token[0]
    return str(word)


def log_weight_of(gold: Gold, scored: ScoredInput, has_plain_trees: bool) -> Tensor:
    """Return ln of the weight of the derivations that agree with `gold`. The facts have a potential for each label.

    `has_plain_trees` says that a tree has a node for just the items whose label is shown.
    """
    facts = scored.facts
    trees = _as_read(trees_in(gold), facts)
    wanted = _phrases(trees[0]) if trees else _brackets(gold)  # type: ignore[arg-type]
    words = facts.query.texts[0]
    is_plain = has_plain_trees and facts.query.matches == ("exact",) and isinstance(words, list) and words
    has_empty_phrases = 0 in wanted and _shows_empty_phrases(facts)
    if not is_plain or (trees and (has_empty_phrases or _shows_parts_of_characters(facts))):
        return _by_listing(scored, trees, wanted)
    assert isinstance(words, list)
    if trees and (_words(trees[0]) != [_spelling(word, facts, 0) for word in words] or 0 in wanted):
        return _nothing(scored)
    form, whole = shared_form(facts.normal.grammar), 2 ** len(words) - 1
    if trees and (root := form.names[form.roots[None][0]].label) and _shown(facts, root) is None:
        wanted[whole] = wanted[whole][
            wanted[whole][0] == root[0] :
        ]  # a hidden root is shown if no one tree stands for it
    reader = scored.reader(_allowing(facts, wanted, bool(trees))) if max(wanted, default=0) <= whole else None
    return _Restriction(reader, wanted, bool(trees)).log_weight(scored) if reader else _nothing(scored)


def _nothing(scored: ScoredInput) -> Tensor:
    return scored.tensors[0][:0].sum() - math.inf


def _shown(facts: QueryFacts, label: tuple[str, ...] | None) -> str | None:
    return facts.normal.grammar.display.get(label[0], label[0]) if label else None


def _shows_empty_phrases(facts: QueryFacts) -> bool:
    return any(_is_empty_phrase(facts, production) for production in facts.normal.productions)


def _is_empty_phrase(facts: QueryFacts, production: Production) -> bool:
    """Return whether a production of the normal form puts a node over no words into the tree."""
    return not any(production.layout) and bool(_shown(facts, facts.normal.names[production.head].label))


def _shows_parts_of_characters(facts: QueryFacts) -> bool:
    """Return whether a node may cover only some bytes of a character. A tree does not show which."""
    words = facts.query.texts[0]
    if not facts.normal.grammar.reads_text or not isinstance(words, list) or all(len(word) == 1 for word in words):
        return False
    form = shared_form(facts.normal.grammar)
    shown = (production for production in form.productions if _shown(facts, form.names[production.head].label))
    texts = (b"".join(bytes_of(str(word)) for word in production.words) for production in shown)
    return any(text.decode(errors="ignore").encode() != text for text in texts)


def _words(tree: Tree) -> list[str]:
    return [
        str(word) for word in sorted(tree.leaves(), key=lambda word: word.position if isinstance(word, Leaf) else 0)
    ]


def _phrases(tree: Tree) -> _Phrases:
    found, positions = defaultdict[int, tuple[str | None, ...]](tuple), iter(range(len(tree.leaves())))

    def node(part: Tree, below: list[int]) -> int:
        found[sum(below)] = (part.label, *found[sum(below)])
        return sum(below)

    tree.fold(node, lambda word: 1 << (word.position if isinstance(word, Leaf) else next(positions)))
    return dict(found)


def _bits(ends: Sequence[int]) -> int:
    return sum((1 << end) - (1 << start) for start, end in zip(ends[::2], ends[1::2]))


def _brackets(brackets: Iterable[Sequence[Any]]) -> _Phrases:
    found = defaultdict[int, set[str | None]](set)
    for bracket in brackets:
        bracket = bracket.tolist() if hasattr(bracket, "tolist") else bracket
        if not isinstance(bracket, tuple | list):
            raise InputError(f"a bracket is (start, end) or (label, start, end), not {bracket!r:.80}")
        parts = [n for part in bracket for n in (part if isinstance(part, tuple | list) else [part])]
        labels, ends = (
            [p for p in parts if isinstance(p, str)],
            [int(p) for p in parts if isinstance(p, numbers.Integral)],
        )
        is_rising = ends and ends[0] >= 0 and all(a < b for a, b in zip(ends, ends[1:]))
        if len(labels) > 1 or len(ends) % 2 or len(labels) + len(ends) < len(parts) or not is_rising:
            raise InputError(
                f"a bracket is (start, end) or (label, start, end), with start before end; not {bracket!r}"
            )
        found[_bits(ends)].update(labels or [None])
    return {span: tuple(labels) for span, labels in found.items()}


def _by_listing(scored: ScoredInput, trees: tuple[Tree, ...], wanted: _Phrases) -> Tensor:
    if not (reader := scored.reader()):
        return _nothing(scored)
    if has_more_derivations(reader.forest, GOAL, _MOST_LISTED):
        raise InputError(
            f"log_prob has to list this input's derivations, and there are over {_MOST_LISTED:,}. It need not for a "
            "whole sentence, under a CFG or an LCFRS, if the given tree has no empty phrase"
        )

    def agrees(derivation: Derivation) -> bool:
        own = _as_read(derivation.trees, scored.facts)
        if trees:
            return all(_phrases(a) == _phrases(b) and str(a) == str(b) for a, b in zip(trees, own))
        found = _phrases(own[0])
        return all(span in found and {*labels} <= {None, *found[span]} for span, labels in wanted.items())

    logs = [scored.log_weight(proof) for proof in scored.best_proofs(reader) if agrees(reader.derivation(proof))]
    return torch.stack(logs).logsumexp(0) if logs else _nothing(scored)


def _allowing(facts: QueryFacts, wanted: _Phrases, is_whole: bool) -> QueryFacts:
    """Return the facts without the phrases that cannot be in such a tree. That only makes the forest small."""
    labels, potentials = [_shown(facts, label) for label in facts.normal.labels], {}
    for relation, (args, weights) in facts.potentials.items():
        spans = list(map(_bits, args[: len(args) // len(labels), 1:].tolist()))  # each label has the same
        allowed = np.tile(
            [all(span & other in (0, span, other) for other in wanted) for span in spans], (len(labels), 1)
        )
        for place, span in enumerate(spans) if is_whole else ():
            allowed[:, place] &= [label is None or label in wanted.get(span, ()) for label in labels]
        potentials[relation] = SpanPotentials(args, LogWeights(np.where(allowed.ravel(), weights.logs, -math.inf)))
    return replace(facts, potentials=potentials)


class _Restriction:
    """The part of a forest whose derivations have the wanted phrases, and if `is_whole` no others.

    Each of its nodes is one of the forest, with the labels that are still wanted over its span.
    """

    def __init__(self, reader: ProofReader, wanted: _Phrases, is_whole: bool):
        self.reader, self.wanted, self.is_whole = reader, wanted, is_whole
        self.whole, self.items = 2 ** reader.facts.ends[0] - 1, set(reader.normal.inferences.items.values())
        self.numbers: dict[Hashable, int] = {"the weight 1": 0}
        self.agenda: list[tuple[ForestNode, tuple[str | None, ...]]] = []
        self.ways: dict[tuple[int, int, int], float] = {}
        self.leaves: dict[int, ForestNode] = {}
        self._number(GOAL, wanted.get(self.whole, ()))
        for node, labels in self.agenda:
            self._expand(node, labels)

    def log_weight(self, scored: ScoredInput) -> Tensor:
        """Return ln of its total weight."""
        leaves = list(self.leaves), scored.leaf_logs(list(self.leaves.values()))
        return program_log_weight(_SUM, {"way": self.ways, "one": {(): 1}}, {"leaf": leaves})

    def _span(self, node: ForestNode) -> int | None:
        if node == GOAL:
            return self.whole
        return _bits(node[2:]) if type(node) is tuple and node[0] in self.items else None

    def _number(self, node: ForestNode, labels: tuple[str | None, ...]) -> int:
        if (key := (type(node), node, labels)) not in self.numbers:
            self.numbers[key] = len(self.numbers)
            self.agenda.append((node, labels))
        return self.numbers[key]

    def _expand(self, node: ForestNode, labels: tuple[str | None, ...]) -> None:
        number, span = self._number(node, labels), self._span(node)
        if span and node != GOAL and (label := _shown(self.reader.facts, self.reader.normal.names[node[1]].label)):
            if self.is_whole and labels[:1] != (label,):
                return
            labels = labels[1:] if self.is_whole else tuple(other for other in labels if other not in (None, label))
        normal = self.reader.normal
        if self.is_whole and isinstance(node, Use) and node.equations is normal.equations:
            production = normal.productions[node.equation]
            if _is_empty_phrase(self.reader.facts, production):
                return  # a wanted tree has no empty phrase, or its derivations would have been listed
        if (edges := self.reader.forest(node)) is None:
            self.leaves[number] = node
            return
        inner = [other for other in self.wanted if span and other != span and other & span == other]
        for edge in np.flatnonzero(edges.scores > -math.inf).tolist():
            tails = [(tail, self._span(tail)) for tail in edges.tails(edge)]
            parts = [part for _, part in tails if part]
            if span in parts or (not labels and all(any(other & part == other for part in parts) for other in inner)):
                rest = 0
                for tail, part in tails:
                    first = self._number(tail, labels if part == span else self.wanted.get(part or 0, ()))
                    product = self.numbers[number, edge, rest] = len(self.numbers)
                    self.ways[product, first, rest], rest = 1, product
                self.ways[number, rest, 0] = 1
