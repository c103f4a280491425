"""Jason Eisner's course grammars: weight, left side, right side. A symbol without rules is a word."""

from __future__ import annotations

import re
from collections.abc import Iterator

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.text import Source
from semiparse.grammars.base import AnyRule, Grammar
from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word


def read_eisner(source: Source, start: str | None = None, normalize: bool = False) -> Grammar:
    """`normalize` is for files that hold counts."""
    rows, lines = [], []
    for line, text in source.lines():
        if not (parts := text.partition("#")[0].split()):
            continue
        weight = fields.weight(parts[0], line, len(text) - len(text.lstrip()) + 1)
        if len(parts) < 2:
            raise GrammarError("expected a left side after the weight", line, fields.column_of(text, 1))
        if len(parts) > 3 and re.fullmatch(fields.ARROW, parts[2]):
            raise GrammarError(
                "a rule that starts with its weight has no arrow; remove it", line, fields.column_of(text, 2)
            )
        rows.append((parts[1], parts[2:], weight))
        lines.append(line)
    heads = {lhs for lhs, _, _ in rows}
    rules = [Rule(lhs, tuple([part if part in heads else Word(part) for part in rhs]), w) for lhs, rhs, w in rows]
    rules = fields.normalized(rules) if normalize else rules
    return fields.built(lambda: CFG(rules, fields.default_start(rules, start, "ROOT")), lines)


def start_first(grammar: Grammar, customary: str = "ROOT") -> list[AnyRule]:
    """The rules, for a format that cannot name its start symbol."""
    if grammar.start != customary and any(rule.lhs == customary for rule in grammar.rules):
        raise GrammarError(f"this format starts from {customary}, which here is not the start symbol; rename it")
    return sorted(grammar.rules, key=lambda rule: rule.lhs != grammar.start)


def bare(text: str, forbidden: str = "") -> str:
    """The text, if a format without quotes can hold it."""
    if text.split() != [text] or not text.isprintable() or any(char in text for char in forbidden):
        raise GrammarError(f"this format has no quoting, so it cannot hold the symbol {text!r}")
    return text


def write_eisner(grammar: CFG) -> Iterator[str]:
    """A line for each rule, with those of the start symbol first."""
    heads = {rule.lhs for rule in grammar.rules}
    for lhs, rhs, weight in start_first(grammar):
        for part in rhs:
            if isinstance(part, Word) and part.text in heads:
                raise GrammarError(f"this format cannot tell the word {part.text!r} from the nonterminal; rename that")
            if isinstance(part, str) and part not in heads:
                raise GrammarError(f"{part} has no rules, so it would be read as a word; reduce the grammar first")
        yield f"{weight!r}\t{bare(lhs, '#')}\t{' '.join(bare(p if isinstance(p, str) else p.text, '#') for p in rhs)}"
