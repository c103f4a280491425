"""Cut a treebank's tree into one piece for each word.

A word's *spine* is the chain of phrases that it is the head of. In

    (S (NP (NNP Ann)) (VP (ADVP (RB often)) (VBZ sleeps)))

the spine of *sleeps* is VBZ, VP, S. The piece of *Ann* is an argument of that S, and will be substituted there. The
piece of *often* is a modifier of the VP, and will adjoin.

That is Xia's use of the word. In `grammars/tag/`, a spine is the path from an auxiliary tree's root to its foot.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

from semiparse.formats.head_rules import HeadRules
from semiparse.training.tag_induction.heads import head_child, is_argument, is_pair
from semiparse.training.treebank import is_preterminal, without_function_tags
from semiparse.trees import Tree

Side = Literal["left", "right"]
Role = Literal["argument", "modifiers", "pair", "closing", "outside", "next"]
"""What attaches at a position. Besides arguments and modifiers, that is:

- "pair": the piece of an opening bracket or quotation mark, which goes round the phrase;
- "closing" and "outside": in that piece, its closing mark and the modifiers that stand outside the two;
- "next": in the piece of a modifier, the next modifier further out.
"""
UNTAGGED = "/word"
"""The tag of a word that has none in the treebank. Parses do not show it."""


class Level(NamedTuple):
    """One phrase of a spine, with the labels of its arguments on each side, from the head outwards."""

    label: str
    left: tuple[str, ...]
    right: tuple[str, ...]

    def arguments(self, side: Side) -> tuple[str, ...]:
        """Return the labels of the arguments on one side."""
        return self.left if side == "left" else self.right


class Spine(NamedTuple):
    """A word's part of speech, and the phrases that it heads, from the lowest up."""

    tag: str
    levels: tuple[Level, ...]

    @property
    def top(self) -> str:
        """The label of the highest node."""
        return self.levels[-1].label if self.levels else self.tag

    def head_child(self, level: int) -> str:
        """Return the label of the node under the phrase number `level`."""
        return self.levels[level - 1].label if level else self.tag


class Position(NamedTuple):
    """A place in a piece, at which others attach.

    `level` counts the phrases of the spine from the lowest, and `number` the places from the head outwards. Left of
    a head with two arguments, the places are

        modifiers 2, argument 1, modifiers 1, argument 0, modifiers 0, HEAD
    """

    role: Role
    level: int = 0
    side: Side = "left"
    number: int = 0


CLOSING = Position("closing")
NEXT = Position("next")


@dataclass
class Piece:
    """A word with its spine, and the pieces that attach to it."""

    word: str
    spine: Spine
    attached: dict[Position, Piece] = field(default_factory=dict)

    def attach(self, position: Position, piece: Piece) -> None:
        """Attach a piece. If a modifier has that position already, the new one goes outside the last of them."""
        host = self
        while position in host.attached:
            host = host.attached[position]
            position = NEXT
        host.attached[position] = piece


class Cutter:
    """Cuts trees by `rules`. With `function_tags` the labels keep those, and with `wrap` pairs of marks are joined."""

    def __init__(self, rules: HeadRules, function_tags: bool, wrap: bool):
        self.rules = rules
        self.function_tags = function_tags
        self.wrap = wrap

    def cut(self, tree: Tree) -> Piece:
        """Return the piece of a tree's head word. All other pieces are attached to it, or to one another."""
        return cast(Piece, tree.fold(self._piece_of_phrase, lambda word: Piece(str(word), Spine(UNTAGGED, ()))))

    def _piece_of_phrase(self, phrase: Tree, pieces: list[Piece]) -> Piece:
        if is_preterminal(phrase) and phrase.label != "ROOT":
            return Piece(pieces[0].word, Spine(phrase.label, ()))
        children = [child if isinstance(child, Tree) else Tree(UNTAGGED, [child]) for child in phrase.children]
        head_place = head_child(self.rules, phrase, children)
        head = pieces[head_place]
        level = len(head.spine.levels)

        # The places of the other children, from the head outwards.
        outwards: dict[Side, list[int]] = {
            "left": list(reversed(range(head_place))),
            "right": list(range(head_place + 1, len(children))),
        }
        is_argument_at = [is_argument(self.rules, phrase, child) for child in children]
        if self.wrap:
            self._take_pair(phrase, children, pieces, outwards, is_argument_at, head)

        argument_labels: dict[Side, list[str]] = {"left": [], "right": []}
        for side, places in outwards.items():
            for place in places:
                role: Role = "argument" if is_argument_at[place] else "modifiers"
                position = Position(role, level, side, len(argument_labels[side]))
                head.attach(position, pieces[place])
                if is_argument_at[place]:
                    argument_labels[side].append(pieces[place].spine.top)

        label = phrase.label if self.function_tags else without_function_tags(phrase.label)
        new_level = Level(label, tuple(argument_labels["left"]), tuple(argument_labels["right"]))
        head.spine = Spine(head.spine.tag, (*head.spine.levels, new_level))
        return head

    def _take_pair(
        self,
        phrase: Tree,
        children: Sequence[Tree],
        pieces: Sequence[Piece],
        outwards: dict[Side, list[int]],
        is_argument_at: Sequence[bool],
        head: Piece,
    ) -> None:
        """Attach the outermost pair of marks that goes round the head and all arguments, and remove it from `outwards`.

        In `very ( good )`, the piece of `(` is attached to that of *good*. It takes `)` as its closing mark, and *very*
        as a modifier outside it.
        """
        candidates = {side: _outside_arguments(places, is_argument_at) for side, places in outwards.items()}
        pairs = [
            (opening, closing)
            for opening in candidates["left"]
            for closing in candidates["right"]
            if is_pair(self.rules, phrase, children[opening], children[closing])
        ]
        if not pairs:
            return
        opening, closing = pairs[-1]
        pair = pieces[opening]
        pair.attach(CLOSING, pieces[closing])
        marks: dict[Side, int] = {"left": opening, "right": closing}
        for side, mark in marks.items():
            inside = outwards[side].index(mark)
            for place in outwards[side][inside + 1 :]:
                pair.attach(Position("outside", side=side), pieces[place])
            del outwards[side][inside:]
        head.attach(Position("pair", len(head.spine.levels)), pair)


def _outside_arguments(places: Sequence[int], is_argument_at: Sequence[bool]) -> Sequence[int]:
    """Return those of some places, which go outwards, that come after the last argument."""
    arguments = [number for number, place in enumerate(places) if is_argument_at[place]]
    return places[arguments[-1] + 1 :] if arguments else places
