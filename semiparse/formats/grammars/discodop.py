"""disco-dop's .rules and .lex: binary LCFRS rules, in whose yield 0 and 1 stand for a child's next component."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.grammars.bitpar import read_lexicon, treebank_labels, write_lexicon
from semiparse.formats.grammars.eisner import bare, start_first
from semiparse.formats.text import PathLike, Source
from semiparse.grammars.base import Grammar
from semiparse.grammars.clauses import Word
from semiparse.grammars.lcfrs import LCFRS, LCFRSRule

YIELD = re.compile(r"[01]+(?:,[01]+)*")


def read_discodop(
    source: Source, start: str | None = None, lexicon: PathLike | None = None, normalize: bool = False
) -> Grammar:
    """A weight a/b is that fraction. With `normalize`, weights are divided by the sum for their left side."""
    rules, lines = [], []
    for line, text in source.lines():
        parts = text.split()
        if len(parts) not in (4, 5):
            raise GrammarError("expected a left side, one or two children, a yield and a weight", line, 1)
        lhs, *children, layout, weight = parts
        if not YIELD.fullmatch(layout) or set(layout) - {","} != set("01"[: len(children)]):
            message = f"the yield must use {' and '.join('01'[: len(children)])}, as in 010 or 0,1"
            raise GrammarError(message, line, fields.column_of(text, len(parts) - 2))
        places = iter(range(len(layout)))
        components = [[f"{'XY'[int(digit)]}{next(places)}" for digit in part] for part in layout.split(",")]
        rhs = [(name, [v for c in components for v in c if v[0] == letter]) for name, letter in zip(children, "XY")]
        rules.append(LCFRSRule(lhs, components, rhs, fields.weight(weight, line, len(text.rstrip()) - len(weight) + 1)))
        lines.append(line)
    rules += [LCFRSRule(tag, [[Word(word)]], (), weight) for tag, word, weight in read_lexicon(source, lexicon)]
    if normalize:
        rules = fields.normalized(rules)
    elif changed := [
        old
        for old, new in zip(rules, fields.normalized(rules))
        if not math.isclose(old.weight, new.weight, rel_tol=1e-3)
    ]:
        source.warn(
            f"the weights of {changed[0].lhs} do not sum to 1, and are taken as they stand; disco-dop divides them "
            "by their sum, and so does normalize=True or --normalize"
        )
    display = treebank_labels({rule.lhs: len(rule.components) for rule in rules})
    return fields.built(lambda: LCFRS(rules, fields.default_start(rules, start, "ROOT", "TOP"), display=display), lines)


def write_discodop(grammar: LCFRS) -> Iterator[str]:
    """The lines of the .rules file, for a binarised grammar without empty components."""
    if grammar.start != "ROOT":
        start_first(grammar, "TOP")
    rules = [rule for rule in start_first(grammar) if not _lexical(rule)]
    if rules and grammar.start not in ("ROOT", "TOP", rules[0].lhs):
        raise GrammarError("this format cannot name a start symbol that has only lexical rules")
    for lhs, components, rhs, weight in rules:
        owner = {variable: str(n) for n, (_, variables) in enumerate(rhs) for variable in variables}
        used = [part for component in components for part in component]
        in_order = all([part for part in used if part in variables] == list(variables) for _, variables in rhs)
        if len(rhs) not in (1, 2) or not all(components) or len(used) != len(owner) or not in_order:
            raise GrammarError(f"this format cannot hold a rule of {lhs}; eliminate empty rules and binarize first")
        layout = ",".join("".join(owner[variable] for variable in component) for component in components)
        yield "\t".join([bare(lhs), *(bare(name) for name, _ in rhs), layout, repr(weight)])


def write_discodop_lexicon(grammar: LCFRS) -> Iterator[str]:
    """The lines of the .lex file."""
    return write_lexicon((rule.lhs, rule.components[0][0][0], rule.weight) for rule in grammar.rules if _lexical(rule))


def _lexical(rule: LCFRSRule) -> bool:
    return not rule.rhs and [len(component) for component in rule.components] == [1]
