"""Warnings for files that load, but hardly as they were meant: the notations of textbooks, typed as they stand.

Each of these is a valid nonterminal or comment, and must stay one, since a file keeps its meaning in every release.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, islice

from semiparse.errors import GrammarError
from semiparse.formats.fields import ARROW
from semiparse.formats.grammars.native.tokens import Token, scan, with_head, write_word
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar, shared_form
from semiparse.grammars.form import words_of
from semiparse.transforms.trim import why_barren

_MOST_WARNINGS = 5
_NUMBER = r"[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+|/[0-9]+)?"
_MENDS = [
    (
        rf"[({{<:@]?(?:\w+[=:])?(?P<weight>{_NUMBER})[%)}}>]?[;,.]?",
        "a weight stands in square brackets, as in [{weight}], and a word in quotes",
    ),
    (r"(?i)[<\[]?([εϵɛλ∅Ø]|eps|epsilon|lambda|empty|null|nil)[>\]]?", "for an empty rule write nothing, or ''"),
    (r"[({].*\w.*|.*\w.*[)}?]", "brackets and ? do not make a part optional; write the rule with it and without"),
    (r".*\w.*[*+]", "* and + do not repeat; write a recursive rule, such as As -> A As | ''"),
    (r".+[;,.]", "a rule needs no mark at its end; remove that, or if this is a word, quote it"),
]
_PHRASE = re.compile(r"""(['"])(?<!\S.)([^\s'"]++(?: [^\s'"]++)+)\1""")
_COMMENTED_HEAD = re.compile(rf"\s*#\s*{ARROW}")


def warn_of_slips(source: Source, grammar: Grammar, without_rules: Mapping[str, int]) -> None:
    """`without_rules` has the nonterminals that are no left side, each with the line of its first use."""
    slips = list(
        islice(
            chain(_hashes(source, grammar), _names(grammar, without_rules), _spaces(source, grammar)),
            _MOST_WARNINGS + 1,
        )
    )
    for line, message in sorted(slips[:_MOST_WARNINGS]):
        source.warn(message + "; there are more such lines" * (len(slips) > _MOST_WARNINGS), line)
    if without_rules and (barren := why_barren(shared_form(grammar))):
        source.warn(barren)


def warn_of_misspelled_constraints(source: Source, tokens: list[Token]) -> None:
    """Warn of the first node of a tree that has NA or OA in a way that makes it part of a name."""
    for token in tokens:
        if token.kind == "name" and (slip := re.search(r"(?:@(?!NA|OA)(?i:(na|oa))|_(NA|OA))(?![^@*!])", token.text)):
            mend = f"@{(slip[1] or slip[2]).upper()}"
            source.warn(
                f"in {token.text}, {slip[0]} is read as part of a name; for the constraint, write "
                f"{mend}, or use the format textbook",
                token.line,
            )
            return


def _names(grammar: Grammar, without_rules: Mapping[str, int]) -> Iterator[tuple[int, str]]:
    """A name in capitals is taken to be a nonterminal whose rules are still to come, unless it looks like a slip."""
    by_capitals = {str(rule.lhs).upper(): rule.lhs for rule in grammar.rules} if without_rules else {}
    for name, line in without_rules.items():
        bare = re.sub("(?<=.)[↓ε]+$", "", name)  # the marks of a prefix grammar
        mend = next(
            (mend.format(**found.groupdict()) for form, mend in _MENDS if (found := re.fullmatch(form, bare))), None
        )
        if not mend and (not bare.isupper() or bare == "I"):
            mend = f"if it is a word, quote it as {write_word(name)}, or use the format textbook"
        if mend:
            alike = f", but {by_capitals[name.upper()]} has" if name.upper() in by_capitals else ""
            yield line, f"{name} is read as a nonterminal, which has no rule{alike}; {mend}"


def _spaces(source: Source, grammar: Grammar) -> Iterator[tuple[int, str]]:
    """Yield the first word that has a space within it. Text is split at spaces, so no text has that word."""
    phrases = [] if grammar.reads_text else list(_PHRASE.finditer(source.text))
    words = words_of(shared_form(grammar)) if phrases else {}
    for found in phrases:
        if found[2] in words:
            apart = " ".join(map(write_word, found[2].split()))
            mend = f"only a list of words can hold it, as text is split at spaces; write {apart}"
            yield source.text.count("\n", 0, found.start()) + 1, f"{found[0]} is one word, and {mend}"
            return


def _hashes(source: Source, grammar: Grammar) -> Iterator[tuple[int, str]]:
    """The treebank's tag # starts a comment. It is suspect where the comment would be the rest of a rule."""
    if "#" not in source.text:
        return
    names = {"#"} | {name for rule in grammar.rules for name in ([rule.lhs] if isinstance(rule.lhs, str) else rule.lhs)}
    for line, text in source.lines():
        if "#" in text and (_COMMENTED_HEAD.match(text) or _cuts_a_rule(text, names)):
            yield line, r"# starts a comment, so the rest of this line is left out; for the tag, write \#"


def _cuts_a_rule(text: str, names: Collection[str]) -> bool:
    try:
        *before, end = with_head(text, 1, 0)
        rest = text[end.column :]
        if end.text != "#" or len(before) < 2 or before[1].kind != "arrow" or before[-1].kind == "weight":
            return False
        after = scan(rest, 1, 0, "|")[:-1]
    except GrammarError:
        return False
    return not rest[:1].strip(":").strip() and all(_fits_a_rule(token, names) for token in after)


def _fits_a_rule(token: Token, names: Collection[str]) -> bool:
    if token.kind == "name":
        return token.name in names or token.name.rpartition(":")[0] in ("", *names) and ":" in token.name
    return token.kind in ("word", "|", "|||") or (token.kind == "weight" and bool(re.fullmatch(_NUMBER, token.text)))
