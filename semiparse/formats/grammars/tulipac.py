"""Alto's tulipac grammars: `tree np: NP { Det! N+ }` and `word 'dog': np`."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

from semiparse.formats.grammars.anchoring import lexicalized
from semiparse.formats.grammars.native.tokens import Token
from semiparse.formats.text import Source, located
from semiparse.grammars.base import Grammar
from semiparse.grammars.features.structures import Equation
from semiparse.grammars.tag.lexicalized import ANCHOR, Entry, Features, Lexicon
from semiparse.grammars.tag.rules import Constraint, ElementaryTree, Node, NodeKind

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/) | (?P<name>\w+|\#include) | (?P<word>'[^'\n]*'|"[^"\n]*"|‘[^’\n]*’|“[^”\n]*”)
    | (?P<features>\[[^\[\]{}]*\]) | (?P<mark>.)""",
    re.VERBOSE | re.DOTALL,
)
_PAIR = re.compile(r"""(\w+|'[^']*'|"[^"]*")\s*=\s*(\??\w+|[-+]|'[^']*'|"[^"]*")""")
_KIND = "word"  # each tree has one anchor, which any word may fill


def read_tulipac(source: Source, start: str | None = None, unify: bool = True) -> Grammar:
    """The TAG of a file's trees, anchored by its words and lemmas; without `unify`, with no features."""
    reader = _Reader()
    reader.read(source)
    entries, names = defaultdict(list), {tree.name for tree in reader.trees}
    for lemma, token, is_family in reader.uses:
        if token.text not in (reader.families if is_family else names):
            raise token.error(f"there is no {'family' if is_family else 'tree'} called {token.text}; define it")
        members = reader.families[token.text] if is_family else [token]
        if missing := [member for member in members if member.text not in names]:
            raise missing[0].error(f"there is no tree called {missing[0].text}; define it")
        entries[lemma].append(Entry(tuple(member.text for member in members), ((_KIND, lemma),)))
    has_features = any(equations for _, equations in reader.described.values())
    features = Features(reader.described, reader.forms, (), source.limits) if unify and has_features else None
    return lexicalized(
        reader.trees, reader.lines, start, Lexicon(dict(reader.analyses), dict(entries), features=features)
    )


def _tokens(text: str) -> Iterator[Token]:
    line, line_start = 1, 0
    for match in _TOKEN.finditer(text):
        kind, found = match.lastgroup or "", match[0]
        if kind != "skip":
            yield Token(
                found if kind == "mark" else kind,
                found[1:-1] if kind == "word" else found,
                line,
                match.start() - line_start + 1,
            )
        if "\n" in found:
            line, line_start = line + found.count("\n"), match.start() + found.rindex("\n") + 1
    yield Token("end", "", line, len(text) - line_start + 1)


