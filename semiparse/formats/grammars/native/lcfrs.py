"""`A('a' X1, 'c' X2) -> A(X1, X2) [0.4]`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from semiparse.formats.fields import ARROW
from semiparse.formats.grammars.native.directives import Header, header_lines
from semiparse.formats.grammars.native.tokens import Token, statements, write_name, write_word
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.lcfrs import LCFRS, LCFRSRule
from semiparse.semirings.fractions import written

_SPECIAL = "(),"


def read_lcfrs(source: Source, start: str | None = None) -> Grammar:
    """The grammar of a native LCFRS file."""
    header, rules, lines = Header(source, tapes=1), [], []
    for tokens in header.rules(statements(source, _SPECIAL)):
        lines.append(tokens[0].line)
        tokens.reverse()
        lhs, components = _predicate(tokens, words=True)
        arrow = tokens.pop()
        if arrow.kind == "name" and (joined := re.match(ARROW, arrow.text)):  # no space after the arrow
            tokens.append(arrow._replace(text=arrow.text[joined.end() :], column=arrow.column + joined.end()))
        elif arrow.kind != "arrow":
            raise arrow.unexpected("->")
        rhs = []
        while tokens[-1].kind not in ("weight", "end"):
            first = tokens[-1]
            name, arguments = _predicate(tokens, words=False)
            if any(len(argument) != 1 for argument in arguments):
                raise first.error(f"each argument of {name} on the right side is one variable; put commas between them")
            rhs.append((name, [str(variable) for (variable,) in arguments]))
        weight = tokens.pop().weight if tokens[-1].kind == "weight" else 1.0
        if tokens[-1].kind != "end":
            raise tokens[-1].unexpected("the end of the line after the weight")
        rules.append(LCFRSRule(lhs, components, rhs, weight))
    return header.build(LCFRS, rules, lines, start)


def _predicate(tokens: list[Token], words: bool) -> tuple[str, list[list[str | Word]]]:
    """Take `NAME(...)` from the end of the reversed tokens."""
    name, components = tokens.pop().name, list[list[str | Word]]([[]])
    if (token := tokens.pop()).kind != "(":
        raise token.unexpected(f"( after {name:.60}")
    while (token := tokens.pop()).kind != ")":
        if token.kind == ",":
            components.append([])
        elif token.kind == "name" or (token.kind == "word" and words):
            components[-1].append(token.name if token.kind == "name" else Word(token.text))
        else:
            raise token.unexpected(f"a variable{', a word' * words}, a comma or )")
    return name, components


def write_lcfrs(grammar: LCFRS) -> Iterator[str]:
    """The directives, then a line for each rule."""

    def predicate(name: str, components: Sequence[Sequence[str | Word]]) -> str:
        parts = (
            " ".join(write_word(p.text) if isinstance(p, Word) else write_name(p, _SPECIAL) for p in c)
            for c in components
        )
        return f"{write_name(name, _SPECIAL)}({', '.join(part or write_word('') for part in parts)})"

    yield from header_lines(grammar, _SPECIAL)
    for lhs, components, rhs, weight in grammar.rules:
        children = [predicate(name, [[variable] for variable in variables]) for name, variables in rhs]
        yield " ".join([predicate(lhs, components), "->", *children, f"[{written(weight)}]"])
