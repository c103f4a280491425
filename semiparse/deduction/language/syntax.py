"""The spec language.

spec        = (rule | declaration)*
rule        = atom "+=" factor ("*" factor)* ["if" condition ("," condition)*] "."
factor      = atom | number
atom        = name ["(" term ("," term)* ")"]
condition   = atom | term ("<" | "<=" | ">" | ">=" | "==" | "!=") term
term        = name | string | ["-"] (Variable | integer) (("+" | "-") (Variable | integer))*
declaration = "span" name "(" slot ("," slot)* ")" "."
slot        = Variable [":" Variable ["@" tape]]
"""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import NamedTuple, NoReturn

from semiparse.deduction.language.spec import (
    FIRST_NAME,
    Atom,
    Condition,
    Declaration,
    Rule,
    Span,
    Spec,
    Term,
    variables_of,
)
from semiparse.errors import SpecError

_TOKEN = re.compile(
    r"""(?P<skip>\s+|%[^\n]*)
      | (?P<number>[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?)
      | (?P<word>[^\W\d]\w*)
      | (?P<string>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')
      | (?P<sign>\+=|<=|>=|==|!=|[-+*(),.:@<>])""",
    re.VERBOSE,
)
_LARGEST_INTEGER = 2**40
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class _Token(NamedTuple):
    """A piece of the text, and where it starts."""

    kind: str
    text: str
    offset: int


@lru_cache(maxsize=256)
def parse_spec(text: str) -> Spec:
    """Read a spec. A malformed one raises `SpecError`, with line and column."""
    return _Reader(text).spec()


