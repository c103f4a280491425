"""GBNF, the grammar format of llama.cpp: `root ::= "(" [a-z]+ ")"`."""

from __future__ import annotations

import re

from semiparse.errors import GrammarError
from semiparse.formats.patterns.characters import ANY, Characters
from semiparse.formats.patterns.expressions import Chain, Either, Expression, Repeat, SpecialToken, literal
from semiparse.formats.patterns.rules import RuleWriter
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar

_BLANK = re.compile(r"(?:\s|#[^\n]*)*")
_NAME = re.compile(r"[A-Za-z0-9_-]+")
_HEAD = re.compile(rf"({_NAME.pattern})[ \t]*::=")
_COUNT = re.compile(r"[*+?]|\{\s*(\d{1,99})?\s*(,)?\s*(\d{1,99})?\s*\}")
_CHARACTER = re.compile(r"""\\(?:x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|U([0-9a-fA-F]{8})|([^0-9A-Za-z]|[nrt]))|([^\\])""")
_TOKEN = re.compile(r"<[^\s>]+>")
_SIGNS = {"*": (0, None), "+": (1, None), "?": (0, 1)}
_DEEPEST = 100


def read_gbnf(source: Source, start: str | None = None) -> Grammar:
    """The grammar of a GBNF file. It starts at `root`."""
    reader, writer, defined = _Reader(source.text), RuleWriter(source.limits), set()
    while reader.more():
        if not (head := reader.take(_HEAD)):
            raise reader.error("expected a rule, as in name ::= ...")
        if head[1] in defined:
            raise reader.error(f"{head[1]} is defined twice; put | between its alternatives", head.start())
        defined.add(head[1])
        writer.define(head[1], reader.alternatives(0))
    for name, place in reader.used.items():
        if name not in defined:
            raise reader.error(f"no rule defines {name}", place)
    if (start := start or "root") not in defined:
        raise GrammarError(f"there is no rule for {start}; add one, or name another start with --start")
    return writer.grammar(start)


class _Reader:
    """Recursive descent over the text. A rule ends where the next begins."""

    def __init__(self, text: str):
        self.text, self.at, self.used = text, 0, dict[str, int]()

    def error(self, message: str, at: int | None = None) -> GrammarError:
        """An error at an offset, by default the present one."""
        at = self.at if at is None else at
        return GrammarError(message, self.text.count("\n", 0, at) + 1, at - self.text.rfind("\n", 0, at))

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Read a pattern, if it comes next."""
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def more(self) -> str:
        """Skip blanks and comments, and return the next character, if any."""
        self.take(_BLANK)
        return self.text[self.at : self.at + 1]

    def _skip(self, sign: str) -> bool:
        found = self.text.startswith(sign, self.at)
        self.at += found
        return found

    def alternatives(self, depth: int) -> Either:
        """Sequences with | between them, inside `depth` brackets."""
        found: list[list[Expression]] = [[]]
        while self.more() not in ("", ")") and not _HEAD.match(self.text, self.at):
            if self._skip("|"):
                found.append([])
            else:
                found[-1].append(self._repeated(depth))
        return Either(tuple(Chain(tuple(parts)) for parts in found))

    def _repeated(self, depth: int) -> Expression:
        part = self._atom(depth)
        while self.more() and (count := self.take(_COUNT)):
            least, comma, most = count.groups()
            bounds = _SIGNS.get(count[0]) or (
                int(least or 0),
                int(most) if most else None if comma else int(least or 0),
            )
            if count[0] not in _SIGNS and (not (least or most) or (most and (not comma or int(most) < bounds[0]))):
                raise self.error("write a count as {3}, {3,} or {3,5}, with the least first", count.start())
            part, depth = Repeat(part, *bounds), self._deeper(depth)
        return part

    def _deeper(self, depth: int) -> int:
        if depth >= _DEEPEST:
            raise self.error(f"brackets and repetitions nest more than {_DEEPEST} deep; give a part a rule of its own")
        return depth + 1

    def _atom(self, depth: int) -> Expression:
        start = self.at
        if name := self.take(_NAME):
            self.used.setdefault(name[0], start)
            return name[0]
        if self._skip("("):
            inner = self.alternatives(self._deeper(depth))
            if not self._skip(")"):
                raise self.error("this ( is never closed", start)
            return inner.parts[0] if len(inner.parts) == 1 else inner
        if self._skip('"'):
            codes = []
            while not self._skip('"'):
                codes.append(self._character(start))
            if any(0xD800 <= code < 0xE000 for code in codes):
                raise self.error(r"a surrogate is no character; write the code point, as in \U0001F600", start)
            return literal("".join(map(chr, codes)))
        if self._skip("["):
            return self._class(start)
        if self._skip("."):
            return ANY
        if token := self.take(_TOKEN):
            return SpecialToken(token[0])
        if self.text.startswith("!<", start):
            raise self.error(
                "a negated token, as in !<think>, is not supported; no class and no . matches a special token"
            )
        raise self.error(f"expected a name, a quoted text, a [class] or a (group), not {self.text[start]!r}")

    def _class(self, start: int) -> Characters:
        negated, ranges = self._skip("^"), []
        while not self._skip("]"):
            low = high = self._character(start)
            if not self.text.startswith("-]", self.at) and self._skip("-") and (high := self._character(start)) < low:
                raise self.error(f"the range from {chr(low)!r} to {chr(high)!r} runs backwards", start)
            ranges.append((low, high))
        return ~Characters.of(ranges) if negated else Characters.of(ranges)

    def _character(self, start: int) -> int:
        if self.at == len(self.text):
            raise self.error(f"this {self.text[start]} is never closed", start)
        if not (found := self.take(_CHARACTER)):
            raise self.error(r"this is no escape; there are \n, \r, \t, \xFF, \uFFFF, \U0010FFFF, and \ before a sign")
        *digits, escaped, plain = found.groups()
        if plain or escaped:
            return ord(plain or {"n": "\n", "r": "\r", "t": "\t"}.get(escaped, escaped))
        if (code := int("".join(filter(None, digits)), 16)) > 0x10FFFF:
            raise self.error("this is beyond the last code point", found.start())
        return code
