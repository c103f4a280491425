"""What the readers of translation grammars share: feature weights and glue."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from semiparse.errors import GrammarError, SemiparseWarning
from semiparse.formats import fields
from semiparse.formats.text import PathLike, Source, located
from semiparse.grammars.clauses import Word
from semiparse.grammars.scfg import SCFG, Link, SyncRule

_BEGIN, _FINISH = Word("<s>"), Word("</s>")


class FeatureWeights(NamedTuple):
    """What a decoder's weights or configuration file says."""

    values: dict[str, float]
    declared: set[str]
    """The decoder's own features that a configuration file turns on."""


def read_weights(source: Source, weights: PathLike | Mapping[str, float] | None) -> FeatureWeights:
    """From a dict, or a file of `name value` lines: cdec's weights, Joshua's configuration, or moses.ini."""
    if weights is None or isinstance(weights, Mapping):
        return FeatureWeights(dict(weights or {}), set())
    values, declared, section = {}, set(), "[weight]"
    with located(weights):
        for line, text in source.other(weights).lines():
            name, *rest = text.split()
            if name.startswith("["):
                section = name
            elif name.startswith("#") or section != "[weight]":
                continue
            elif feature := re.match(r"\s*feature[-_]function\s*=\s*(\S+)", text):
                declared.add(feature[1])
            elif name.endswith("=") and all(re.fullmatch(fields.NUMBER, part) for part in rest):
                values.update({f"{name[:-1]}_{n}": fields.number(part, line, 1) for n, part in enumerate(rest)})
            elif "=" not in text:
                if len(rest) != 1:
                    raise GrammarError("expected a feature's name and its weight", line, 1)
                values[name] = fields.number(rest[0], line, fields.column_of(text, 1))
        if not values:
            raise GrammarError("the file gives no weight; write a feature's name and its weight on each line", 1, 1)
    if others := sorted(declared - {"WordPenalty", "SourceWordPenalty", "OOVPenalty"}):
        warnings.warn(
            f"{', '.join(others)} in {weights} is no feature of a rule, and is left out", SemiparseWarning, stacklevel=2
        )
    return FeatureWeights(values, declared)


def exponential(score: float, line: int | None = None) -> float:
    """The weight of a rule whose model score is `score`."""
    if not -708 < score < 709:
        raise GrammarError(
            f"the rule's weight, e^{score:.6g}, does not fit a float; scale the feature weights", line, 1
        )
    return math.exp(score)


def glue_rules(
    goal: tuple[str, str], phrases: Sequence[tuple[str, str]], first: float, further: float
) -> list[SyncRule]:
    """S -> X and S -> S X, for each X of `phrases`."""
    rules = []
    for phrase in phrases:
        rules.append(SyncRule(goal, [Link(phrase[0], 1)], [Link(phrase[1], 1)], first))
        source, target = ([Link(goal[tape], 1), Link(phrase[tape], 2)] for tape in (0, 1))
        rules.append(SyncRule(goal, source, target, further))
    return rules


def phrases_of(rules: Sequence[SyncRule], goal: tuple[str, str]) -> list[tuple[str, str]]:
    """What default glue joins: X, or in a grammar that lacks it, every left side."""
    heads = list(dict.fromkeys(rule.lhs for rule in rules if rule.lhs != goal))
    return [("X", "X")] if ("X", "X") in heads else heads


def assembled(
    rules: list[SyncRule],
    lines: list[int],
    glue: list[SyncRule],
    start: str | tuple[str, str] | None,
    copying: float | None,
) -> SCFG:
    """The decoders wrap their input in <s> and </s> for the glue's sake. Here a new start symbol does that job."""
    display, top = dict[str, str](), None
    for number, rule in enumerate(glue):
        source, target = (
            [part for part in side if part not in (_BEGIN, _FINISH)] for side in (rule.source, rule.target)
        )
        lhs = rule.lhs
        if _FINISH in rule.source:
            lhs = top = (f"{lhs[0]}</s>", f"{lhs[1]}</s>")
            display.update(zip(top, rule.lhs))
        glue[number] = SyncRule(lhs, source, target, rule.weight)
    everything = [*rules, *glue]
    start = fields.default_start(everything, start, top, *[rule.lhs for rule in glue[:1]], ("GOAL", "GOAL"), ("S", "S"))
    settings = {"glue": [r.lhs for r in glue], "display": display, "pass_through": copying and (("X", "X"), copying)}
    return fields.built(lambda: SCFG(everything, start, **settings), lines)  # type: ignore[arg-type]
