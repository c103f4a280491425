"""A user's facts, coded as the tables of integers that a chart takes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, cast

import numpy as np

from semiparse.deduction.chart import Item
from semiparse.deduction.language.spec import FIRST_NAME, Spec
from semiparse.errors import SpecError
from semiparse.semirings.fractions import as_weight

Arguments = tuple[Any, ...]
"""The arguments of an item as a user writes them: any hashable values."""
UserFacts = Mapping[str, Mapping[Any, float]]
"""By relation, a weight for each tuple of arguments. A single argument needs no tuple."""
ItemKey = str | Arguments
"""An item as a user names it: "goal", or ("phrase", "NP", 0, 2)."""

_LARGEST_INTEGER = 2**40


class CodedFacts:
    """The facts of positive weight. An integer is its own code, and any other value gets one from `FIRST_NAME` up."""

    def __init__(self, spec: Spec, facts: UserFacts):
        self.spec = spec
        self.codes: dict[Hashable, int] = dict(spec.names.items())
        self.keys: dict[str, list[Arguments]] = {}
        self.args: dict[str, np.ndarray] = {}
        self.weights: dict[str, list[float]] = {}
        literals: UserFacts = {name: {(): weight} for name, weight in spec.literals.items()}
        for relation, rows in {**facts, **literals}.items():
            keys, weights = self._checked_keys(relation, rows), _checked_weights(relation, rows)
            self.keys[relation] = [key for key, weight in zip(keys, weights) if weight]
            self.weights[relation] = [weight for weight in weights if weight]
            self.args[relation] = self._encode(self.keys[relation], spec.arities[relation])
        self._values = {code: value for value, code in self.codes.items()}

    def _checked_keys(self, relation: str, rows: object) -> list[Arguments]:
        arities = self.spec.arities
        if relation not in arities:
            known = ", ".join(sorted(arities.keys() - self.spec.literals.keys()))
            raise SpecError(f"facts are given for {relation!r}, which no rule mentions; the rules use {known}")
        if not isinstance(rows, Mapping):
            raise SpecError(f"the facts of {relation} must be a dict from tuples of arguments to weights")
        keys = [key if isinstance(key, tuple) else (key,) for key in rows]
        if set(map(len, keys)) - {arities[relation]}:
            wrong = next(key for key in keys if len(key) != arities[relation])
            raise SpecError(f"{relation} takes {arities[relation]} arguments, but a fact has {wrong!r}")
        return keys

    def _encode(self, keys: list[Arguments], arity: int) -> np.ndarray:
        flat = [value for key in keys for value in key]
        coded = [v if type(v) is int and abs(v) <= _LARGEST_INTEGER else self._code(v, create=True) for v in flat]
        return np.array(coded, np.int64).reshape(len(keys), arity)

    def _code(self, value: Hashable, create: bool = False) -> int:
        if isinstance(value, numbers.Integral) and abs(int(value)) <= _LARGEST_INTEGER:
            return int(value)
        fresh = FIRST_NAME + len(self.codes)
        return self.codes.setdefault(value, fresh) if create else self.codes.get(value, fresh)

    def item(self, key: ItemKey) -> Item:
        """The item that a user's key names."""
        relation, *args = (key,) if isinstance(key, str) else key
        arity = self.spec.arities.get(relation, len(args))
        if arity != len(args):
            raise SpecError(f"{relation} takes {arity} arguments, not {len(args)}")
        return (relation, *map(self._code, args))

    def decode(self, args: Iterable[int]) -> Arguments:
        """The user's values for some codes."""
        return tuple([self._values.get(code, code) for code in args])

    @property
    def work(self) -> float:
        """A guess at the number of rule instances, for choosing a back end."""
        count = sum(len(args) for args in self.args.values())
        largest = max((int(a.max(initial=0, where=a < FIRST_NAME)) for a in self.args.values()), default=0)
        return count * max(count, largest) / 2

    def tape_ends(self) -> list[int]:
        """The last position on each tape. Facts that break their relation's declaration are a `SpecError`."""
        declarations = self.spec.declarations
        ends = [0] * (1 + max((span.tape for d in declarations.values() for span in d.spans), default=0))
        for name in self.args.keys() & declarations.keys():
            args, declaration = self.args[name], declarations[name]
            broken = any(np.any(args[:, a] + gap > args[:, b]) for a, b, gap in declaration.ordering())
            for span in declaration.spans:
                positions = args[:, [span.start, span.end]]
                if broken or np.any((positions < 0) | (positions >= FIRST_NAME)):
                    raise SpecError(
                        f"{name} is declared to hold spans, so its positions must be rising integers from 0"
                    )
                ends[span.tape] = max(ends[span.tape], int(positions.max(initial=0)))
        return ends


def _checked_weights(relation: str, rows: Mapping[Hashable, float]) -> list[float]:
    for key, weight in rows.items():
        if not (type(weight) is float or isinstance(weight, numbers.Real)) or not 0 <= float(weight) < math.inf:
            raise SpecError(f"the weight of {relation} {key!r} is {weight!r}; it must be a finite number >= 0")
    return [weight if type(weight) is float else as_weight(cast(numbers.Real, weight)) for weight in rows.values()]
