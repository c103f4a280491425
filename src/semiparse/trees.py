"""Labelled trees. Nothing here recurses, so a tree may be as deep as its sentence is long."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class Leaf(str):
    """A word that knows its place in the sentence, as it must where branches may cross."""

    position: int

    def __new__(cls, word: str, position: int = -1) -> Leaf:
        leaf = super().__new__(cls, word)
        leaf.position = position
        return leaf


def bottom_up(root: Any, children: Callable[[Any], Sequence[Any]], combine: Callable[[Any, list[Any]], T]) -> T:
    """Evaluate any tree: `combine(node, the results of its children)`, children from left to right."""
    order, pending = [], [root]
    while pending:
        node = pending.pop()
        below = children(node)
        order.append((node, len(below)))
        pending.extend(below)
    results: list[T] = []
    for node, count in reversed(order):
        first = len(results) - count
        results[first:] = [combine(node, results[first:])]
    return results[0]


class Tree:
    """A label over trees and words. `link` is shared by the two nodes that a synchronous rule made together."""

    __slots__ = ("children", "label", "link")

    def __init__(self, label: str, children: Iterable[Tree | str] = (), link: int | None = None):
        self.label, self.children, self.link = label, tuple(children), link

    def fold(self, node: Callable[[Tree, list[T]], T], leaf: Callable[[str], T]) -> T:
        """Evaluate the tree from its words, left to right, up to its root."""
        return bottom_up(
            self,
            lambda part: part.children if isinstance(part, Tree) else (),
            lambda part, below: node(part, below) if isinstance(part, Tree) else leaf(part),
        )

    def _walk(self) -> Iterator[Tree | str | None]:
        """Pre-order, with None where a bracket closes."""
        pending: list[Tree | str | None] = [self]
        while pending:
            yield (part := pending.pop())
            if isinstance(part, Tree):
                pending += [None, *reversed(part.children)]

    def subtrees(self) -> Iterator[Tree]:
        return (part for part in self._walk() if isinstance(part, Tree))

    def leaves(self) -> list[str]:
        """The words, in the order of the sentence."""
        words = [part for part in self._walk() if isinstance(part, str)]
        return sorted(words, key=lambda word: word.position) if words and isinstance(words[0], Leaf) else words  # type: ignore[attr-defined]

    def _with_words(self, words: dict[int, str]) -> Tree:
        """The same tree with other words at some positions."""
        positions = iter(range(len(self.leaves())))

        def leaf(word: str) -> Any:
            if isinstance(word, Leaf):
                return Leaf(words.get(word.position, word), word.position)
            return words.get(next(positions), word)

        tree: Tree = self.fold(lambda node, below: Tree(node.label, below, node.link), leaf)
        return tree

    def _key(self) -> tuple[Any, ...]:
        return tuple((p.label,) if isinstance(p, Tree) else (p, getattr(p, "position", None)) for p in self._walk())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_walk, ([(p.label, p.link) if isinstance(p, Tree) else p for p in self._walk()],)

    def __str__(self) -> str:
        """Penn brackets; where branches may cross, each word follows its position, as in discbracket files."""
        pieces = []
        for part in self._walk():
            if isinstance(part, str):
                pieces.append(f" {part.position}={_escape(part)}" if isinstance(part, Leaf) else f" {_escape(part)}")
            else:
                pieces.append(")" if part is None else f" ({_escape(part.label)}")
        return "".join(pieces)[1:]

    def __repr__(self) -> str:
        return f"Tree({self})"

    def draw(self) -> str:
        """A picture for the terminal."""
        from .pictures.text import draw_text

        return draw_text(self)

    def svg(self) -> str:
        from .pictures.svg import draw_svg

        return draw_svg([self])

    _repr_svg_ = svg


def _from_walk(parts: list[Any]) -> Tree:
    stack: list[tuple[Any, list[Any]]] = [(None, [])]
    for part in parts:
        if isinstance(part, tuple):
            stack.append((part, []))
        elif part is None:
            (label, link), children = stack.pop()
            stack[-1][1].append(Tree(label, children, link))
        else:
            stack[-1][1].append(part)
    tree: Tree = stack[0][1][0]
    return tree


def _escape(text: str) -> str:
    return text.replace("(", "-LRB-").replace(")", "-RRB-")
