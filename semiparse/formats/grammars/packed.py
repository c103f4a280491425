"""A large CFG as compressed arrays, which load many times faster than text."""

from __future__ import annotations

import io
import json
from pathlib import Path

import numpy as np

from semiparse.collector import without_collection
from semiparse.errors import InputError
from semiparse.formats.text import PathLike, write_bytes
from semiparse.grammars.cfg import CFG, Rule
from semiparse.grammars.clauses import Word

PRETRAINED = "pretrained:"
_FOLDER = Path(__file__).parents[2] / "pretrained"


def write_packed(grammar: CFG, path: PathLike) -> None:
    """Save a proper grammar. Its weights keep seven digits."""
    numbers: dict[str | Word, int] = {}
    symbols = [numbers.setdefault(part, len(numbers)) for lhs, rhs, _ in grammar.rules for part in (lhs, *rhs)]
    header = json.dumps({"symbols": list(numbers), "settings": grammar.settings()}, ensure_ascii=False).encode()
    lengths = np.array([len(rule.rhs) for rule in grammar.rules], np.uint16)
    arrays = (
        np.frombuffer(header, np.uint8),
        np.array(symbols, np.int32),
        lengths,
        np.array(grammar.weights, np.float32),
    )
    np.savez_compressed(data := io.BytesIO(), *arrays)
    write_bytes(path, data.getvalue())


@without_collection()
def pretrained(name: str) -> CFG:
    """A grammar that comes with the package."""
    if name not in (names := sorted(path.stem for path in _FOLDER.glob("*.npz"))):
        raise InputError(f"there is no pretrained grammar {name!r}; choose from {', '.join(names)}")
    with np.load(_FOLDER / f"{name}.npz") as arrays:
        text, symbols, lengths, weights = arrays.values()
    header, ends = json.loads(text.tobytes()), np.cumsum(lengths.astype(np.int64) + 1)
    table = [symbol if isinstance(symbol, str) else Word(*symbol) for symbol in header["symbols"]]
    parts, starts = tuple(map(table.__getitem__, symbols.tolist())), ends - lengths - 1
    weights = weights / np.bincount(symbols[starts], weights)[symbols[starts]]  # proper again, to the last digit
    rows = zip(starts.tolist(), ends.tolist(), weights.tolist())
    rules = [tuple.__new__(Rule, (parts[start], parts[start + 1 : end], weight)) for start, end, weight in rows]
    return CFG(rules, **header["settings"])
