"""XMG's XML trees, with TuLiPA's lemma and morphology files."""

from __future__ import annotations

import re
from collections import defaultdict
from functools import partial
from typing import cast
from xml.etree.ElementTree import Element

from semiparse.errors import GrammarError
from semiparse.formats.grammars.anchoring import lexicalized, warn_of_features
from semiparse.formats.text import PathLike, Source, located
from semiparse.formats.xml import Document
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.tag.lexicalized import ANCHOR, Entry, Lexicon
from semiparse.grammars.tag.rules import ElementaryTree, Node
from semiparse.trees import bottom_up

_TYPES = ("std", "nadj", "subst", "foot", "anchor", "coanchor", "nadjanc", "nadjcoanc", "lex")


def read_xmg(
    source: Source, start: str | None = None, lemmas: PathLike | None = None, morphs: PathLike | None = None
) -> Grammar:
    """Trees with anchors need `lemmas` and `morphs`; by default lemma.xml and morph.xml beside the grammar."""
    document = Document(source, GrammarError)
    trees, lines, families = [], [], defaultdict(list)
    for entry in document.root.iter("entry"):
        roots = entry.findall("tree/node")
        if len(roots) != 1:
            raise document.error(entry, "an entry must hold one <tree> with one root <node>")
        root = bottom_up(roots[0], lambda element: element.findall("node"), partial(_node, document))
        trees.append(ElementaryTree(document.attribute(entry, "name"), cast(Node, root)))
        lines.append(document.line(entry))
        families[(entry.findtext("family") or "").strip()].append(trees[-1].name)
    if any(f.get("name") != "cat" for f in document.root.iterfind(".//narg/fs/f")):
        warn_of_features()
    lexicon = Lexicon({}, {})
    if any("anc" in node.get("type", "") for node in document.root.iter("node")):
        if source.path:
            lemmas, morphs = lemmas or source.path.with_name("lemma.xml"), morphs or source.path.with_name("morph.xml")
        if not lemmas or not morphs:
            raise GrammarError("the trees have anchors; name the lexicon with lemmas= and morphs=")
        with located(morphs):
            analyses = _analyses(Document(source.other(morphs), GrammarError))
        with located(lemmas):
            lexicon = Lexicon(analyses, _entries(Document(source.other(lemmas), GrammarError), families, analyses))
    return lexicalized(trees, lines, start, lexicon)


def _feature(element: Element, name: str) -> str | None:
    symbol = element.find(f"narg/fs/f[@name='{name}']/sym")
    return None if symbol is None else symbol.get("value")


def _node(document: Document, element: Element, children: list[Node | Word]) -> Node | Word:
    kind, label = element.get("type", "std"), _feature(element, "cat")
    if kind not in _TYPES:
        raise document.error(element, f"a node's type is one of {', '.join(_TYPES)}, not {kind!r}")
    if children and kind not in ("std", "nadj"):
        raise document.error(element, f"a node of type {kind} cannot have children")
    if kind == "lex":
        sound = _feature(element, "phon")  # e is XMG's name for the empty word
        return Word("" if sound == "e" else sound or _feature(element, "lex") or label or element.get("value", ""))
    if not label:
        raise document.error(element, 'the node has no label; give it a feature "cat" with a <sym> value')
    if kind in ("subst", "foot"):
        return Node(label, kind="foot" if kind == "foot" else "substitution")
    name = (
        f"{ANCHOR}:{document.attribute(element, 'name')}:"
        if "coanc" in kind
        else ANCHOR + label
        if "anc" in kind
        else None
    )
    return Node(label, children, name=name, constraint="NA" if kind.startswith("nadj") else None)


def _analyses(document: Document) -> dict[str, list[tuple[str, str]]]:
    analyses = defaultdict(list)
    for morph in document.root.iter("morph"):
        for reference in morph.iter("lemmaref"):
            analysis = document.attribute(reference, "name"), document.attribute(reference, "cat")
            analyses[document.attribute(morph, "lex")].append(analysis)
    return dict(analyses)


def _entries(
    document: Document, families: dict[str, list[str]], analyses: dict[str, list[tuple[str, str]]]
) -> dict[str, list[Entry]]:
    entries = defaultdict(list)
    for lemma in document.root.iter("lemma"):
        name = document.attribute(lemma, "name")
        for anchor in lemma.iter("anchor"):
            if not (family := re.fullmatch(r"family\[@name=(.*)\]", document.attribute(anchor, "tree_id"))):
                raise document.error(anchor, "a tree_id has the form family[@name=F]")
            words = [
                (f":{document.attribute(co, 'node_id')}:", (co.findtext("lex") or "").strip())
                for co in anchor.iter("coanchor")
            ]
            analyses.update({word: [] for _, word in words if word not in analyses})
            entries[name].append(
                Entry(tuple(families.get(family[1], ())), ((document.attribute(lemma, "cat"), name), *words))
            )
    return dict(entries)
