"""BitPar's two files: rules with frequencies, and a lexicon. disco-dop's lexicon has the same form."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.grammars.eisner import bare, start_first
from semiparse.formats.text import PathLike, Source, located, warn_at
from semiparse.grammars.base import Grammar
from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word


def lexicon_path(rules: Path) -> Path:
    """grammar.rules.gz has its words in grammar.lex.gz."""
    packed = rules.suffix == ".gz"
    return (rules.with_suffix("") if packed else rules).with_suffix(".lex.gz" if packed else ".lex")


def read_lexicon(source: Source, lexicon: PathLike | None) -> list[tuple[str, str, float]]:
    """(tag, word, weight) for each entry."""
    if lexicon is None:
        if source.path is None:
            raise GrammarError("this format keeps its words in a second file; name it with lexicon= or --lexicon")
        lexicon = lexicon_path(source.path)
    entries = []
    with located(lexicon):
        for line, text in source.other(lexicon).lines():
            word, *parts = text.split()
            if not parts or len(parts) % 2:
                raise GrammarError(
                    "expected a word, then pairs of a tag and a weight", line, fields.column_of(text, len(parts))
                )
            for n in range(0, len(parts), 2):
                try:
                    entries.append((parts[n], word, fields.weight(parts[n + 1], line, None)))
                except GrammarError as error:
                    error.column = fields.column_of(text, n + 2)
                    raise
        if not entries:
            raise GrammarError("the lexicon has no word", 1, 1)
    if classes := [word for _, word, _ in entries if word.startswith("_UNK")]:
        message = (
            f"{classes[0]} is one of disco-dop's classes of unknown words, but no word of an input is read as such"
        )
        warn_at(lexicon, None, message + "; put the classes into the input yourself")
    return entries


def treebank_labels(fan_outs: Mapping[str, int]) -> dict[str, str | None]:
    """How trees show the labels that disco-dop makes: S|<VP> is a helper, and S^<ROOT> and S_2 are S."""
    display: dict[str, str | None] = {}
    for name, fan_out in fan_outs.items():
        label = re.sub(r"(?<=.)\^<.*>$", "", name.removesuffix(f"_{fan_out}") if fan_out > 1 else name)
        if label and (label != name or "|<" in name):
            display[name] = None if "|<" in name else label
    return display


def write_lexicon(entries: Iterable[tuple[str, str, float]]) -> Iterator[str]:
    """A line for each word, from entries of (tag, word, weight)."""
    by_word = defaultdict(list)
    for tag, word, weight in entries:
        by_word[bare(word)].append(f"{bare(tag)} {weight!r}")
    return ("\t".join([word, *tags]) for word, tags in by_word.items())


def read_bitpar(source: Source, start: str | None = None, lexicon: PathLike | None = None) -> Grammar:
    """The numbers are frequencies, so they are normalised for each left side."""
    rules, lines = [], []
    for line, text in source.lines():
        frequency, *symbols = text.split()
        if not symbols:
            raise GrammarError("expected a frequency, a left side and a right side", line, fields.column_of(text, 1))
        rules.append(Rule(symbols[0], tuple(symbols[1:]), fields.weight(frequency, line, fields.column_of(text, 0))))
        lines.append(line)
    rules += [Rule(tag, (Word(word),), count) for tag, word, count in read_lexicon(source, lexicon)]
    display = treebank_labels({rule.lhs: 1 for rule in rules})
    return fields.built(
        lambda: CFG(fields.normalized(rules), fields.default_start(rules, start, "ROOT"), display=display), lines
    )


def write_bitpar(grammar: CFG) -> Iterator[str]:
    """The lines of the rules file. BitPar normalises what it reads, so the grammar must be proper."""
    for old, new in zip(grammar.rules, fields.normalized(grammar.rules)):
        if not math.isclose(old.weight, new.weight, rel_tol=1e-9):
            raise GrammarError(
                f"BitPar would renormalise the rules of {old.lhs}; normalise the grammar first if you mean to"
            )
    rules = [rule for rule in start_first(grammar) if not _lexical(rule)]
    if grammar.start != "ROOT" and rules and rules[0].lhs != grammar.start:
        raise GrammarError("this format cannot name a start symbol that has only lexical rules")
    for lhs, rhs, weight in rules:
        names = [part for part in rhs if isinstance(part, str)]
        if len(names) < len(rhs):
            raise GrammarError(f"a rule of {lhs} has a word beside other symbols; binarize the grammar first")
        yield " ".join([repr(weight), *map(bare, [lhs, *names])])


def write_bitpar_lexicon(grammar: CFG) -> Iterator[str]:
    """The lines of the lexicon."""
    return write_lexicon((rule.lhs, rule.rhs[0][0], rule.weight) for rule in grammar.rules if _lexical(rule))


def _lexical(rule: Rule) -> bool:
    return len(rule.rhs) == 1 and isinstance(rule.rhs[0], Word)
