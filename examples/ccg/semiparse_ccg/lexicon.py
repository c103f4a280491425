"""NLTK's notation for CCG lexicons, with weights."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from fractions import Fraction

import semiparse as sp
from semiparse_ccg.categories import COMBINATORS, Category, Function, Primitive
from semiparse_ccg.grammar import CCG, Combinator, Entry

_WEIGHT = r"(?:\s+\[(?P<weight>[^\[\]]*)\])?"
_DEFINITION = re.compile(rf"(?P<name>\S+?)\s*(?P<sign>::|[-=]+>)\s*(?P<category>\S+?)\s*(?P<meaning>{{.*}})?{_WEIGHT}")
_COMBINATOR = re.compile(rf"%combinator\s+(?P<name>\S+){_WEIGHT}")
_TOKEN = re.compile(r"[A-Za-z]+(?:\[[A-Za-z,]+\])?|[\\/][.,]{0,2}|.")


def is_lexicon(text: str) -> bool:
    """Whether the first line, comments aside, declares primitive categories."""
    lines = (line.partition("#")[0].strip() for line in text.splitlines())
    return bool(re.fullmatch(r":-\s*[A-Za-z]+(\s*,\s*[A-Za-z]+)*", next(filter(None, lines), "")))


def read_lexicon(source: sp.Source, start: str | None = None) -> CCG:
    """The grammar of a lexicon. `start` is by default the first primitive category."""
    names: dict[str, Category] = {}
    rules: list[Entry | Combinator] = []
    for number, line in source.lines():
        try:
            rules += _read_line(line.partition("#")[0].strip(), names)
        except sp.GrammarError as error:
            raise sp.GrammarError(error.message, number) from None
    if not any(isinstance(rule, Entry) for rule in rules):
        raise sp.GrammarError("the lexicon has no word; give one as in: the => NP/N")
    if not any(isinstance(rule, Combinator) for rule in rules):
        rules += [Combinator(name) for name in COMBINATORS]
    start = start or next(iter(names))
    if names.get(start) != Primitive(start):
        raise sp.GrammarError(f"the start {start} is none of the primitive categories")
    return CCG(rules, start)


def _read_line(line: str, names: dict[str, Category]) -> Iterator[Entry | Combinator]:
    """The rule of a line, if it has one. A declaration goes into `names`."""
    if line.startswith(":-"):
        names.update({name: Primitive(name) for name in line[2:].replace(",", " ").split()})
    elif line.startswith("%combinator"):
        if not (found := _COMBINATOR.fullmatch(line)) or found["name"] not in COMBINATORS:
            raise sp.GrammarError(f"write %combinator NAME [WEIGHT], with one of {', '.join(COMBINATORS)}")
        yield Combinator(found["name"], _weight(found["weight"]))
    elif found := _DEFINITION.fullmatch(line):
        tokens = ["", *reversed(_TOKEN.findall(found["category"]))]
        category = _category(tokens, names, closer="")
        if found["meaning"]:
            warnings.warn("the semantics of a CCG lexicon are left out", sp.SemiparseWarning, stacklevel=2)
        if found["sign"] != "::":
            yield Entry(found["name"], category, _weight(found["weight"]))
        elif found["weight"]:
            raise sp.GrammarError("a name for a category has no weight; put that on each word")
        else:
            names[found["name"]] = category
    elif line:
        raise sp.GrammarError("expected :- S, NP or Name :: CATEGORY or word => CATEGORY [WEIGHT]")


def _weight(text: str | None) -> float:
    try:
        weight = float(Fraction("1" if text is None else text))
    except (ValueError, ArithmeticError):
        weight = -1.0
    if weight < 0:
        raise sp.GrammarError(f"a weight is a number >= 0, such as 0.5 or 1/3, not {text!r}")
    return weight


def _category(tokens: list[str], names: dict[str, Category], closer: str) -> Category:
    """Take a category and then `closer` from the end of `tokens`. Slashes group to the left."""
    category = _operand(tokens, names)
    while tokens[-1].startswith(("/", "\\")):
        category = Function(category, tokens.pop(), _operand(tokens, names))
    if (token := tokens.pop()) != closer:
        raise sp.GrammarError(f"expected a slash or {closer or 'the end'} in the category, not {token or 'the end'}")
    return category


def _operand(tokens: list[str], names: dict[str, Category]) -> Category:
    token = tokens.pop()
    if token == "(":
        return _category(tokens, names, closer=")")
    name, _, features = token.removesuffix("]").partition("[")
    if name in ("var", "_"):
        raise sp.GrammarError(f"the variable {name} is not supported; write the entry out for each category")
    if name not in names:
        raise sp.GrammarError(f"expected a category that :- or :: has declared, not {token or 'the end'}")
    if features and names[name] != Primitive(name):
        raise sp.GrammarError(f"only a primitive category takes features, and {name} is none")
    return Primitive(name, tuple(features.split(","))) if features else names[name]


def write_lexicon(grammar: CCG) -> Iterator[str]:
    """The lines of a lexicon that reads back as `grammar`."""
    entries = [rule for rule in grammar.rules if isinstance(rule, Entry)]
    if wrong := [entry.word for entry in entries if re.search(r"[\s#]|::|[-=]>|^:-|^%|[-=]$", entry.word)]:
        raise sp.GrammarError(f"a lexicon has no quoting, so it cannot hold the word {wrong[0]!r}")
    bare = " ".join(re.sub(r"\[.*?\]", "", str(entry.category)) for entry in entries)
    yield ":- " + ", ".join(dict.fromkeys([grammar.start, *re.findall("[A-Za-z]+", bare)]))
    for rule in grammar.rules:
        text = f"{rule.word} => {rule.category}" if isinstance(rule, Entry) else f"%combinator {rule.name}"
        yield f"{text} [{rule.weight!r}]"
    if len(entries) == len(grammar.rules):
        yield "%combinator > [0]"  # a file that names no combinator has them all
