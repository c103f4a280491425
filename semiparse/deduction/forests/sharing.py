"""Derivations that share their parts, as those of a k-best list do. Each is an earlier one with one part replaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from semiparse.deduction.chart import ForestNode

T = TypeVar("T")


class Choice(NamedTuple):
    """The edge that a derivation takes into one node."""

    node: ForestNode
    edge: int
    tails: Sequence[ForestNode]


Proof = list[Choice]
"""A derivation in pre-order. A leaf has edge -1."""


class Subproof:
    """A derivation of one node as a tree. The derivations of a k-best list share all the parts that they can."""

    __slots__ = ("children", "choice", "size")

    def __init__(self, choice: Choice, children: tuple[Subproof, ...]):
        self.choice = choice
        self.children = children
        self.size = 1
        for child in children:
            self.size += child.size

    def flattened(self) -> Proof:
        """Return the same derivation in pre-order."""
        proof = []
        pending = [self]
        while pending:
            part = pending.pop()
            proof.append(part.choice)
            pending += part.children[::-1]
        return proof


class Edit:
    """The derivation that is `earlier` with a `new` part in the place of the `old` one at the pre-order index `at`.

    The first of a list has no earlier one, and `new` is all of it. `loss` is the best derivation's log weight
    less this one's.
    """

    __slots__ = ("at", "earlier", "loss", "new", "old", "size")

    def __init__(self, loss: float, earlier: Edit | None, at: int, old: Subproof, new: Subproof):
        self.loss = loss
        self.earlier = earlier
        self.at = at
        self.old = old
        self.new = new
        self.size: int = earlier.size - old.size + new.size if earlier else new.size


class Flattener(Generic[T]):
    """Lists something about each node of each derivation, in pre-order. It must be given them all, in their order."""

    def __init__(self, of_choice: Callable[[Choice], T]):
        self._of_choice = of_choice
        self._of_parts: dict[Subproof, list[T]] = {}
        self._of_edits: dict[Edit | None, list[T]] = {None: []}

    def flattened(self, edit: Edit) -> list[T]:
        """Return the list for a derivation, which must not be changed."""
        if edit.new not in self._of_parts:
            self._of_parts[edit.new] = list(map(self._of_choice, edit.new.flattened()))
        listed = self._of_edits[edit.earlier].copy()
        listed[edit.at : edit.at + edit.old.size] = self._of_parts[edit.new]
        self._of_edits[edit] = listed
        return listed


class Assembler:
    """Builds the trees of any derivations of one list, in any order. Equal parts of them are one object."""

    def __init__(self) -> None:
        self._wholes: dict[Edit, Subproof] = {}
        self._joined: dict[tuple[int, tuple[Subproof, ...]], Subproof] = {}

    def whole(self, edit: Edit) -> Subproof:
        """Return the tree of a derivation."""
        edits = []
        while edit.earlier and edit not in self._wholes:
            edits.append(edit)
            edit = edit.earlier
        whole = self._wholes.get(edit, edit.new)
        for later in reversed(edits):
            whole = self._wholes[later] = self._replaced(whole, later.at, later.new)
        return whole

    def _replaced(self, part: Subproof, at: int, new: Subproof) -> Subproof:
        path = []
        while at:
            at -= 1
            number = 0
            while at >= part.children[number].size:
                at -= part.children[number].size
                number += 1
            path.append((part, number))
            part = part.children[number]
        for parent, number in reversed(path):
            children = (*parent.children[:number], new, *parent.children[number + 1 :])
            key = (id(parent.choice), children)
            if key not in self._joined:
                self._joined[key] = Subproof(parent.choice, children)
            new = self._joined[key]
        return new
