"""Helpers for writing Python source, line by line."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

Lines = Iterator[str]


def nested(header: str, body: Iterable[str]) -> Lines:
    """A line that ends in a colon, and the block under it."""
    yield header
    for line in body:
        yield "    " + line.replace("\n", "\n    ") if line else line
