"""The form under every formalism: a weighted multi-tape LCFRS.

A symbol derives a tuple of strings, its *components*, each on some tape. A production's *layout* lists, tape by tape
and component by component, what is concatenated. A child's number stands for its next unused component on that tape,
and `WORD` for the production's next word. So with `A -> 'a' B C` the layout is `(((WORD, 0, 1),),)`, and wrapping B
around C is `(((0, 1, 0),),)`. A child that the layout does not mention derives no string: it is only a weight.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

WORD = -1
Layout = tuple[tuple[tuple[int, ...], ...], ...]
Shape = tuple[int, ...]
"""The number of components on each tape."""


class Origin(NamedTuple):
    """What a production does in the user's grammar. Transforms hand it on, for trees and gradients."""

    rule: int = -1
    """The index of the user's rule whose weight it bears, if any."""
    step: Any = None
    """What its formalism needs to build a tree. With None, the children's trees are passed up as they are."""
    source: int = -1
    """The number of the production that it completes in the grammar's own form; -1 for a transform's helper."""
    order: tuple[int, ...] | None = None
    """Which of the source's children arrives first, second, ..., where binarisation has changed that."""
    gate: int = -1
    """If not -1, the production is weighted by an input fact on its span."""


HELPER = Origin()


class Production(NamedTuple):
    head: int
    children: tuple[int, ...]
    layout: Layout
    words: tuple[Hashable, ...] = ()
    origin: Origin = HELPER


class Name(NamedTuple):
    label: tuple[str, ...] | None = None
    """The user's nonterminal, by tape; None for a helper."""
    marks: tuple[str, ...] = ()
    """By tape, what transforms have added to the label."""
    proper: bool = False
    """Whether `assume_consistent` takes its mass as 1."""


class Last(NamedTuple):
    """A word that ends a prefix."""

    word: Hashable


class Step(NamedTuple):
    """A derivation in the user's grammar, ready to be read as trees."""

    step: Any
    children: list[Step]


@dataclass
class Form:
    tapes: int
    productions: list[Production] = field(default_factory=list)
    names: list[Name] = field(default_factory=list)
    roots: dict[Any, list[int]] = field(default_factory=dict)
    """The start symbols for each way of matching the input; None is the only key until the prefix transform."""
    numbers: dict[Hashable, int] = field(default_factory=dict)

    def symbol(self, key: Hashable, name: Name = Name()) -> int:  # noqa: B008
        """The number of the symbol that the transform at work calls `key`."""
        number = self.numbers.get(key)
        if number is None:
            number = self.numbers[key] = len(self.names)
            self.names.append(name)
        return number

    def add(
        self, head: int, children: tuple[int, ...], layout: Layout, words: Any = (), rule: int = -1, step: Any = None
    ) -> None:
        """Add a production of a grammar's own form."""
        self.productions.append(Production(head, children, layout, words, Origin(rule, step, len(self.productions))))

    def with_productions(self, productions: Iterable[Production]) -> Form:
        return Form(self.tapes, list(productions), list(self.names), self.roots)

    def by_head(self) -> list[list[Production]]:
        grouped: list[list[Production]] = [[] for _ in self.names]
        for production in self.productions:
            grouped[production.head].append(production)
        return grouped


@cache
def shape_of(layout: Layout) -> Shape:
    return tuple(map(len, layout))


@cache
def child_shape(layout: Layout, child: int) -> Shape:
    return tuple(sum(component.count(child) for component in tape) for tape in layout)


@cache
def identity(shape: Shape) -> Layout:
    return tuple(((0,),) * count for count in shape)


def tokens(layout: Layout) -> list[int]:
    return [token for tape in layout for component in tape for token in component]


def relabel(layout: Layout, mapping: dict[int, int]) -> Layout:
    return tuple(tuple(tuple(mapping.get(t, t) for t in component) for component in tape) for tape in layout)


@cache
def canonical(layout: Layout) -> tuple[Layout, tuple[int, ...]]:
    """The layout with its children renumbered in order of appearance, and their old numbers."""
    present = tuple(dict.fromkeys(token for token in tokens(layout) if token != WORD))
    return relabel(layout, {old: new for new, old in enumerate(present)}), present
