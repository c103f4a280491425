"""The ways in which a grammar may have written a word of the input."""

from __future__ import annotations

import unicodedata

_PENN = {"(": "-LRB-", ")": "-RRB-", "[": "-LSB-", "]": "-RSB-", "{": "-LCB-", "}": "-RCB-"}
_JOSHUA = {"[": "-lsb-", "]": "-rsb-", "|": "-pipe-", "(": "-lrb-", ")": "-rrb-"}
_MOSES = {
    "&": "&amp;",
    "|": "&#124;",
    "<": "&lt;",
    ">": "&gt;",
    "'": "&apos;",
    '"': "&quot;",
    "[": "&#91;",
    "]": "&#93;",
}
_ESCAPES = [str.maketrans(table) for table in (_PENN, {c: _PENN[c] for c in "()"}, _JOSHUA, _MOSES)]


def spellings(word: str) -> list[str]:
    """The word with its accents composed; then as the treebanks, Joshua and Moses escape it; then without escapes."""
    word = unicodedata.normalize("NFC", word)
    if word.isalnum():
        return [word]
    return list(dict.fromkeys([word, *(word.translate(table) for table in _ESCAPES), unescaped_brackets(word)]))


def escaped_signs(word: str) -> str:
    """The word as a Hiero grammar can hold it, with Joshua's escapes for the signs that this format uses."""
    return word.translate(str.maketrans({sign: _JOSHUA[sign] for sign in "[]|"}))


def unescaped_signs(text: str) -> str:
    """The text with those three escapes undone."""
    for sign in "[]|":
        text = text.replace(_JOSHUA[sign], sign)
    return text


def unescaped_brackets(word: str) -> str:
    """The word with the Penn Treebank's -LRB- and the like turned back into brackets."""
    for bracket, escape in _PENN.items() if "B-" in word else ():
        word = word.replace(escape, bracket)
    return word


def plain_quotes(word: str) -> str:
    """The word with straight quotation marks, in place of curly ones or the Penn Treebank's."""
    return '"' if word in ("``", "''") else word.translate(str.maketrans("‘’“”`", "''\"\"'"))
