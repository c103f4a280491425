"""A checkpoint is a native grammar file whose first line, a comment, says how far training has come."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files import dumps, loads
from ..formats.text import PathLike, located, read_text, write_text
from ..grammars.base import Grammar
from ..grammars.lattice import Lattice
from ..limits import Limits
from ..parsing.inputs import as_words
from ..parsing.query import tapes_of

_MARK, _VERSION = "# semiparse checkpoint ", 1


def fingerprint(grammar: Grammar, corpus: Iterable[Any], match: Any, max_span: int | None) -> str:
    """What a run depends on, in a form that does not change from release to release."""
    matches = [match] * grammar.tapes if isinstance(match, str) else list(match)
    digest = hashlib.sha256(json.dumps([[weight.hex() for weight in grammar.weights], matches, max_span]).encode())
    for entry in corpus:
        tapes = tapes_of(entry, grammar.tapes)
        parts = [
            [t.arcs, t.start, list(t.finals.items())] if isinstance(t, Lattice) else t and as_words(t) for t in tapes
        ]
        digest.update(json.dumps(parts, default=str).encode())
    return digest.hexdigest()


def write(path: PathLike, run: str, grammar: Grammar, history: Sequence[Any]) -> None:
    header = {"version": _VERSION, "run": run, "rules": len(grammar.rules), "history": history}
    write_text(path, f"{_MARK}{json.dumps(header)}\n{dumps(grammar)}")


def read(path: PathLike, run: str, grammar: Grammar, limits: Limits) -> tuple[np.ndarray, list[Any]]:
    """The weights and the history. Any other file is refused, so that it is not overwritten."""
    with located(path):
        text = read_text(path, limits)
        try:
            header = json.loads(text.partition("\n")[0].split(_MARK)[1])
            version, same_run, history = header["version"], header["run"] == run, list(header["history"])
        except (ValueError, LookupError, TypeError):
            raise InputError("this file is no checkpoint; name another, or remove it", 1) from None
        if version != _VERSION:
            raise InputError(f"the checkpoint has version {version}, from a later semiparse; upgrade to read it", 1)
        saved = loads(text, type(grammar).__name__.lower(), limits=limits)
        if len(saved.rules) != header.get("rules") or not text.endswith("]\n"):
            raise InputError("the checkpoint is cut short; remove it to start again", 1)
        if not same_run or [rule[:-1] for rule in saved.rules] != [rule[:-1] for rule in grammar.rules]:
            raise InputError("the checkpoint is of another grammar, corpus or match; name another, or remove it", 1)
        return np.array(saved.weights), history
