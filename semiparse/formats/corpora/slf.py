"""HTK's Standard Lattice Format."""

from __future__ import annotations

import math
import re
import shlex

from semiparse.errors import InputError
from semiparse.formats import fields
from semiparse.formats.text import Lines, PathLike, warn_at
from semiparse.grammars.lattice import Arc, Lattice

_SLF_NAMES = {
    "START": "S",
    "END": "E",
    "WORD": "W",
    "acoustic": "a",
    "language": "l",
    "ngram": "n",
    "NODES": "N",
    "LINKS": "L",
}


_SCALES = {"a": "acscale", "l": "lmscale", "r": "prscale"}
_NO_WORD = re.compile(r"(?i)!.+|</?s>|<(sil|sp|eps)>|sil|sp|(?-i:\[[A-Z_]+\])|\+\+.+\+\+")
"""Null nodes, sentence marks, silences and noises."""


def _word(text: str | None) -> str | None:
    return None if not text or _NO_WORD.fullmatch(text) else text


def read_slf(lines: Lines, path: PathLike | None = None) -> Lattice:
    """The one lattice of a file. A node's word belongs to the links that enter it."""
    header: dict[str, tuple[str, int]] = {}
    words: dict[str, str | None] = {}
    links = []
    for line, text in lines:
        if not text.strip() or text.lstrip().startswith("#"):
            continue
        try:
            parts = shlex.split(text.replace("'", "\\'")) if '"' in text else text.split()
        except ValueError:
            raise InputError("a quote is not closed", line, text.rindex('"') + 1) from None
        if wrong := [part for part in parts if "=" not in part]:
            raise InputError(f"expected name=value, not {wrong[0]!r}", line, text.find(wrong[0]) + 1)
        values = {_SLF_NAMES.get(name, name): value for name, _, value in (part.partition("=") for part in parts)}
        if "J" in values:
            links.append((line, values))
        elif "SUBLAT" in values or ("I" in values and "L" in values):
            raise InputError("sublattices are not read; expand them first", line, 1)
        elif "I" in values:
            words[values["I"]] = values.get("W")
        else:
            header.update({name: (value, line) for name, value in values.items()})

    def setting(name: str, default: float) -> float:
        return fields.number(*header[name], 1, InputError) if name in header else default

    for name, count in (("N", len(words)), ("L", len(links))):
        if setting(name, count) != count:
            raise InputError(
                f"{name}={header[name][0]}, but the file has {count}; is it cut short?", header[name][1], 1
            )
    if line := next((line for line, values in links if "n" in values), 0):
        warn_at(path, line, "the n-gram score n= is not applied; a link scores its a=, l= and r=")
    base, arcs = setting("base", math.e), []
    if base < 0:
        raise InputError("the base of the logarithms cannot be negative", header["base"][1], 1)
    for line, values in links:
        if values.get("S") not in words or values.get("E") not in words:
            raise InputError("a link needs S= and E=, which name nodes of the file", line, 1)
        scores = [fields.number(values.get(name, "0" if base else "1"), line, 1, InputError) for name in _SCALES]
        if not base and min(scores) < 0:
            raise InputError("with base=0 the scores are probabilities, and cannot be negative", line, 1)
        if not base and not all(scores):
            continue
        logs = [score * math.log(base) if base else math.log(score) for score in scores]
        total = sum(setting(scale, 1.0) * log for scale, log in zip(_SCALES.values(), logs))
        word = _word(values.get("W", words[values["E"]]))
        penalty = setting("wdpenalty", 0.0) * math.log(base or math.e) if word else 0.0
        arcs.append(Arc(values["S"], values["E"], word, total + penalty))

    def end(name: str, taken: set[str]) -> str:
        found = [header[name][0]] if name in header else [node for node in words if node not in taken]
        if len(found) != 1 or found[0] not in words:
            raise InputError(
                f"cannot tell which node is the {name}; name it with {name}=", header.get(name, ("", 1))[1], 1
            )
        return found[0]

    start = end("start", {values["E"] for _, values in links})
    if word := _word(words[start]):  # no link enters the start to carry its word
        arcs, start = [Arc("", start, word), *arcs], ""
    return Lattice(arcs, start, [end("end", {values["S"] for _, values in links})])
