"""The fields of `c`, the one argument through which a loop kernel reads its bounds and arrays."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import NamedTuple

from semiparse.deduction.backends.dense.facts import IndexKey


class Values(NamedTuple):
    """An array of values that a kernel needs: of a derived relation, or of facts, `by` some index."""

    relation: str
    outside: bool = False
    by: IndexKey | None = None


class IndexColumn(NamedTuple):
    """One argument of the fact at each place of an index."""

    by: IndexKey
    column: int


class IndexRuns(NamedTuple):
    """Where the run of each key of an index begins (0) or ends (1)."""

    by: IndexKey
    end: int


class ClosureArray(NamedTuple):
    """A field of the `ClosureSteps` of a plan's `number`th closure, or with the name "last" the index of its last
    step."""

    number: int
    name: str


class Fields:
    """Collects the fields of one kernel as its source is written."""

    def __init__(self) -> None:
        self.contents: dict[str, object] = {}
        self.are_direct: dict[IndexKey, bool] = {}
        """For each index that the source depends on, whether no two facts shared a key."""
        self._names: dict[Hashable, str] = {}

    def field(self, hint: str, content: object, key: object = None) -> str:
        """The source for a field of `c`. Calls with the same hint and key give the same field."""
        if (hint, key) not in self._names:
            plain = re.sub("[^A-Za-z0-9]+", "_", hint).strip("_")
            name = self._names[hint, key] = f"{plain if plain[:1].isalpha() else 'weight'}_{len(self.contents)}"
            self.contents[name] = content
        return f"c.{self._names[hint, key]}"

    def values(self, values: Values) -> str:
        """The source for the field that holds an array of values."""
        return self.field("outside " * values.outside + values.relation, values, values)
