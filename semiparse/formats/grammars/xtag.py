"""The XTAG English grammar: a folder of trees, a syntactic lexicon and a morphology."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from semiparse.errors import GrammarError
from semiparse.formats.grammars.anchoring import lexicalized, warn_of_features
from semiparse.formats.text import Source, located
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.tag.lexicalized import ANCHOR, Entry, Lexicon, category
from semiparse.grammars.tag.rules import Constraint, ElementaryTree, Node, checked_tree
from semiparse.trees import bottom_up

T = TypeVar("T")
_Lisp = list[Any]  # of strings, and of more such lists

_TOKEN = re.compile(r'[()]|"(?:[^"\\]|\\.)*"|;.*|[^\s()"]+|"')
_PREFIXES = str.maketrans({"\x02": "alpha", "\x03": "beta"})
_SILENT = ("\x06", "PRO")
_GUESSES = ("N",)  # a word that the morphology lacks is most often a name


def read_xtag(source: Source, start: str | None = None) -> Grammar:
    """`source.path` is the folder, or its .gram file."""
    if source.path is None:
        raise GrammarError("an XTAG grammar is a folder; give its path to load()")
    folder = source.path if source.path.is_dir() else source.path.parent
    trees: dict[str, ElementaryTree] = {}
    families = defaultdict(list)
    for path in sorted(_find(folder, "grammar/*.trees*"), key=lambda path: (path.name.startswith("T"), path.name)):
        with located(path):
            for tree in _trees(source.other(path)):
                family = path.name.partition(".")[0]
                if trees.setdefault(tree.name, tree) != tree:
                    tree = trees[f"{family}/{tree.name}"] = tree._replace(name=f"{family}/{tree.name}")
                families[family].append(tree.name)

    def part(pattern: str, read: Callable[..., T], *args: object) -> T:
        path = _find(folder, pattern)[0]
        with located(path):
            return read(source.other(path), *args)

    entries, defaults = defaultdict(list), defaultdict(list)
    for entry in part("syntax/syntax*.flat*", _entries, families):
        for lemma in {lemma for _, lemma in entry.anchors}:
            entries[lemma].append(entry)
    for entry in part("syntax/syndefaults.dat*", _entries, families):
        defaults[category(entry.anchors[0][0])].append(entry)
    analyses = part("morphology/*.flat*", _morphology, part("syntax_morph.mapping*", _categories))
    for lemma, found in entries.items():  # some entries are for a form that is no lemma, or that the morphology lacks
        kinds = {category(anchor) for entry in found for anchor, word in entry.anchors if word == lemma}
        known = {kind for _, kind in analyses.get(lemma, ())}
        analyses[lemma] += [(lemma, kind) for kind in sorted(kinds & known if known else kinds)]
    warn_of_features()
    return lexicalized(
        list(trees.values()), [], start, Lexicon(dict(analyses), dict(entries), dict(defaults), _GUESSES)
    )


def _find(folder: Path, pattern: str) -> list[Path]:
    if not (found := sorted(folder.glob(pattern))):
        raise GrammarError(f"a folder is read as an XTAG grammar, but this one has no {pattern.rstrip('*')}")
    return found


def _forms(source: Source) -> Iterator[tuple[int, _Lisp]]:
    """Each top-level Lisp list, with its line."""
    stack: list[_Lisp] = []
    line, counted = 1, 0
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        if not stack:
            line, counted = line + source.text.count("\n", counted, match.start()), match.start()
        if token == "(":
            stack.append([])
            source.limits.check("max_nesting", len(stack), f"the depth of the list on line {line}")
        elif token[0] == ";":
            continue
        elif not stack or token == '"':
            raise GrammarError(f"{token:.40} has no partner, or stands outside every list; check the brackets", line, 1)
        elif token != ")":
            stack[-1].append(re.sub(r"\\(.)", r"\1", token[1:-1]) if token[0] == '"' else token)
        elif len(stack) > 1:
            stack[-2].append(stack.pop())
        else:
            yield line, stack.pop()
    if stack:
        raise GrammarError("the list that starts here is never closed; add )", line, 1)


def _trees(source: Source) -> Iterator[ElementaryTree]:
    forms = _forms(source)
    for line, header in forms:
        try:
            line, body = next(forms)
            yield checked_tree(
                ElementaryTree(
                    header[0].translate(_PREFIXES), cast(Node, bottom_up(body, lambda form: form[1:], _node))
                )
            )
        except GrammarError as error:
            raise GrammarError(error.message, error.line or line, 1) from None
        except (StopIteration, ValueError, TypeError, IndexError, AttributeError):
            raise GrammarError(
                'expected ("name" ...) and then a tree of ((("Label" . "subscript")) ...) nodes', line, 1
            ) from None


def _node(form: _Lisp, children: list[Node | Word]) -> Node | Word:
    ((label, _, subscript),), *rest = form[0]
    keys = {key.lower(): value for key, value in zip(rest[::2], rest[1::2]) if value != "NIL"}
    constraint: Constraint = "NA" if keys.get(":constraints") == "NA" else None
    if ":substp" in keys:
        return Node(label, kind="substitution")
    if ":footp" in keys:
        return Node(label, kind="foot", constraint=constraint)
    if ":headp" in keys:
        return Node(label, name=ANCHOR + label + subscript, constraint=constraint)
    return Node(label, children, constraint=constraint) if children else Word("" if label in _SILENT else label)


def _entries(source: Source, families: dict[str, list[str]]) -> list[Entry]:
    entries = []
    for line, text in source.lines():
        anchors = tuple((anchor, word) for word, anchor in re.findall(r"<<ENTRY>>(.*?)<<POS>>(.*?)(?=<<)", text))
        listed = re.search(r"<<(TREES|FAMILY)>>(.*?)(?=<<|$)", text)
        if not anchors or not listed:
            raise GrammarError("expected <<ENTRY>>word<<POS>>anchor, then <<TREES>> or <<FAMILY>>", line, 1)
        names = listed[2].translate(_PREFIXES).split()
        entries.append(
            Entry(tuple(names if listed[1] == "TREES" else [t for n in names for t in families.get(n, ())]), anchors)
        )
    return list(dict.fromkeys(entries))


def _categories(source: Source) -> dict[str, str]:
    """From the morphology's parts of speech to the labels of anchors."""
    result = {}
    for line, text in source.lines():
        label, arrow, tags = text.partition("->")
        if not arrow:
            raise GrammarError("expected an anchor's label, ->, and parts of speech", line, 1)
        result.update(dict.fromkeys(tags.split(), label.strip()))
    return result


def _morphology(source: Source, categories: dict[str, str]) -> dict[str, list[tuple[str, str]]]:
    analyses: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for line, text in source.lines():
        form, *rest = text.split(None, 1)
        found = re.findall(r"(?:^|#)(\S+)\s+([^\s#]+)", rest[0] if rest else "")
        if not found:
            raise GrammarError("expected a word, its lemma and its part of speech", line, 1)
        analyses[form] += dict.fromkeys((lemma, categories.get(tag, tag)) for lemma, tag in found)
    return analyses
