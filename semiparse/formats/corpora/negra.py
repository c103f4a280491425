"""The Negra export format."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import cast

from semiparse.errors import InputError
from semiparse.formats.corpora.crossing import in_word_order
from semiparse.formats.text import Lines
from semiparse.trees import Leaf, Tree, bottom_up


def read_export(lines: Lines) -> Iterator[Tree]:
    """The tree of each sentence from #BOS to #EOS, under a node ROOT."""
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
        child: str | Tree = parts[0][1:]
        if re.fullmatch("#([5-9][0-9]{2}|[0-9]{4,})", parts[0]):
            if parts[0][1:] in labels:
                raise InputError(f"the phrase #{child} is defined twice; renumber one", line, 1)
            labels[parts[0][1:]] = parts[1 + lemma]
        else:
            child, words = Tree(parts[1 + lemma], [Leaf(parts[0], words)]), words + 1
        children[parts[4 + lemma]].append(child)
    tree = bottom_up(
        cast(str | Tree, "0"),
        lambda node: children[node] if isinstance(node, str) else (),
        lambda node, below: Tree(labels[node], below) if isinstance(node, str) else node,
    )
    assert isinstance(tree, Tree)
    if sum(1 for _ in tree.subtrees()) != len(rows) + 1:
        raise InputError("some node of this sentence does not hang from the root 0; check the parents", opened, 1)
    return in_word_order(tree, opened)
