"""Divide a grammar into lexemes and a context-free rest.

A symbol is *regular* if nothing below it derives itself with text on both sides. A lexeme is a regular symbol that one
of the others uses, and is a single word to them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semiparse.deduction.solvers.components import components
from semiparse.errors import GrammarError, NoParseError
from semiparse.grammars.base import Grammar, shared_form, whole_grammar
from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word
from semiparse.grammars.form import WORD
from semiparse.grammars.utf8 import BYTE_OF, BYTE_WORDS
from semiparse.limits import Limits
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.semirings import Log

END_OF_TEXT = 256
"""In a set of bytes, which is an integer's bits, the one that says that the text may end."""


class Branch(NamedTuple):
    """A rule with one child or two, or with none for the empty text. `fact` is the index of its weight."""

    head: int
    children: tuple[int, ...]
    fact: int


class Division:
    """The binarised grammar over bytes, without empty strings. Its weights are those of the normal form's facts."""

    def __init__(self, grammar: Grammar, limits: Limits):
        prepared = PreparedGrammar(_over_bytes(grammar), "interpreter", limits)
        self._tables = prepared.tables_for(("exact",))
        normal = self._tables.normal
        self.root, self.size = len(normal.names), len(normal.names) + 1
        self.one = sum(normal.sizes.values())
        """The fact that weighs 1."""
        self.bytes: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """For a symbol, each byte that it derives directly, with the fact."""
        self.branches: list[Branch] = []
        rows = [(name, row) for name, table in normal.rows.items() for row in table.args.tolist()]
        for fact, (name, (head, *rest)) in enumerate(rows):
            if name == "lexical":
                self.bytes[head].append((BYTE_OF[str(normal.vocabularies[0].tokens[rest[0] // 2])], fact))
            else:
                self.branches.append(Branch(head if rest else self.root, tuple(rest), fact))
        solid = {*self.bytes, *(branch.head for branch in self.branches)}
        self.branches += [Branch(self.root, (s,), self.one) for s in normal.starts[:, 0].tolist() if s in solid]
        if not self.branches:
            raise NoParseError("the grammar derives no text; semiparse.check says why")
        self._divide()

    def _divide(self) -> None:
        recursive = self._not_regular()
        for symbol in sorted(recursive & self.bytes.keys()):
            self.bytes[self.size] = self.bytes.pop(symbol)
            self.branches.append(Branch(symbol, (self.size,), self.one))
            self.size += 1
        self.outer = [branch for branch in self.branches if branch.head in recursive]
        self.inner = [branch for branch in self.branches if branch.head not in recursive]
        self.lexemes = sorted({child for branch in self.outer for child in branch.children} - recursive)

    def _not_regular(self) -> set[int]:
        users, used = np.array([(b.head, c) for b in self.branches for c in b.children], np.int64).reshape(-1, 2).T
        labels, sides = components(self.size, users, used).tolist(), defaultdict[int, set[int]](set)
        for head, children, _ in self.branches:
            sides[labels[head]] |= {
                n for n, c in enumerate(children) if len(children) == 2 and labels[c] == labels[head]
            }
        found = {label for label in sides if len(sides[label]) == 2} | {labels[self.root]}
        for head, children, _ in sorted(self.branches, key=lambda branch: labels[branch.head]):
            if any(labels[child] in found for child in children):
                found.add(labels[head])
        return {symbol for symbol, label in enumerate(labels) if label in found}

    @cached_property
    def logs(self) -> np.ndarray:
        """ln of the weight of each fact."""
        values = self._tables.values(Log, False)
        return np.concatenate([*(values[table.nodes] for table in self._tables.normal.rows.values()), [0.0]])

    @cached_property
    def rest(self) -> CFG:
        """A rule for each of `outer`; then one for each lexeme, whose word is its number."""
        rules = [Rule(str(head), tuple(map(str, children))) for head, children, _ in self.outer]
        return CFG([*rules, *(Rule(str(lexeme), (Word(str(lexeme)),)) for lexeme in self.lexemes)], str(self.root))

    @cached_property
    def follow(self) -> list[int]:
        """For each lexeme, the bytes that may come after it somewhere."""
        first, follow = [0] * self.size, [0] * self.size
        for symbol, arcs in self.bytes.items():
            first[symbol] = sum({1 << byte for byte, _ in arcs})
        _spread(first, ((children[0], head) for head, children, _ in self.branches if children))
        follow[self.root] = 1 << END_OF_TEXT
        for _, children, _ in self.outer:
            if len(children) == 2:
                follow[children[0]] |= first[children[1]]
        _spread(follow, ((head, children[-1]) for head, children, _ in self.outer if children))
        return follow


def _spread(sets: list[int], edges: Iterable[tuple[int, int]]) -> None:
    """Add the bits at the source of each edge to its target, until nothing changes."""
    targets = defaultdict(list)
    for source, target in edges:
        targets[source].append(target)
    agenda = [source for source in targets if sets[source]]
    for source in agenda:
        for target in targets.get(source, ()):
            if sets[source] & ~sets[target]:
                sets[target] |= sets[source]
                agenda.append(target)


def _over_bytes(grammar: Grammar) -> Grammar:
    """The same weights for the same texts, if words are joined as they are."""
    grammar = whole_grammar(grammar)
    if grammar.reads_text:
        return grammar
    form, weights = shared_form(grammar), (*grammar.weights, 1.0)
    if form.tapes > 1 or form.has_gaps[0]:
        raise GrammarError("a constraint needs a context-free grammar: one tape, and no gaps")
    rules = [Rule(str(form.roots[None][0]), (), 0.0)]
    for head, children, layout, words, origin in form.productions:
        rhs, unused = list[str | Word](), iter(words)
        for token in layout[0][0]:
            rhs += (
                [Word(BYTE_WORDS[b]) for b in str(next(unused)).encode()] if token == WORD else [str(children[token])]
            )
        rules.append(Rule(str(head), rhs, weights[origin.rule]))
    return CFG(rules)
