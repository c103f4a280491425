"""Finite bounds on all arguments: from zones, and where those give none, from slopes."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import chain

from semiparse.deduction.analysis.flat import FlatSpec
from semiparse.deduction.analysis.slopes import Slopes
from semiparse.deduction.analysis.suitability import Unsuitable
from semiparse.deduction.analysis.zones import Bounds, Cap, Constants, Known, Zone, zones_of


@lru_cache(maxsize=1024)
def bounds_of(flat: FlatSpec, facts: tuple[tuple[str, Zone], ...], constants: Constants) -> Bounds:
    """Work out which values the arguments of each derived relation can take, from those that the facts have.

    Raises `Unsuitable` if an argument has no bound, since no array could then hold the relation.
    """
    given, caps = dict(facts), list[Cap]()
    while True:
        bounds = zones_of(flat, given, Known(constants, tuple(caps)))
        unbounded = [
            (name, column, sign)
            for name, zone in bounds.relations.items()
            for column in range(len(zone) - 1)
            for sign, limit in ((1, zone[1 + column][0]), (-1, zone[0][1 + column]))
            if limit == math.inf and name in flat.spec.derived
        ]
        if not unbounded:
            return bounds
        slopes = Slopes(flat, bounds.relations, given, bounds.rules)
        found = [Cap(*side, limit) for side in unbounded if (limit := slopes.limit(*side)) < math.inf]
        if not found:
            name = unbounded[0][0]
            writers = [rule for rule in bounds.rules if rule.head.relation == name]
            grows = max(writers, key=lambda rule: math.inf in chain(*bounds.rules[rule]))
            raise Unsuitable(f"no fact or condition bounds the integers of {name}", grows.rule)
        caps += found
