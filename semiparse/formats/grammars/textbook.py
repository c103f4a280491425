"""Grammars as textbooks print them. Each notation here means something else in a native file, so it must be asked for.

- Jurafsky and Martin's `Det → that | this`: a symbol that is no left side is a word, and `ε` is nothing.
- Joshi's `(S_NA a (S S* b) NP0↓)`: a bare leaf is a word, and the subscript of a site only tells it from others.
- Wu's `A → [A A] | ⟨A A⟩ | x/y`: the same order on both sides, the opposite order, and a pair of words.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.fields import ARROW, NUMBER
from semiparse.formats.grammars.native.directives import Header
from semiparse.formats.grammars.native.tag import read_tag
from semiparse.formats.grammars.native.tokens import scan, write_word
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar
from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word
from semiparse.grammars.scfg import SCFG, Link, SyncRule

_EMPTY = ("ε", "ϵ", "ɛ", "λ")
_QUOTED = r"""(?:'(?:(?!\s\|)[^'])*'|"[^"]*")(?![^\s|/)\]>⟩〉])"""
_COMMENT = re.compile(rf"({_QUOTED})|(?<!\S)#.*")
_HEAD = re.compile(rf"\s*(\S+?)\s*{ARROW}")
_WEIGHT = re.compile(rf"(.*?)\s*\[\s*({NUMBER}(?:/[0-9]+)?)\s*\]")
_BARE_WEIGHT = re.compile(r"\(?[0-9]*\.[0-9]+\)?")
_BRACKETS = re.compile(r"\[(?P<straight>[^\[\]]+\s[^\[\]]+)\]|[<⟨〈](?P<inverted>[^<>]+\s[^<>]+)[>⟩〉]")
_TREE = re.compile(r"\s*(?:([^\s():]+)\s*:\s*)?\(")
_NODE = re.compile(r"(?P<label>.+?)(?P<marks>(?:[*∗!↓]|_\{?[NnOo][Aa]\}?)*)(?P<names>@.+)?")


class _Alternative(NamedTuple):
    """One right side, as it was typed."""

    lhs: str
    text: str
    weight: float
    line: int

    @property
    def symbols(self) -> list[str]:
        """The names and words, without brackets that are about their order."""
        inside = _BRACKETS.fullmatch(self.text)
        return re.findall(rf"(?:{_QUOTED}|\S)+", inside["straight"] or inside["inverted"] if inside else self.text)


def read_textbook(source: Source, start: str | None = None) -> Grammar:
    """Return the CFG, TAG or inversion transduction grammar that a textbook would print in this way."""
    lines = [_COMMENT.sub(lambda found: found[1] or "", text) for text in source.text.split("\n")]
    first = next((text for text in lines if text.strip() and not text.lstrip().startswith("%")), "")
    if _TREE.match(first):
        return read_tag(source._replace(text="\n".join(_native_trees(lines))), start)
    found = list(_alternatives(lines))
    heads = {alternative.lhs for alternative in found}
    words = [symbol for own in found for symbol in own.symbols if symbol not in heads and symbol not in _EMPTY]
    is_itg = any(_BRACKETS.fullmatch(own.text) for own in found) or (bool(words) and all(map(_as_pair, words)))
    header = Header(source, tapes=1 + is_itg)
    list(header.rules(scan(text, n, 0, "|") for n, text in enumerate(lines, 1) if text.lstrip().startswith("%")))
    rules = [_synchronous_rule(own, heads) if is_itg else _rule(own, heads, source) for own in found]
    return header.build(SCFG if is_itg else CFG, rules, [alternative.line for alternative in found], start)


def _alternatives(lines: list[str]) -> Iterator[_Alternative]:
    """Yield each right side. A line that starts with a bar goes on with the left side before it."""
    lhs = None
    for line, text in enumerate(lines, 1):
        if not text.strip() or text.lstrip().startswith("%"):
            continue
        if lhs and text.lstrip().startswith("|"):
            rest = text.lstrip()[1:]
        elif head := _HEAD.match(text):
            lhs, rest = head[1], text[head.end() :]
        else:
            raise GrammarError("expected a rule, as in NP -> Det Noun, or a line that starts with |", line, 1)
        for written in re.findall(rf"((?:{_QUOTED}|[^|])*)\|", rest.rstrip().removesuffix("|") + "|"):
            weighted = _WEIGHT.fullmatch(written.strip())
            weight = fields.weight(weighted[2], line, None) if weighted else 1.0
            found = _Alternative(str(lhs), weighted[1] if weighted else written.strip(), weight, line)
            if not found.text:
                raise GrammarError("a right side is missing; for an empty rule write ε", line, 1)
            if stray := next((s for s in found.symbols if re.fullmatch(rf"{ARROW}|\[.+|[^'\"].*\]", s)), None):
                mend = "put each rule on a line of its own, and its weight last, as in [0.5]; or quote it as a word"
                raise GrammarError(f"{stray} is out of place; {mend}", line, 1)
            yield found


