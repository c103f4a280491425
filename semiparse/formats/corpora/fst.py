"""OpenFst's text format."""

from __future__ import annotations

import math
import re

from semiparse.errors import InputError
from semiparse.formats import fields
from semiparse.formats.text import Lines, PathLike, located, read_lines
from semiparse.grammars.lattice import Arc, Lattice


def read_fst(lines: Lines, symbols: PathLike | None = None, acceptor: bool | None = None) -> Lattice:
    """Of a transducer, the input side is read."""
    names = {}
    with located(symbols):
        for line, text in read_lines(symbols) if symbols else ():
            if len(pair := text.split()) == 2:
                names[pair[1]] = pair[0]
            elif pair:
                raise InputError("expected a symbol and its number", line, 1)
    rows = [(line, text, text.split()) for line, text in lines if text.strip()]
    if not rows:
        raise InputError("the file has no state", 1, 1)
    if acceptor is None:
        sizes, fourth = {len(row) for _, _, row in rows}, [row[3] for _, _, row in rows if len(row) == 4]
        numeric = all(re.fullmatch(f"{fields.NUMBER}|Infinity", text) for text in fourth)
        acceptor = 3 in sizes or (5 not in sizes and numeric)
        if (
            acceptor
            and 3 not in sizes
            and fourth
            and all(row[2].isdigit() and row[3].isdigit() for *_, row in rows if len(row) == 4)
        ):
            raise InputError(
                "the fourth column may be a weight or an output label; say which with acceptor=", rows[0][0], 1
            )
    arcs, finals, numbered = [], {}, all(row[2].isdigit() for _, _, row in rows if len(row) > 2)
    for line, text, row in rows:
        size = 1 if len(row) < 3 else 3 if acceptor else 4
        if len(row) not in (size, size + 1):
            raise InputError(f"an arc has {size} columns and a weight; this line has {len(row)}", line, 1)
        cost = row[size] if len(row) > size else "0"
        log = -math.inf if cost == "Infinity" else -fields.number(cost, line, fields.column_of(text, size), InputError)
        if size == 1:
            finals[row[0]] = log
        else:
            empty = row[2] == "<eps>" or (row[2] == "0" and numbered)
            arcs.append(Arc(row[0], row[1], None if empty else names.get(row[2], row[2]) if numbered else row[2], log))
    return Lattice(arcs, rows[0][2][0], finals)
