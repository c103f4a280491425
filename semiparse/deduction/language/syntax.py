"""The spec language.

spec        = (rule | declaration)*
rule        = atom "+=" factor ("*" factor)* ["if" condition ("," condition)*] "."
factor      = atom | number | braces
atom        = name ["(" term ("," term)* ")"]
condition   = ["not"] atom | term ("<" | "<=" | ">" | ">=" | "==" | "!=") term
term        = name ["(" term ("," term)* ")"] | string | ["-"] part (("+" | "-") part)*
part        = Variable | integer | braces
braces      = "{" arithmetic "}"
declaration = "span" name "(" slot ("," slot)* ")" "."
slot        = Variable [":" Variable ["@" tape]]
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple, NoReturn

from semiparse.deduction.language.arithmetic import Expression
from semiparse.deduction.language.computing import Pending, stratified, with_computed
from semiparse.deduction.language.desugaring import desugared, parts_relation, request_relation
from semiparse.deduction.language.slips import (
    Comparison,
    WrittenTerm,
    function_as_term_warnings,
    lower_case_warnings,
    tiny_factor_warnings,
    value_as_term_warnings,
)
from semiparse.deduction.language.spec import (
    FIRST_NAME,
    LARGEST_INTEGER,
    Atom,
    Computed,
    Condition,
    Declaration,
    Rule,
    Span,
    Spec,
    Term,
)
from semiparse.errors import SpecError

_TOKEN = re.compile(
    r"""(?P<skip>\s+|%[^\n]*)
      | (?P<number>[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?)
      | (?P<word>[^\W\d]\w*)
      | (?P<string>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')
      | (?P<braces>\{[^{}]*\})
      | (?P<sign>\+=|<=|>=|==|!=|[-+*(),.:@<>])""",
    re.VERBOSE,
)
_DEEPEST_TERM = 100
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
        self.functors: dict[str, str] = {}
        self.fresh = (f"#{number}" for number in count())
        self.computed: dict[str, Computed] = {}
        self.demands: list[Rule] = []
        self.slips: list[str] = []
        self.comparisons: list[Comparison] = []
        # Of the rule that is being read.
        self.first_use: dict[str, _Token] = {}
        self.compounds: list[Atom] = []
        self.pending: list[Pending] = []

    def _tokenize(self) -> list[_Token]:
        tokens, offset = [], int(self.text.startswith("\ufeff"))
        while offset < len(self.text):
            match = _TOKEN.match(self.text, offset)
            if not match:
                char = self.text[offset]
                mends = {
                    "=": "write += in a rule, == in a condition",
                    "#": "a comment starts with %",
                    "{": "close it, with no braces inside",
                }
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
        raise SpecError(message, self.line_of(token), column)

    def line_of(self, token: _Token) -> int:
        return self.text.count("\n", 0, token.offset) + 1

    def text_from(self, first: _Token) -> str:
        """The text from a token up to the last that was read, on one line."""
        last = self.tokens[self.position - 1]
        return " ".join(self.text[first.offset : last.offset + len(last.text)].split())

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
        rules, declarations = list[Rule](), {}
        while self.next.kind != "end":
            if self.next.text == "span" and self.tokens[self.position + 1].kind == "name":
                self.position += 1
                name = self.expect("a relation", "name")
                if name.text in declarations:
                    self.fail(f"{name.text} is declared twice; remove one", name)
                declarations[name.text] = self.declaration(name)
            else:
                start = self.position
                rules += self.rule()
                self.note_lower_case(self.tokens[start : self.position])
        if not rules:
            self.fail("the spec has no rule; write one as head += body.", self.next)
        for comparison in self.comparisons:  # only now are all relations known
            self.slips += value_as_term_warnings(comparison, self.arities)
        spec = replace(self._of(rules, declarations), slips=tuple(dict.fromkeys(self.slips)))
        if not self.computed:
            return spec
        demands = self._of([*rules, *self.demands], declarations)
        computed = stratified(self.computed, list(demands.rules))
        return replace(spec, computed=computed, demands=replace(demands, weightless=demands.derived))

    def note_lower_case(self, tokens: list[_Token]) -> None:
        """Note each argument among a rule's tokens that looks like one of its variables without the capital."""
        variables = [token.text for token in tokens if token.kind == "variable"]
        for braces in (token for token in tokens if token.kind == "braces"):
            variables += re.findall(r"\b[A-Z]\w*", braces.text)
        names = [
            token.text
            for before, token, after in zip(tokens, tokens[1:], tokens[2:])
            if token.kind == "name" and before.text in ("(", ",") and after.text in (")", ",")
        ]
        self.slips += lower_case_warnings(names, variables, self.line_of(tokens[0]))

    def _of(self, rules: list[Rule], declarations: dict[str, Declaration]) -> Spec:
        asked = {request_relation(parts): parts for parts in self.functors}
        requests = {rule.head.relation: asked[rule.head.relation] for rule in rules if rule.head.relation in asked}
        arities = self.arities | {
            atom.relation: len(atom.args) for rule in rules for atom in (rule.head, *rule.antecedents)
        }
        plain = Spec(self.text, tuple(rules), declarations, arities, self.names, self.literals)
        return replace(plain, weightless=frozenset(requests), functors=self.functors, requests=requests)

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

    def rule(self) -> list[Rule]:
        first = self.next
        self.first_use, self.compounds, self.pending = {}, [], []
        head = self.atom()
        self.expect("'+='", "+=")
        body = [self.factor()]
        while self.accept("*"):
            body.append(self.factor())
        conditions, needs, summed, has_if = list[Condition](), list[Atom](), len(self.pending), False
        while self.accept("," if has_if else "if"):
            has_if = True
            if self.next.text == "not" and self.tokens[self.position + 1].kind == "name":
                self.negation()
            elif self.next.kind == "name" and self.after_atom() not in _COMPARISONS:
                needs.append(self.atom())
            else:
                conditions.append(self.condition())
        self.expect("',' or '.'" if has_if else "'*', 'if' or the '.' that ends a rule", ".")
        text = self.text_from(first)
        line = self.line_of(first)
        written = Rule(head, tuple(filter(None, body)), tuple(conditions), text, line, tuple(needs))
        # What the conditions compute comes first, since they may guard the arithmetic of the head and the body.
        pending = [*self.pending[summed:], *(part._replace(is_factor=True) for part in self.pending[:summed])]
        written, demands, done = with_computed(written, pending, self.compounds, self.fresh)
        self.computed |= {part.atom.relation: part.computed._replace(text=text, line=line) for part in done}
        self.demands += demands
        rules, bound = desugared(written, self.compounds, self.fresh)
        for name, token in self.first_use.items():
            if name not in bound:
                mend = (
                    "it must occur in an item of the rule's body or side conditions, be given one by ==, "
                    "or have a bound on each side"
                )
                self.fail(f"{token.text} has no value: {mend}", token)
        return rules

    def after_atom(self) -> str:
        """The token that follows the name at hand and its arguments."""
        position, depth = self.position + 1, 0
        while (depth or self.tokens[position].text == "(") and self.tokens[position].kind != "end":
            depth += {"(": 1, ")": -1}.get(self.tokens[position].text, 0)
            position += 1
        return self.tokens[position].text

    def negation(self) -> None:
        """Read `not` and its item. Where that has `_`, a relation of its own says whether any value fits."""
        self.position += 1
        atom = self.atom()
        if any_value := {
            name for name in atom.variables if name in self.first_use and self.first_use[name].text == "_"
        }:
            if any(arg.variable is None and any_value & dict(arg.variables).keys() for arg in atom.args):
                self.fail("after not, _ must be a whole argument", self.first_use[min(any_value)])
            kept = [n for n, arg in enumerate(atom.args) if arg.variable not in any_value]
            args = [Term.of(f"X{n}") for n in range(len(atom.args))]
            some = Atom(f"{next(self.fresh)} some {atom.relation}", tuple(args[n] for n in kept))
            self.demands.append(Rule(some, (Atom(atom.relation, tuple(args)),), (), "", 0))
            atom = Atom(some.relation, tuple(atom.args[n] for n in kept))
            self.first_use = {name: token for name, token in self.first_use.items() if name not in any_value}
        absent = Atom(f"{next(self.fresh)} not {atom.relation}", atom.args)
        self.pending.append(Pending(absent, atom.args, Computed("not", negated=atom.relation), False))

    def braces(self, token: _Token, is_weight: bool) -> Term:
        """Note the arithmetic in a token, and return the variable that stands for its value."""
        try:
            expression = Expression(token.text[1:-1], is_weight)
        except ValueError as error:
            self.fail(str(error), token)
        for name in expression.variables:
            self.first_use.setdefault(name, token._replace(text=name))
        value, inputs = Term.of(next(self.fresh)), tuple(map(Term.of, expression.variables))
        atom = Atom(f"{value.variable} {ascii(token.text)[1:-1]}", inputs if is_weight else (value, *inputs))
        self.pending.append(Pending(atom, inputs, Computed("braces", expression), False))
        return value

    def factor(self) -> Atom | None:
        """Return the atom of a factor; None for one in braces, which gets its atom later."""
        if self.next.kind == "braces":
            self.braces(self.expect("a weight", "braces"), is_weight=True)
            return None
        if self.next.kind != "number":
            return self.atom()
        token = self.expect("a weight", "number")
        if not math.isfinite(float(token.text)):
            self.fail("this weight does not fit a float", token)
        self.slips += tiny_factor_warnings(token.text, self.line_of(token))
        self.literals[token.text], self.arities[token.text] = float(token.text), 0
        return Atom(token.text, ())

    def atom(self) -> Atom:
        name = self.expect("a relation, in lower case", "name")
        args = self.arguments(0)
        self.note_arity(name, len(args))
        return Atom(name.text, args)

    def arguments(self, depth: int) -> tuple[Term, ...]:
        args: list[Term] = []
        if depth > _DEEPEST_TERM:
            self.fail(f"the terms of a rule may nest {_DEEPEST_TERM} deep", self.next)
        if self.accept("("):
            while not args or self.accept(","):
                args.append(self.term(depth))
            self.expect("',' or ')'", ")")
        return tuple(args)

    def compound(self, functor: str, args: tuple[Term, ...]) -> Term:
        """The variable that stands for a nested term."""
        parts, variable = parts_relation(functor, len(args)), Term.of(next(self.fresh))
        self.functors[parts], self.arities[parts] = functor, 1 + len(args)
        self.compounds.append(Atom(parts, (variable, *args)))
        return variable

    def note_arity(self, name: _Token, arity: int) -> None:
        if self.arities.setdefault(name.text, arity) != arity:
            self.fail(f"{name.text} has {arity} arguments here and {self.arities[name.text]} before", name)

    def refuse_bare_arithmetic(self) -> None:
        if self.next.text in ("*", "mod"):
            self.fail(f"in a condition, {self.next.text} stands in braces, as in {{X {self.next.text} Y}}", self.next)

    def condition(self) -> Condition:
        first = self.next
        written_left = self.side()
        self.refuse_bare_arithmetic()
        sign = self.expect("a comparison", *_COMPARISONS).text
        written_right = self.side()
        self.refuse_bare_arithmetic()
        self.comparisons.append(Comparison(written_left, sign, written_right, self.line_of(first)))
        left = written_left.term
        right = written_right.term
        difference = right.plus(left, -1) if sign[0] == ">" else left.plus(right, -1)
        if sign in ("==", "!="):
            return Condition(difference, sign)
        if max(left.constant, right.constant) >= FIRST_NAME:
            self.fail(f"only integers can be compared by {sign}, and a name is none; a variable has a capital", first)
        return Condition(difference.plus(Term((), int(len(sign) == 1))), "<=")

    def side(self) -> WrittenTerm:
        """Read one side of a comparison."""
        first = self.next
        is_nested = first.kind == "name" and self.tokens[self.position + 1].text == "("
        term = self.term()
        return WrittenTerm(self.text_from(first), term, first.text if is_nested else "")

    def term(self, depth: int = 0) -> Term:
        if self.next.kind in ("name", "string"):
            token = self.expect("a constant", "name", "string")
            if token.kind == "name" and (args := self.arguments(depth + 1)):
                nested = WrittenTerm(self.text_from(token), self.compound(token.text, args), token.text)
                self.slips += function_as_term_warnings(nested, args, self.line_of(token))
                return nested.term
            name = re.sub(r"\\(.)", r"\1", token.text[1:-1]) if token.kind == "string" else token.text
            return Term((), self.names.setdefault(name, FIRST_NAME + len(self.names)))
        total, sign = Term(), self.accept("-") or "+"
        while sign:
            token = self.expect("a variable or a constant", "variable", "number", "braces")
            if token.kind == "braces":
                part = self.braces(token, is_weight=False)
            elif token.kind == "number":
                part = Term((), self.integer(token))
            else:
                name = f"_{token.offset}" if token.text == "_" else token.text
                self.first_use.setdefault(name, token)
                part = Term.of(name)
            total, sign = total.plus(part, 1 if sign == "+" else -1), self.accept("+", "-")
        return total

    def integer(self, token: _Token) -> int:
        if not token.text.isdigit() or len(token.text) > 15 or int(token.text) > LARGEST_INTEGER:
            self.fail("an argument must be an integer of at most 2^40; quote it to make it a name", token)
        return int(token.text)
