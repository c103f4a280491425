"""TIGER XML, in which a sentence is a list of words and a list of phrases that point to their children."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from semiparse.formats.corpora.crossing import in_word_order
from semiparse.formats.xml import Document
from semiparse.trees import Leaf, Tree, bottom_up


def read_tiger(document: Document) -> Iterator[Tree]:
    """The tree of each `graph`. What no phrase points to hangs from a node ROOT; secondary edges are left out."""
    graphs = list(document.root.iter("graph"))
    if not graphs:
        raise document.error(document.root, "a TIGER file holds <graph> elements, and this has none")
    return (_tree(document, graph) for graph in graphs)


def _tree(document: Document, graph: Element) -> Tree:
    positions = {word: position for position, word in enumerate(graph.iter("t"))}
    nodes = {document.attribute(node, "id"): node for node in (*positions, *graph.iter("nt"))}
    if not positions or len(nodes) < len(positions) + len(list(graph.iter("nt"))):
        raise document.error(graph, "a sentence needs words, and an id of its own for each node")
    loose, children = dict(nodes), defaultdict(list)
    for phrase in graph.iter("nt"):
        for edge in phrase.findall("edge"):
            if (name := document.attribute(edge, "idref")) not in loose:
                raise document.error(edge, f"{name} has two parents" if name in nodes else f"there is no node {name}")
            children[phrase].append(loose.pop(name))
    children[graph] = list(loose.values())

    def build(node: Element, below: list[Tree]) -> Tree:
        if node in positions:
            return Tree(document.attribute(node, "pos"), [Leaf(document.attribute(node, "word"), positions[node])])
        if node is not graph:
            return Tree(document.attribute(node, "cat"), below)
        virtual = next((tree for tree in below if tree.label == "VROOT"), None)
        return Tree("ROOT", [part for tree in below for part in (tree.children if tree is virtual else [tree])])

    tree = bottom_up(graph, lambda node: children[node], build)
    if len(tree.leaves()) < len(positions):
        raise document.error(graph, "the edges of this sentence form a cycle")
    return in_word_order(tree, document.line(graph))
