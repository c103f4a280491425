"""A file that holds a JSON Schema."""

from __future__ import annotations

import json

from semiparse.errors import GrammarError
from semiparse.formats.schemas.values import WHITESPACE, from_json_schema
from semiparse.formats.text import Source
from semiparse.grammars.base import Grammar


def read_json_schema(
    source: Source, ordered: bool = False, whitespace: str = WHITESPACE, closed: bool = False, lenient: bool = False
) -> Grammar:
    """The grammar of the JSON texts that the schema allows."""
    try:
        schema = json.loads(source.text)
    except json.JSONDecodeError as error:
        cause = "JSON has no comments" if source.text.startswith(("//", "/*"), error.pos) else error.msg
        raise GrammarError(f"this is no JSON: {cause}", error.lineno, error.colno) from None
    except (RecursionError, ValueError):
        raise GrammarError("the schema nests too deeply, or has a number that is too long") from None
    return from_json_schema(schema, closed, lenient, ordered=ordered, whitespace=whitespace, limits=source.limits)
