"""A treebank as a forest of coarse rules, on which latent states are learnt."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable
from typing import cast

import numpy as np

from semiparse.errors import InputError
from semiparse.grammars.unknown import classes
from semiparse.training.treebank import cleaned, is_preterminal
from semiparse.trees import Tree, position_of

HELPER, REPEATED = "@", "'"
"""The marks before a label that binarisation has made, and after one that would close a cycle of unary rules."""
_LEAST_IN_CLASS = 40  # rare words


class CoarseTrees:
    """The trees in binary form, numbered. Words seen `rare` times or fewer are replaced by their classes."""

    def __init__(self, trees: Iterable[Tree], rare: int, function_tags: bool):
        kept = [tree for given in trees if (tree := cleaned(given, function_tags))]
        if not kept:
            raise InputError("the treebank has no tree to learn from")
        self.word_counts = Counter(str(word) for tree in kept for word in tree.leaves())
        self.known = {word for word, count in self.word_counts.items() if count > rare}
        rare_words = (word for word in self.word_counts if word not in self.known)
        self.class_counts = Counter(name for word in rare_words for name in set(classes(word, self.known)))
        self.symbols, self.words, self.display = {"ROOT": 0}, dict[str, int](), dict[str, str | None]()
        self._rules: dict[tuple[int, int, int, int], int] = {}
        self._edges: list[tuple[int, int, int, int]] = []
        self._forward = _unary_order(kept)
        self.roots = np.array([self._add(tree) for tree in kept])
        self.edges, self.rules = np.array(self._edges), np.array(list(self._rules))
        """A rule is a head, two children and a word, with -1 for none."""

    @property
    def fingerprint(self) -> str:
        """A digest of all that training depends on."""
        return hashlib.sha256(repr([*self.symbols, *self.words]).encode() + self.edges.tobytes()).hexdigest()

    def terminal(self, word: str) -> str:
        """The word itself if it is known, and otherwise its class."""
        return word if word in self.known else self.class_of(word)

    def class_of(self, word: str) -> str:
        """The narrowest class of a word that enough rare words fall into."""
        *narrow, widest = classes(word, self.known)
        return next((name for name in narrow if self.class_counts[name] >= _LEAST_IN_CLASS), widest)

    def _symbol(self, name: str, shown: str | None) -> int:
        self.display[name] = shown
        return self.symbols.setdefault(name, len(self.symbols))

    def _node(self, head: int, children: list[tuple[int, int]], word: int = -1) -> tuple[int, int]:
        """A new node and its symbol."""
        (left, left_symbol), (right, right_symbol) = [*children, (-1, -1), (-1, -1)][:2]
        rule = self._rules.setdefault((head, left_symbol, right_symbol, word), len(self._rules))
        self._edges.append((len(self._edges), rule, left, right))
        return len(self._edges) - 1, head

    def _add(self, tree: Tree) -> int:
        names = {id(tree): tree.label}
        for node in tree.subtrees():
            if not is_preterminal(node) and (not node.label or any(isinstance(c, str) for c in node.children)):
                raise InputError(f"latent states need a label on each node and a tag over each word: {str(node):.80}")
            for child in node.children:
                if isinstance(child, Tree):
                    repeats = len(node.children) == 1 and not is_preterminal(child)
                    marks = len(names[id(node)]) - len(node.label) if repeats else 0
                    marks += repeats and (node.label, child.label) not in self._forward
                    names[id(child)] = child.label + REPEATED * marks
        if (
            places := tree.fold(lambda _, below: [p for part in below for p in part], lambda w: [position_of(w)])
        ) != sorted(places):
            raise InputError("latent states need trees whose branches do not cross; pass --raise-crossing")

        def build(node: Tree, below: list[tuple[int, int]]) -> tuple[int, int]:
            head = self._symbol(names[id(node)], node.label)
            if is_preterminal(node):
                word = self.terminal(str(node.children[0]))
                return self._node(head, [], self.words.setdefault(word, len(self.words)))
            while len(below) > 2:
                below[:2] = [self._node(self._symbol(HELPER + node.label, None), below[:2])]
            return self._node(head, below)

        return tree.fold(build, lambda _: (-1, -1))[0]


def _unary_order(trees: list[Tree]) -> set[tuple[str, str]]:
    """The unary rules between phrases, from the most frequent down, less each that would close a cycle."""
    import networkx

    unary = (node for tree in trees for node in tree.subtrees() if len(node.children) == 1 and not is_preterminal(node))
    graph = networkx.DiGraph()
    for (head, child), _ in Counter((node.label, cast(Tree, node.children[0]).label) for node in unary).most_common():
        graph.add_nodes_from([head, child])
        if not networkx.has_path(graph, child, head):
            graph.add_edge(head, child)
    return set(graph.edges)
