"""What the commands print."""

from __future__ import annotations

import json
import math
import re
import sys
from collections.abc import Iterable
from typing import Any

from ..formats.files import dumps, save
from ..grammars.base import Grammar
from ..pictures.layout import printable, width_of

_FORMULA = re.compile(r"=.|[-+@].*[(|!]", re.DOTALL)


def complain(message: str) -> None:
    print(f"semiparse: {printable(message)}", file=sys.stderr, flush=True)


def as_json(value: Any) -> str:
    return json.dumps(_finite(value), ensure_ascii=False, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def csv_row(values: Iterable[Any]) -> str:
    """Text is quoted, and what a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> str:
        if not isinstance(value, str):
            return "NA" if value is None else repr(value).replace("inf", "Inf")
        return '"' + "'" * bool(_FORMULA.match(value)) + value.replace('"', '""') + '"'

    return ",".join(map(cell, values))


def columns(rows: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(rows)
    width = max((width_of(name) for name, _ in rows), default=0)
    return [f"{name}{' ' * (width - width_of(name))}  {value}" for name, value in rows]


def emit_grammar(grammar: Grammar, output: str | None, format: str | None = None) -> None:
    if output and output != "-":
        save(grammar, output, format)
    else:
        sys.stdout.write(dumps(grammar, format))