def _words(text: str) -> list[Word]:
    """Return the word that is written so, with or without quotes; or none, for ε."""
    word = text[1:-1] if re.fullmatch(_QUOTED, text) else "" if text in _EMPTY else text
    return [Word(word)] if word else []


def _rule(found: _Alternative, heads: set[str], source: Source) -> Rule:
    parts: list[str | Word] = []
    for symbol in found.symbols:
        if symbol not in heads and len(found.symbols) > 1 and _BARE_WEIGHT.fullmatch(symbol):
            raise GrammarError(
                f"write the weight {symbol} as [{symbol.strip('()')}], or quote it as a word", found.line, 1
            )
        if symbol not in heads and symbol.strip("(){}*+?,;") in heads:
            mend = "write the rule with and without an optional part, and repeat by recursion, as in As -> A As | ε"
            raise GrammarError(f"{symbol} is no symbol; {mend}", found.line, 1)
        if symbol == "λ" and len(found.symbols) > 1:  # as in a grammar of the lambda calculus
            parts.append(Word(symbol))
            continue
        if symbol not in heads and symbol[0].isupper() and heads & set(found.symbols):
            source.warn(f"{symbol} has no rule, so it is read as a word; if it is one, quote it", found.line)
        parts += [symbol] if symbol in heads else _words(symbol)
    return Rule(found.lhs, tuple(parts), found.weight)


def _as_pair(symbol: str) -> re.Match[str] | None:
    side = rf"""{_QUOTED}|(?!{_QUOTED})[^/]+"""
    return re.fullmatch(rf"({side})/({side})", symbol)


def _synchronous_rule(found: _Alternative, heads: set[str]) -> SyncRule:
    source: list[Link | Word] = []
    target: list[Link | Word] = []
    for number, symbol in enumerate(found.symbols, 1):
        if symbol in heads:
            source.append(Link(symbol, number))
            target.append(Link(symbol, number))
        elif pair := _as_pair(symbol):
            source += _words(pair[1])
            target += _words(pair[2])
        elif symbol not in _EMPTY:
            raise GrammarError(f"{symbol} has no rule; a word is written as a pair, as in x/y or x/ε", found.line, 1)
    brackets = _BRACKETS.fullmatch(found.text)
    return SyncRule(found.lhs, source, target[::-1] if brackets and brackets["inverted"] else target, found.weight)


def _native_trees(lines: list[str]) -> Iterator[str]:
    """Yield each line in the native notation. A tree without a name is called after its line."""
    depth, opens = 0, False
    roots = {
        _split_node(text[tree.end() :].split()[0])[0]
        for text in lines
        if (tree := _TREE.match(text + " _")) and text[tree.end() :].strip()
    }
    for line, text in enumerate(lines, 1):
        pieces = []
        if not depth:
            if not (tree := _TREE.match(text)):
                yield text
                continue
            pieces, text = [f"{tree[1] or f'tree{line}'}:"], text[tree.end() - 1 :]
        for token in re.findall(rf"{_QUOTED}|[()]|[^\s()]+", text):
            if token in ("(", ")") or not depth:
                depth += (token == "(") - (token == ")")
                pieces.append(token)
            else:
                pieces.append(_native_node(token, opens, roots))
            opens = token == "("
        yield " ".join(pieces)


def _split_node(token: str) -> tuple[str, str, str]:
    """Return the label of a node, its marks such as ↓ and _NA, and its name with the @."""
    found = _NODE.fullmatch(token)
    return (found["label"], found["marks"].upper(), found["names"] or "") if found else (token, "", "")


def _native_node(token: str, is_inner: bool, roots: set[str]) -> str:
    label, marks, names = _split_node(token)
    kind = "!" if {"!", "↓"} & set(marks) else "*" if {"*", "∗"} & set(marks) else ""
    if not is_inner and (not kind or re.fullmatch(_QUOTED, token)):
        return write_word("".join(word.text for word in _words(token)))
    if label not in roots:
        label = re.sub(r"(?<=\D)(?:_?[0-9₀-₉]+|_[rf])$", "", label)
    return label + kind + names + "".join(f"@{mark}" for mark in ("NA", "OA") if mark in marks)