class _Reader:
    """A recursive-descent parser, with a method for each line of the grammar above."""

    def __init__(self, text: str):
        self.text = text
        self.tokens = self._tokenize()
        self.position = 0
        self.arities: dict[str, int] = {}
        self.names: dict[str, int] = {}
        self.literals: dict[str, float] = {}
        self.first_use: dict[str, _Token] = {}

    def _tokenize(self) -> list[_Token]:
        tokens, offset = [], int(self.text.startswith("\ufeff"))
        while offset < len(self.text):
            match = _TOKEN.match(self.text, offset)
            if not match:
                char = self.text[offset]
                mends = {"=": "write += in a rule, == in a condition", "#": "a comment starts with %"}
                mend = "close the quote on its line" if char in "'\"" else mends.get(char, "quote it or remove it")
                self.fail(f"unexpected {char!r}; {mend}", _Token("", char, offset))
            kind = match.lastgroup or ""
            if kind == "word":
                kind = "variable" if match[0][0].isupper() or match[0][0] == "_" else "name"
            if kind != "skip":
                tokens.append(_Token(kind, match[0], offset))
            offset = match.end()
        return [*tokens, _Token("end", "", len(self.text.rstrip()))]

    def fail(self, message: str, token: _Token) -> NoReturn:
        column = token.offset - self.text.rfind("\n", 0, token.offset)
        raise SpecError(message, self.text.count("\n", 0, token.offset) + 1, column)

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, *texts: str) -> str:
        if self.next.text not in texts:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def expect(self, wanted: str, *kinds_or_texts: str) -> _Token:
        token = self.next
        if (token.text if token.kind == "sign" else token.kind) not in kinds_or_texts:
            self.fail(f"expected {wanted}, found {repr(token.text) if token.text else 'the end'}", token)
        self.position += 1
        return token

    def spec(self) -> Spec:
        rules, declarations = [], {}
        while self.next.kind != "end":
            if self.next.text == "span" and self.tokens[self.position + 1].kind == "name":
                self.position += 1
                name = self.expect("a relation", "name")
                if name.text in declarations:
                    self.fail(f"{name.text} is declared twice; remove one", name)
                declarations[name.text] = self.declaration(name)
            else:
                rules.append(self.rule())
        if not rules:
            self.fail("the spec has no rule; write one as head += body.", self.next)
        return Spec(self.text, tuple(rules), declarations, self.arities, self.names, self.literals)

    def declaration(self, relation: _Token) -> Declaration:
        self.expect("'('", "(")
        names: list[str] = []
        spans = []
        while not names or self.accept(","):
            names.append(self.expect("a variable", "variable").text)
            if self.accept(":"):
                names.append(self.expect("the variable that ends the span", "variable").text)
                tape = self.integer(self.expect("a tape's number", "number")) if self.accept("@") else 0
                spans.append(Span(tape, len(names) - 2, len(names) - 1))
        self.expect("',' or ')'", ")")
        self.expect("'.'", ".")
        if not spans or len(set(names)) < len(names):
            self.fail("a declaration needs distinct variables and a span, as in span phrase(A, I:K).", relation)
        self.note_arity(relation, len(names))
        return Declaration(tuple(names), tuple(sorted(spans)))

    def rule(self) -> Rule:
        first = self.next
        self.first_use = {}
        head = self.atom(in_body=False)
        self.expect("'+='", "+=")
        body = [self.factor()]
        while self.accept("*"):
            body.append(self.factor())
        conditions, needs = list[Condition](), list[Atom]()
        while self.accept("," if conditions or needs else "if"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text not in _COMPARISONS:
                needs.append(self.atom(in_body=True))
            else:
                conditions.append(self.condition())
        last = self.expect("',' or '.'" if conditions or needs else "'*', 'if' or the '.' that ends a rule", ".")
        bound = variables_of([*body, *needs])
        for name, token in self.first_use.items():
            if name not in bound:
                self.fail(
                    f"{token.text} has no value: it must occur in an item of the rule's body or side conditions", token
                )
        text = " ".join(self.text[first.offset : last.offset + 1].split())
        return Rule(
            head, tuple(body), tuple(conditions), text, self.text.count("\n", 0, first.offset) + 1, tuple(needs)
        )

    def factor(self) -> Atom:
        if self.next.kind != "number":
            return self.atom(in_body=True)
        token = self.expect("a weight", "number")
        if not math.isfinite(float(token.text)):
            self.fail("this weight does not fit a float", token)
        self.literals[token.text], self.arities[token.text] = float(token.text), 0
        return Atom(token.text, ())

    def atom(self, in_body: bool) -> Atom:
        name = self.expect("a relation, in lower case", "name")
        args: list[Term] = []
        if self.accept("("):
            while not args or self.accept(","):
                first = self.next
                args.append(self.term())
                if in_body and [coefficient for _, coefficient in args[-1].variables] not in ([], [1]):
                    self.fail("in a body, write a variable plus an integer; put other sums in a condition", first)
            self.expect("',' or ')'", ")")
        self.note_arity(name, len(args))
        return Atom(name.text, tuple(args))

    def note_arity(self, name: _Token, arity: int) -> None:
        if self.arities.setdefault(name.text, arity) != arity:
            self.fail(f"{name.text} has {arity} arguments here and {self.arities[name.text]} before", name)

    def condition(self) -> Condition:
        left = self.term()
        sign = self.expect("a comparison", *_COMPARISONS).text
        right = self.term()
        difference = right.plus(left, -1) if sign[0] == ">" else left.plus(right, -1)
        if sign in ("==", "!="):
            return Condition(difference, sign)
        return Condition(difference.plus(Term((), int(len(sign) == 1))), "<=")

    def term(self) -> Term:
        if self.next.kind in ("name", "string"):
            token = self.expect("a constant", "name", "string")
            name = re.sub(r"\\(.)", r"\1", token.text[1:-1]) if token.kind == "string" else token.text
            return Term((), self.names.setdefault(name, FIRST_NAME + len(self.names)))
        total, sign = Term(), self.accept("-") or "+"
        while sign:
            token = self.expect("a variable or a constant", "variable", "number")
            if token.kind == "number":
                part = Term((), self.integer(token))
            else:
                name = f"_{token.offset}" if token.text == "_" else token.text
                self.first_use.setdefault(name, token)
                part = Term.of(name)
            total, sign = total.plus(part, 1 if sign == "+" else -1), self.accept("+", "-")
        return total

    def integer(self, token: _Token) -> int:
        if not token.text.isdigit() or len(token.text) > 15 or int(token.text) > _LARGEST_INTEGER:
            self.fail("an argument must be an integer of at most 2^40; quote it to make it a name", token)
        return int(token.text)
