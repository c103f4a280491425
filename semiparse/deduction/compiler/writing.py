"""Helpers for writing Python source, line by line."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from textwrap import indent

Lines = Iterator[str]


def nested(header: str, body: Iterable[str]) -> Lines:
    """A line that ends in a colon, and the block under it."""
    yield header
    yield from (indent(line, "    ") for line in body)
