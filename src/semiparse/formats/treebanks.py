"""Treebanks: Penn brackets, discbracket, Negra export and Alpino XML. Where branches may cross, words are `Leaf`s."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..limits import DEFAULT_LIMITS, Limits
from ..trees import Leaf, Tree, bottom_up
from .text import PathLike, Source, located, read_lines

FORMATS = ("penn", "discbracket", "export", "alpino")
Lines = Iterable[tuple[int, str]]

_TOKEN = re.compile(r"[()]|[^\s()]+")
_INDEXED = re.compile(r"([0-9]{1,9})=(.+)")


def read_trees(
    path: PathLike, format: str | None = None, *, limits: Limits = DEFAULT_LIMITS, encoding: str | None = None
) -> Iterator[Tree]:
    """The trees of a file, or of each file in a folder, as they were written. A missing label is ""."""
    if format not in (None, *FORMATS):
        raise InputError(f"treebanks are {', '.join(FORMATS)}, not {format!r}")
    if Path(path).is_dir():
        for file in sorted(p for p in Path(path).rglob("*") if p.is_file() and not p.name.startswith(".")):
            yield from read_trees(file, format, limits=limits, encoding=encoding)
        return
    with located(path):
        lines, head = read_lines(path, limits, encoding), []
        for line in lines:
            head.append(line)
            if line[1].strip():
                break
        first = head[-1][1].lstrip() if head else ""
        format = format or ("alpino" if first.startswith("<") else "export" if first.startswith(("#", "%%")) else None)
        if format == "alpino":
            yield from _alpino(chain(head, lines), limits)
        elif format == "export":
            yield from _export(chain(head, lines))
        else:
            yield from bracketed(chain(head, lines), limits, None if format is None else format == "discbracket")


def bracketed(lines: Lines, limits: Limits = DEFAULT_LIMITS, indexed: bool | None = None) -> Iterator[Tree]:
    stack: list[list[Any]] = []  # the label, then the children
    for line, text in lines:
        if not stack and text.startswith("*x*"):  # the Penn Treebank's banner
            continue
        for match in _TOKEN.finditer(text):
            token = match[0]
            if token == "(":
                if not stack:
                    opened = line, match.start() + 1
                elif not stack[-1]:
                    stack[-1].append("")
                stack.append([])
                limits.check("max_nesting", len(stack), f"the depth of the tree on line {line}")
            elif not stack:
                if token != ")" and indexed and text[match.start() - 1] == "\t":  # a comment after the tree
                    break
                raise InputError(f"{token:.40} stands outside every tree; check the brackets", line, match.start() + 1)
            elif token != ")":
                stack[-1].append(token)
            else:
                label, *children = stack.pop() or [""]
                tree = Tree(label, children)
                if stack:
                    stack[-1].append(tree)
                    continue
                words = tree.leaves()
                if indexed is None and words:
                    indexed = all(map(_INDEXED.fullmatch, words))
                yield _in_order(tree.fold(_rebuilt, partial(_leaf, line=line)), line) if indexed else tree
    if stack:
        raise InputError(f"the tree that starts here lacks {len(stack)} closing bracket(s)", *opened)


def _rebuilt(tree: Tree, children: list[Any]) -> Any:
    return Tree(tree.label, children)


def _leaf(word: str, line: int) -> Leaf:
    if not (match := _INDEXED.fullmatch(word)):
        raise InputError(f"write {word} after its position, as in 0={word}", line, 1)
    return Leaf(match[2], int(match[1]))


def _in_order(tree: Any, line: int) -> Tree:
    """The tree with each node's children sorted by their first word."""
    positions = [word.position for word in tree.leaves()]
    if positions != list(range(len(positions))):
        raise InputError("the positions of a tree's words must run from 0, each used once", line, 1)

    def node(part: Tree, below: list[Any]) -> Any:
        below.sort(key=lambda pair: pair[0])
        return below[0][0] if below else len(positions), Tree(part.label, [child for _, child in below])

    result: Tree = tree.fold(node, lambda word: (word.position, word))[1]
    return result


def _export(lines: Lines) -> Iterator[Tree]:
    rows: list[tuple[int, list[str]]] | None = None
    in_table, opened = False, 0
    for line, text in lines:
        parts = text.partition("%%")[0].split()
        if not parts or in_table or parts[0] in ("#BOT", "#FORMAT"):
            in_table = parts[0] == "#BOT" or (in_table and parts[0] != "#EOT") if parts else in_table
        elif parts[0] == "#BOS" and rows is None:
            rows, opened = [], line
        elif rows is None or parts[0] == "#BOS":
            raise InputError("each sentence stands between #BOS and #EOS", line, 1)
        elif parts[0] == "#EOS":
            yield _exported(rows, opened)
            rows = None
        else:
            rows.append((line, parts))
    if rows is not None:
        raise InputError("this sentence has no #EOS; is the file cut short?", opened, 1)


def _exported(rows: list[tuple[int, list[str]]], opened: int) -> Tree:
    labels, children, words = {"0": "ROOT"}, defaultdict(list), 0
    for line, parts in rows:
        lemma = 1 - len(parts) % 2  # secondary edges come in pairs
        if len(parts) < 5 or not parts[4 + lemma].isdigit():
            raise InputError("expected word, lemma (optional), tag, morphology, edge label and parent", line, 1)
        child: Any = parts[0][1:]
        if re.fullmatch("#([5-9][0-9]{2}|[0-9]{4,})", parts[0]):
            if child in labels:
                raise InputError(f"the phrase #{child} is defined twice; renumber one", line, 1)
            labels[child] = parts[1 + lemma]
        else:
            child, words = Tree(parts[1 + lemma], [Leaf(parts[0], words)]), words + 1
        children[parts[4 + lemma]].append(child)
    tree = bottom_up(
        "0",
        lambda node: children[node] if isinstance(node, str) else (),
        lambda node, below: Tree(labels[node], below) if isinstance(node, str) else node,
    )
    if sum(1 for _ in tree.subtrees()) != len(rows) + 1:
        raise InputError("some node of this sentence does not hang from the root 0; check the parents", opened, 1)
    return _in_order(tree, opened)


def _alpino(lines: Lines, limits: Limits) -> Iterator[Tree]:
    from .xml import Document

    texts, size = [], 0
    for _, text in lines:
        texts.append(text)
        size += len(text)
        if size > limits.max_file_mb * 2**20:
            raise limits.error("max_file_mb", "the size of the XML in MB is")
    document = Document(Source("\n".join(texts), None, limits), InputError)

    def node(element: Any, below: list[Tree | None]) -> Tree | None:
        if element.get("word"):
            if not re.fullmatch("[0-9]{1,9}", begin := document.attribute(element, "begin")):
                raise document.error(element, f"begin must be a word's position, not {begin!r}")
            return Tree(
                element.get("pos") or document.attribute(element, "pt"), [Leaf(element.get("word"), int(begin))]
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
        ranks = {position: n for n, position in enumerate(sorted({w.position for w in tree.leaves()}))}  # type: ignore[attr-defined]
        yield _in_order(tree.fold(_rebuilt, lambda w: Leaf(w, ranks[w.position])), document.line(sentence))  # type: ignore[attr-defined]  # noqa: B023
