"""Bounds on an argument that has none of its own, but moves only as another does.

A sum of dice grows by 6 at most with each throw, so the sum less 6 times the throws never grows. Such a claim is no
zone. It is proved by induction over the rules, and then the bound on the throws gives one on the sum.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

from semiparse.deduction.analysis.flat import FlatAtom, FlatRule, FlatSpec
from semiparse.deduction.analysis.zones import Zone, greatest_sum
from semiparse.deduction.language.spec import Term

_STEEPEST, _DEEPEST, _MOST_VISITS = 2**20, 16, 2000  # a search that gives up leaves the spec to the join kernel


class _Measure(NamedTuple):
    """A weighted sum of two arguments of a relation."""

    relation: str
    columns: tuple[int, ...]
    weights: tuple[int, int]

    def of(self, atom: FlatAtom) -> Term:
        term = Term()
        for column, weight in zip(self.columns, self.weights):
            term = term.plus(atom.args[column].term, weight)
        return term


class Slopes:
    """The zones, of which some are unbounded, are those of the relations, of their facts alone, and of the rules."""

    def __init__(
        self, flat: FlatSpec, relations: Mapping[str, Zone], facts: Mapping[str, Zone], rules: Mapping[FlatRule, Zone]
    ):
        self.flat, self.relations, self.facts, self.rules = flat, relations, facts, rules
        self.visits = 0
        self._ways = cache(self._find_ways)  # the search comes back to each rule and measure very often

    def limit(self, relation: str, column: int, sign: int) -> float:
        """An upper bound on an argument times `sign`; infinity if none is found."""
        others = [other for other in range(self.flat.spec.arities[relation]) if other != column]
        limits = (self._limit_along(relation, (column, other), sign, way) for other in others for way in (1, -1))
        return min(limits, default=math.inf)

    def _limit_along(self, relation: str, columns: tuple[int, int], sign: int, way: int) -> float:
        """Bound an argument by how much it can grow for each step of another argument, and return the tightest bound.

        The other argument rises, or falls if `way` is -1.
        """
        zone, other = self.relations[relation], 1 + columns[1]
        farthest = zone[other][0] if way > 0 else zone[0][other]
        if farthest == math.inf:
            return math.inf

        @cache
        def limit(slope: int) -> float:
            return self._most(_Measure(relation, columns, (sign, -way * slope)), {}, 0) + slope * farthest

        if limit(1) < math.inf or limit(_STEEPEST) == math.inf:
            return limit(1)
        return limit(bisect_left(range(_STEEPEST), True, lo=1, key=lambda slope: limit(slope) < math.inf))

    def _most(self, measure: _Measure, open_gains: Mapping[_Measure, float], gain: float) -> float:
        """An upper bound on a measure, by following the rules downwards.

        `gain` is the most that the rules on the way here have added, and `open_gains` what it was at each measure on
        that way. A way that comes back to a measure without a gain cannot raise it.
        """
        if measure in open_gains:
            return -math.inf if gain <= open_gains[measure] else math.inf
        self.visits += 1
        if len(open_gains) == _DEEPEST or self.visits > _MOST_VISITS:
            return math.inf
        most, open_gains = -math.inf, {**open_gains, measure: gain}
        if zone := self.facts.get(measure.relation):
            most = greatest_sum({1 + column: weight for column, weight in zip(measure.columns, measure.weights)}, zone)
        for rule in self.rules:
            if rule.head.relation == measure.relation and most < math.inf:
                bound, steps = self._ways(rule, measure)
                for below, step in steps:
                    if bound == math.inf:
                        bound = step + self._most(below, open_gains, gain + step)
                most = max(most, bound)
        return most

    def _find_ways(self, rule: FlatRule, measure: _Measure) -> tuple[float, list[tuple[_Measure, float]]]:
        """Return the bound that a rule alone puts on a measure of its head.

        If it puts none, return also each measure of an antecedent that the head exceeds by at most some step.
        """
        head = measure.of(rule.head)
        bound = self._greatest_in(rule, head)
        measures = self._measures_below(rule, measure) if bound == math.inf else ()
        steps = [(below, self._greatest_in(rule, head.plus(below.of(atom), -1))) for atom, below in measures]
        return bound, [(below, step) for below, step in steps if step < math.inf]

    def _measures_below(self, rule: FlatRule, measure: _Measure) -> Iterator[tuple[FlatAtom, _Measure]]:
        """The same measure on each pair of arguments, of the right sorts, of each derived antecedent."""

        def sorts(relation: str, columns: Sequence[int]) -> list[object]:
            return [self.flat.sort((relation, column)) for column in columns]

        for atom in rule.antecedents:
            for columns in permutations(range(len(atom.args)), 2) if atom.relation in self.flat.spec.derived else ():
                if sorts(atom.relation, columns) == sorts(measure.relation, measure.columns):
                    yield atom, _Measure(atom.relation, columns, measure.weights)

    def _greatest_in(self, rule: FlatRule, term: Term) -> float:
        """An upper bound on a term over a rule's instances, once its equations have cancelled what they can."""
        for equation in (condition.term for condition in rule.conditions if condition.comparison == "=="):
            multiples = {0, *(sign * weight for _, weight in term.variables for sign in (1, -1))}
            term = min(
                (term.plus(equation, times) for times in sorted(multiples, key=abs)), key=lambda t: len(t.variables)
            )
        weights = {rule.places[name]: weight for name, weight in term.variables}
        return term.constant + greatest_sum(weights, self.rules[rule])
