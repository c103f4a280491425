"""Alpino XML."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import partial
from xml.etree.ElementTree import Element

from semiparse.formats.corpora.crossing import in_word_order
from semiparse.formats.xml import Document
from semiparse.trees import Leaf, Tree, bottom_up, map_words, position_of


def read_alpino(document: Document) -> Iterator[Tree]:
    """The tree of each `alpino_ds` element, without the co-indexed copies."""

    def node(element: Element, below: list[Tree | None]) -> Tree | None:
        if element.get("word"):
            if not re.fullmatch("[0-9]{1,9}", begin := document.attribute(element, "begin")):
                raise document.error(element, f"begin must be a word's position, not {begin!r}")
            return Tree(
                element.get("pos") or document.attribute(element, "pt"), [Leaf(element.attrib["word"], int(begin))]
            )
        children = [child for child in below if child]
        return Tree(document.attribute(element, "cat"), children) if children else None  # else a co-indexed copy

    sentences = list(document.root.iter("alpino_ds"))
    if not sentences:
        raise document.error(document.root, "an Alpino file holds <alpino_ds> elements, and this has none")
    for sentence in sentences:
        root = sentence.find("node")
        tree = None if root is None else bottom_up(root, lambda element: element.findall("node"), node)
        if tree is None:
            raise document.error(sentence, "this sentence has no words")
        ranks = {position: n for n, position in enumerate(sorted(set(map(position_of, tree.leaves()))))}
        yield in_word_order(map_words(tree, partial(_renumbered, ranks)), document.line(sentence))


def _renumbered(ranks: Mapping[int, int], word: str) -> Leaf:
    return Leaf(word, ranks[position_of(word)])
