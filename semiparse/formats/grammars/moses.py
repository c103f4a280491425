"""Moses rule tables: `do not [X][X] [X] ||| n' [X][X] pas [X] ||| scores ||| alignment`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.grammars.decoders import assembled, exponential, glue_rules, phrases_of, read_weights
from semiparse.formats.text import PathLike, Source, located
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.scfg import SCFG, Link, SyncRule

_LEFT_SIDE, _NONTERMINAL = re.compile(r"\[([^\]]+)\]"), re.compile(r"\[([^\]]+)\]\[([^\]]+)\]")
_FLOOR = -100.0  # Moses's own, for the logarithm of a score


def read_moses(
    source: Source,
    start: str | tuple[str, str] | None = None,
    weights: PathLike | Mapping[str, float] | list[float] | None = None,
    glue: bool | PathLike = False,
    pass_through: bool = False,
) -> Grammar:
    """A rule weighs the product of its scores, each to the power of its weight.

    `weights` is a list, or a moses.ini whose TranslationModel0 is the table and TranslationModel1 the glue.
    By default each is 1.
    """
    if isinstance(weights, list | tuple):
        weights = {f"TranslationModel0_{n}": weight for n, weight in enumerate(weights)}
    values = read_weights(source, weights).values
    powers = [[w for name, w in values.items() if name.startswith(f"TranslationModel{n}_")] for n in (0, 1)]
    if weights is not None and not powers[0]:
        raise GrammarError("the weights of a Moses table stand on a line such as TranslationModel0= 0.2 0.2")
    rules, lines = _rules(source, powers[0])
    extra = []
    if glue is True:
        extra = glue_rules(("X", "S"), phrases_of(rules, ("X", "S")), 1.0, exponential(sum(powers[1])))
    elif glue:
        with located(glue):
            extra, glue_lines = _rules(source.other(glue), powers[1])
            fields.built(lambda: SCFG(extra), glue_lines)
    copying = exponential(_FLOOR * values.get("UnknownWordPenalty0_0", 1.0)) if pass_through else None
    return assembled(rules, lines, extra, start, copying)


def _rules(source: Source, powers: list[float]) -> tuple[list[SyncRule], list[int]]:
    rules, lines = [], []
    for line, text in source.lines():
        parts = [*text.split("|||"), ""]
        columns = [sum(len(part) + 3 for part in parts[:n]) + 1 for n in range(4)]
        sides = [part.split() for part in parts[:2]]
        heads = [match[1] for side in sides if side and (match := _LEFT_SIDE.fullmatch(side.pop()))]
        if len(parts) < 4 or len(heads) < 2:
            raise GrammarError("expected source [LEFT] ||| target [LEFT] ||| scores ||| alignment", line, 1)
        scores = [fields.weight(score, line, columns[2]) for score in parts[2].split()]
        if powers and len(powers) != len(scores):
            raise GrammarError(
                f"the rule has {len(scores)} scores, but there are {len(powers)} weights", line, columns[2]
            )
        score = sum(
            p * max(math.log(s) if s else _FLOOR, _FLOOR) for p, s in zip(powers or [1.0] * len(scores), scores)
        )
        linked: list[list[Any]] = [[_NONTERMINAL.fullmatch(token) or Word(token) for token in side] for side in sides]
        for number, pair in enumerate(parts[3].split(), 1):
            match = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", pair)
            if not match or any(int(at) >= len(side) for at, side in zip(match.groups(), sides)):
                raise GrammarError(f"{pair} is no pair of positions in this rule, counted from 0", line, columns[3])
            i, j = map(int, match.groups())
            if isinstance(linked[0][i], re.Match) and isinstance(linked[1][j], re.Match):
                linked[0][i], linked[1][j] = Link(linked[0][i][1], number), Link(linked[1][j][2], number)
        if loose := [part[0] for side in linked for part in side if isinstance(part, re.Match)]:
            raise GrammarError(f"{loose[0]} has no partner; link it in the alignment field", line, columns[3])
        rules.append(SyncRule(tuple(heads), linked[0], linked[1], exponential(score, line)))
        lines.append(line)
    return rules, lines
