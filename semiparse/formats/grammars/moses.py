"""Moses rule tables: `do not [X][X] [X] ||| n' [X][X] pas [X] ||| scores ||| alignment`."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.feature_weights import GivenWeights, read_weights, warn_of_unused
from semiparse.formats.grammars.decoders import assembled, exponential, glue_rules, phrases_of
from semiparse.formats.text import PathLike, Source, located
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.scfg import SCFG, Link, SyncRule

_LEFT_SIDE, _NONTERMINAL = re.compile(r"\[([^\]]+)\]"), re.compile(r"\[([^\]]+)\]\[([^\]]+)\]")
_FLOOR = -100.0  # Moses's own, for the logarithm of a score


class _Penalties(NamedTuple):
    """The weights of Moses's features that are -1 for each target word, and 1 for each rule."""

    word: float
    phrase: float

    def of_rule(self, target_words: int) -> float:
        return self.phrase - self.word * target_words


def read_moses(
    source: Source,
    start: str | tuple[str, str] | None = None,
    weights: GivenWeights | list[float] = None,
    glue: bool | PathLike = False,
    pass_through: bool = False,
) -> Grammar:
    """A rule weighs the product of its scores, each to the power of its weight.

    `weights` is a list, or a moses.ini whose TranslationModel0 is the table and TranslationModel1 the glue.
    By default each is 1. The word and phrase penalties of a moses.ini are applied too.
    """
    if isinstance(weights, list | tuple):
        weights = {f"TranslationModel0_{n}": weight for n, weight in enumerate(weights)}
    given = read_weights(source, weights)
    values = given.values
    penalties = _Penalties(
        *(values.get(f"{name}0_0", values.get(f"{name}0", 0.0)) for name in ("WordPenalty", "PhrasePenalty"))
    )
    powers = [[w for name, w in values.items() if name.startswith(f"TranslationModel{n}_")] for n in (0, 1)]
    if weights is not None and not powers[0]:
        raise GrammarError("the weights of a Moses table stand on a line such as TranslationModel0= 0.2 0.2")
    rules, lines = _rules(source, powers[0], penalties)
    extra = []
    if glue is True:
        extra = glue_rules(
            ("X", "S"),
            phrases_of(rules, ("X", "S")),
            exponential(penalties.of_rule(0)),
            exponential(sum(powers[1]) + penalties.of_rule(0)),
        )
    elif glue:
        with located(glue):
            extra, glue_lines = _rules(source.other(glue), powers[1], penalties)
            fields.built(lambda: SCFG(extra), glue_lines)
    used = (
        "TranslationModel0_",
        "WordPenalty0",
        "PhrasePenalty0",
        *["TranslationModel1_"] * bool(glue),
        *["UnknownWordPenalty0_"] * pass_through,
    )
    warn_of_unused(weights, given, [name for name in values if name.startswith(used)])
    copying = (
        exponential(_FLOOR * values.get("UnknownWordPenalty0_0", 1.0) + penalties.of_rule(1)) if pass_through else None
    )
    return assembled(rules, lines, extra, start, copying)


def read_moses_glue(source: Source, weight: float | None) -> tuple[list[SyncRule], list[int]]:
    """Return the rules of a glue table and their lines, for a grammar in another format.

    `weight` is for their score.
    """
    return _rules(source, [] if weight is None else [weight], _Penalties(0.0, 0.0))


def _rules(source: Source, powers: list[float], penalties: _Penalties) -> tuple[list[SyncRule], list[int]]:
    rules, lines = [], []
    remarks: dict[str, int] = {}  # each with its first line
    for line, text in source.lines():
        parts = [*text.split("|||"), ""]
        columns = [sum(len(part) + 3 for part in parts[:n]) + 1 for n in range(4)]
        sides = list(map(fields.at_ascii_spaces, parts[:2]))
        heads = [match[1] for side in sides if side and (match := _LEFT_SIDE.fullmatch(side.pop()))]
        if len(parts) < 4 or len(heads) < 2:
            raise GrammarError("expected source [LEFT] ||| target [LEFT] ||| scores ||| alignment", line, 1)
        if not sides[0]:
            remarks.setdefault("a rule with an empty source is left out, as in Moses", line)
            continue
        if len(parts) > 6 and parts[5].strip():
            remarks.setdefault("sparse features are not applied", line)
        if any("|" in word.strip("|") for side in sides for word in side):
            remarks.setdefault("factors are not split at |, so the input must have the same ones", line)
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
        score += penalties.of_rule(sum(isinstance(part, Word) for part in linked[1]))
        # Positions count tokens as Moses does, but input is split at any white space, and so these must be.
        linked = [
            [w for p in side for w in (map(Word, p.text.split()) if isinstance(p, Word) else [p])] for side in linked
        ]
        rules.append(SyncRule(tuple(heads), linked[0], linked[1], exponential(score, line)))
        lines.append(line)
    for message, line in remarks.items():
        source.warn(message, line)
    return rules, lines