class _Reader:
    """A recursive-descent parser that collects trees, families and lexical entries."""

    def __init__(self) -> None:
        self.trees: list[ElementaryTree] = []
        self.lines: list[int] = []
        self.families: dict[str, list[Token]] = {}
        self.uses: list[tuple[str, Token, bool]] = []
        self.analyses: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self.described: dict[str, tuple[Sequence[str], tuple[Equation, ...]]] = {}
        self.forms: dict[tuple[str, str, str], list[tuple[Equation, ...]]] = defaultdict(list)
        self.included = set[Path]()

    def read(self, source: Source) -> None:
        self.included |= {source.path.resolve()} if source.path else set()
        self.tokens, self.limits = list(_tokens(source.text))[::-1], source.limits
        while not self.take("end"):
            keyword = self.tokens.pop()
            if keyword.kind != "name" or keyword.text not in ("tree", "family", "word", "lemma", "#include"):
                raise keyword.unexpected("tree, family, word, lemma or #include")
            name = self.identifier()
            if keyword.text == "#include":
                self.include(source, name)
                continue
            self.expect(":")
            if keyword.text == "tree":
                self.trees.append(ElementaryTree(name.text, self.tree(name.text)))
                self.lines.append(keyword.line)
            elif keyword.text == "family":
                self.family(name.text)
            else:
                self.entry(name.text, with_forms=keyword.text == "lemma")

    def include(self, source: Source, name: Token) -> None:
        if source.path is None:
            raise name.error("#include needs a file to be relative to; use load()")
        path, rest = source.path.parent / name.text, self.tokens
        if path.resolve() not in self.included:
            with located(path):
                self.read(source.other(path))
        self.tokens = rest

    def take(self, kind: str) -> bool:
        return self.tokens[-1].kind == kind and bool(self.tokens.pop())

    def expect(self, kind: str) -> None:
        if not self.take(kind):
            raise self.tokens[-1].unexpected(kind)

    def identifier(self) -> Token:
        if self.tokens[-1].kind not in ("name", "word") or not self.tokens[-1].text:
            raise self.tokens[-1].unexpected("a name")
        return self.tokens.pop()

    def features(self, *owner: str) -> tuple[Equation, ...]:
        """The equations of `[case=nom, num=?n]`, if that comes next."""
        if self.tokens[-1].kind != "features":
            return ()
        token, found = self.tokens.pop(), list[Equation]()
        for part in filter(str.strip, re.sub(r"//.*|(?s:/\*.*?\*/)", "", token.text[1:-1]).split(",")):
            if not (pair := _PAIR.fullmatch(part.strip())):
                raise token.error(f"write a feature as case=nom or case=?c, not {part.strip():.40}")
            name, value = (text.strip("'\"") for text in pair.groups())
            found.append(((*owner, name), (value,) if pair[2][0] == "?" else frozenset([value])))
        return tuple(found)

    def tree(self, tree_name: str) -> Node:
        stack: list[tuple[Node, list[Node]]] = [(Node(""), [])]
        depths, equations = list[int](), list[Equation]()
        while len(stack) > 1 or not stack[0][1]:
            if len(stack) > 1 and self.take("}"):
                node, children = stack.pop()
                stack[-1][1].append(node._replace(children=children))
                continue
            label = self.identifier()
            kind: NodeKind = "substitution" if self.take("!") else "foot" if self.take("*") else "inner"
            name = ANCHOR + _KIND if kind == "inner" and self.take("+") else None
            constraint = cast(Constraint, self.identifier().text if self.take("@") else None)
            for side in ("top", "bottom"):
                equations += self.features(str(len(depths)), side)
            depths.append(len(stack))
            node = Node(label.text, (), kind, name, constraint)
            if not self.take("{"):
                stack[-1][1].append(node)
            elif name:
                raise label.error("an anchor cannot have children")
            else:
                stack.append((node, []))
                self.limits.check("max_nesting", len(stack) - 1, f"the depth of the tree on line {label.line}")
        self.described[tree_name] = (
            [str(n) for n in sorted(range(len(depths)), key=depths.__getitem__)],
            tuple(equations),
        )
        return stack[0][1][0]

    def family(self, name: str) -> None:
        self.expect("{")
        members = self.families.setdefault(name, [])
        while not self.take("}"):
            members.append(self.identifier())
            self.take(",")

    def entry(self, word: str, with_forms: bool) -> None:
        lemma, is_family = str(len(self.uses)), self.take("<")  # two lemmas of one name keep their own forms
        self.uses.append((lemma, self.identifier(), is_family))
        if is_family:
            self.expect(">")
        own = self.features("")
        if not with_forms:
            self.forms[word, lemma, _KIND].append(own)
            self.analyses[word].append((lemma, _KIND))
            return
        self.expect("{")
        while not self.take("}"):
            if (keyword := self.identifier()).text != "word":
                raise keyword.unexpected("word or }")
            self.analyses[form := self.identifier().text].append((lemma, _KIND))
            self.take(":")
            self.forms[form, lemma, _KIND].append(own + self.features(""))
