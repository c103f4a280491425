"""The formalism.

First-degree composition only swaps one argument of a category for another, so a lexicon leads to finitely many
categories. Each way to combine two of them is then a clause, and all clauses of one combinator share its weight.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import semiparse as sp
from semiparse_ccg.categories import COMBINATORS, Category, Function, Primitive


class Entry(NamedTuple):
    """A word with one of its categories."""

    word: str
    category: Category
    weight: float = 1.0


class Combinator(NamedTuple):
    """A key of `COMBINATORS`, with the weight of each use."""

    name: str
    weight: float = 1.0


def symbol(category: Category) -> sp.Symbol:
    """The nonterminal of the clauses for a category."""
    return sp.Symbol(category, label=str(category), proper=True)


class CCG(sp.Grammar):
    """`CCG(rules, start)`, where a rule is an `Entry` or a `Combinator`, and `start` names a primitive category."""

    def check_rule(self, rule: object) -> Entry | Combinator:
        if isinstance(rule, Combinator) and rule.name in COMBINATORS:
            return rule
        if isinstance(rule, Entry) and rule.word and isinstance(rule.category, Primitive | Function):
            return rule
        raise sp.GrammarError(f"{rule!r} is neither a word with a category nor one of {', '.join(COMBINATORS)}")

    def check_start(self, start: str | None) -> str:
        return start or "S"

    def start_symbol(self) -> sp.Symbol:
        return symbol(Primitive(self.start))

    def lower(self) -> Iterator[sp.Clause]:
        entries = [(index, rule) for index, rule in enumerate(self.rules) if isinstance(rule, Entry)]
        combinators = [(index, rule) for index, rule in enumerate(self.rules) if isinstance(rule, Combinator)]
        for index, entry in entries:
            yield sp.Clause(symbol(entry.category), [], [[sp.Word(entry.word)]], rule=index, note=entry.category)

        categories = list(dict.fromkeys(entry.category for _, entry in entries))
        known = set(categories)
        for place, new in enumerate(categories):  # the list grows until no pair gives a new category
            earlier = categories[:place]
            for left, right in [(new, new), *((new, old) for old in earlier), *((old, new) for old in earlier)]:
                for index, combinator in combinators:
                    if result := COMBINATORS[combinator.name](left, right):
                        children = [symbol(left), symbol(right)]
                        yield sp.Clause(symbol(result), children, [[0, 1]], rule=index, note=result)
                        if result not in known:
                            known.add(result)
                            categories.append(result)

    def read_trees(self, derivation: sp.Step) -> sp.Reading:
        """The tree of categories, and beside it the tree of the combinators that built them."""

        def build(step: sp.Step, below: list[tuple[sp.Tree, sp.Tree | str]]) -> tuple[sp.Tree, sp.Tree | str]:
            rule = self.rules[step.rule]
            label = str(step.note).replace("(", "{").replace(")", "}")  # round brackets would clash with a tree's own
            if isinstance(rule, Entry):
                return sp.Tree(label, [rule.word]), rule.word
            return sp.Tree(label, [tree for tree, _ in below]), sp.Tree(rule.name, [used for _, used in below])

        tree, history = derivation.fold(build)
        return sp.Reading((tree,), history if isinstance(history, sp.Tree) else None)

    def distributions(self) -> Iterator[tuple[str, list[list[int]]]]:
        """EM learns which word a category stands for. The combinators' weights can be trained by gradient."""
        by_category = defaultdict(list)
        for index, rule in enumerate(self.rules):
            if isinstance(rule, Entry):
                by_category[str(rule.category)].append([index])
        yield from by_category.items()
