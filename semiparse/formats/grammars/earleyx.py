"""EarleyX grammars: `NP->[_the N] : 0.7`."""

from __future__ import annotations

import re
from collections.abc import Iterator

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.grammars.eisner import bare, start_first
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar
from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word
from semiparse.grammars.unknown import UNKNOWN

RULE = re.compile(rf"\s*(?:{fields.NUMBER}\s+)?(\S+?)\s*(?:->|→)\s*\[(.*)\]\s*:\s*(\S+)\s*")


def read_earleyx(source: Source, start: str | None = None) -> Grammar:
    """A leading number is a prior for EarleyX's own training, and no part of the weight."""
    rules, lines = [], []
    for line, text in source.lines():
        if not (match := RULE.fullmatch(text)):
            raise GrammarError("expected a rule such as NP->[_the N] : 0.7", line, 1)
        rhs = tuple([Word(part[1:]) if part[0] == "_" and len(part) > 1 else part for part in match[2].split()])
        weight = fields.weight(match[3], line, match.start(3) + 1)
        rules.append(Rule(match[1], rhs, 1.0 if 1 < weight < 1.000001 else weight))
        lines.append(line)
    unknown = "earleyx" if any(rule.rhs == (Word(UNKNOWN),) for rule in rules) else None
    return fields.built(lambda: CFG(rules, fields.default_start(rules, start, "ROOT"), unknown=unknown), lines)


def write_earleyx(grammar: CFG) -> Iterator[str]:
    """A line for each rule, with those of the start symbol first."""
    for lhs, rhs, weight in start_first(grammar):
        if not rhs or 1 < weight < 1.000001:
            raise GrammarError(f"EarleyX's format cannot hold a rule of {lhs}: it is empty, or weighs just above 1")
        if wrong := [
            name for name in (lhs, *rhs) if isinstance(name, str) and (name[0] == "_" or re.search("->|→", name))
        ]:
            raise GrammarError(f"EarleyX's format cannot hold the nonterminal {wrong[0]}; rename it")
        yield f"{bare(lhs)}->[{' '.join(bare(p if isinstance(p, str) else '_' + p.text) for p in rhs)}] : {weight!r}"
