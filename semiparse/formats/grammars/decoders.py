"""What the readers of translation grammars share: feature weights and glue."""

from __future__ import annotations

import math
from collections.abc import Sequence

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.grammars.clauses import Word
from semiparse.grammars.scfg import SCFG, Link, SyncRule

_BEGIN, _FINISH = Word("<s>"), Word("</s>")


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
