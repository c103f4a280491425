"""`A -> 'a' B:1 ||| D -> 'e' F:1 [0.5]`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from semiparse.formats.grammars.native.cfg import SECOND_ARROW, left_side
from semiparse.formats.grammars.native.directives import Header, header_lines
from semiparse.formats.grammars.native.slips import warn_of_slips
from semiparse.formats.grammars.native.tokens import Token, statements, unescaped, with_head, write_name, write_word
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.scfg import SCFG, Link, SyncRule
from semiparse.semirings.fractions import written

_LINK = re.compile(r"((?:[^\\]|\\.)+):([0-9]{1,9})")


def read_scfg(source: Source, start: str | tuple[str, str] | None = None) -> Grammar:
    """The grammar of a native SCFG file."""
    header, rules, lines, texts = Header(source, tapes=2), [], [], source.text.split("\n")
    for tokens in header.rules(statements(source, "|", heads=True)):
        lhs = left_side(tokens)
        bars = [n for n, token in enumerate(tokens) if token.kind == "|||"]
        if len(bars) != 1:
            raise tokens[bars[1] if bars else -1].error("a synchronous rule has one ||| between its two sides")
        bar, target = tokens[bars[0]], tokens[bars[0] + 1 :]
        if bar.line == tokens[-1].line:
            target = with_head(texts[bar.line - 1], bar.line, bar.column + 2)  # its arrow may lack spaces
        second = len(target) > 2 and target[1].kind == "arrow"
        names = lhs, left_side(target) if second else lhs
        target = target[2 * second : -1]
        weight = target.pop().weight if target and target[-1].kind == "weight" else 1.0
        rules.append(SyncRule(names, _side(tokens[2 : bars[0]]), _side(target), weight))
        lines.append(tokens[0].line)
    grammar = header.build(SCFG, rules, lines, start)
    warn_of_slips(source, grammar, {})
    return grammar


def _side(tokens: list[Token]) -> list[Link | Word]:
    side: list[Link | Word] = []
    for token in tokens:
        if token.kind == "word":
            side.append(Word(token.text))
        elif token.kind == "name" and (match := _LINK.fullmatch(token.text)):
            side.append(Link(unescaped(match[1]), int(match[2])))
        elif token.kind == "name":
            raise token.error(f"link {token.text} to the other side, as in {token.text}:1; a word needs quotes")
        elif token.kind == "weight":
            raise token.error("a weight stands last, after the target side")
        else:
            raise token.error(SECOND_ARROW if token.kind == "arrow" else "write each synchronous rule on its own line")
    return side


def write_scfg(grammar: SCFG) -> Iterator[str]:
    """The directives, then a line for each rule."""

    def side(parts: Sequence[Link | Word]) -> list[str]:
        return [write_word(p.text) if isinstance(p, Word) else f"{write_name(p.name, ':')}:{p.number}" for p in parts]

    yield from header_lines(grammar, ":")
    for (first, second), source, target, weight in grammar.rules:
        other = [write_name(second, ":"), "->"] if second != first else []
        yield " ".join(
            [write_name(first, ":"), "->", *side(source), "|||", *other, *side(target), f"[{written(weight)}]"]
        )
