"""Weighted automata as input."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from semiparse.errors import InputError


class Arc(NamedTuple):
    """`word` is None on an empty arc."""

    source: Hashable
    target: Hashable
    word: str | None
    log_weight: float = 0.0


class Lattice:
    """Stands for a sentence on any tape: its weight is the sum over its paths of path weight times sentence weight.

    `arcs` are (source, target, word, ln weight). `finals` maps each final state to its ln weight, or lists them.
    """

    def __init__(
        self, arcs: Iterable[Sequence[Any]], start: Hashable, finals: Mapping[Any, float] | Iterable[Hashable]
    ):
        self.arcs = tuple(arc._replace(word=arc.word or None) for arc in (Arc(*arc) for arc in arcs))
        self.start = start
        self.finals = dict(finals) if isinstance(finals, Mapping) else dict.fromkeys(finals, 0.0)
        if not all(w < math.inf for w in (*(arc.log_weight for arc in self.arcs), *self.finals.values())):
            raise InputError("a lattice's log weights must be numbers below infinity")

    def __repr__(self) -> str:
        return f"<Lattice with {len(self.arcs):,} arcs>"
