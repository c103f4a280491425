"""Find a *clock*: a sum of positions, such as the width K - I, by which the items of a recursion can be ordered.

All items of one relation at one *tick* of the clock are independent of each other, and so can be computed at once. CKY
has n ticks, where the loops of `order.py` take n^2 / 2 steps in turn (Karp, Miller and Winograd 1967; Lamport 1974).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from graphlib import CycleError, TopologicalSorter
from itertools import permutations, product
from typing import NamedTuple

from semiparse.deduction.analysis.flat import FlatAtom, FlatRule
from semiparse.deduction.analysis.order import Dependency
from semiparse.deduction.analysis.positions import Roles
from semiparse.deduction.analysis.suitability import Unsuitable, require
from semiparse.deduction.analysis.zones import Zone, greatest_sum
from semiparse.deduction.language.spec import Term

ANY_SIZE = 2**39
"""The length that is assumed of each axis, so that what is found holds for inputs of every size."""
LARGEST_INDEX = 2**31
"""No constant or real axis may be larger. It is so far below `ANY_SIZE` that no bound can be taken for the other."""
_MOST_TRIALS, _MOST_MATCHED = 50_000, 5

Coefficients = tuple[int, ...]
"""One of -1, 0 and 1 for each argument of a relation."""


class Clock(NamedTuple):
    """Gives the tick at which each item of one relation is computed."""

    coefficients: Coefficients
    offset: int = 0

    def of(self, atom: FlatAtom) -> Term:
        """Return the tick of an atom, in the variables of its rule."""
        tick = Term((), self.offset)
        for arg, coefficient in zip(atom.args, self.coefficients):
            tick = tick.plus(arg.term, coefficient)
        return tick


def depends_on_size(bound: float) -> bool:
    """Return whether a bound that was found for axes of `ANY_SIZE` comes from their length."""
    return abs(bound) > 16 * LARGEST_INDEX


def greatest(term: Term, rule: FlatRule, zone: Zone) -> int:
    """Return the greatest value of a term over a rule's zone, by the best way to pair its variables into
    differences."""
    weights = {rule.places[name]: weight for name, weight in term.variables}
    balanced = {**weights, 0: -sum(weights.values())}
    ups, downs = ([place for place, weight in balanced.items() for _ in range(sign * weight)] for sign in (1, -1))
    if len(ups) > _MOST_MATCHED:
        return term.constant + int(greatest_sum(weights, zone))
    return term.constant + int(min(sum(zone[x][y] for x, y in zip(ups, order)) for order in set(permutations(downs))))


def clocks_of(
    dependencies: Sequence[Dependency], labels: Roles, known: Mapping[str, Clock], rules: Mapping[FlatRule, Zone]
) -> dict[str, Clock]:
    """Return a clock for each relation of one recursion, in the order in which they are computed within a tick.

    `rules` has all rules of these relations. Those in `known` keep their coefficients. Raises `Unsuitable` if there are
    no such clocks.
    """
    found = _clocks(dependencies, labels, known, {}) or _clocks(dependencies, labels, known, rules)
    if found:
        return found
    raise Unsuitable("an item may depend on itself, or no sum of its positions rises", dependencies[0].rule.rule)


def _clocks(
    dependencies: Sequence[Dependency], labels: Roles, known: Mapping[str, Clock], rules: Mapping[FlatRule, Zone]
) -> dict[str, Clock] | None:
    """Search for clocks. With `rules`, it also uses that no item comes before the first tick of its relation."""
    arities = {dependency.rule.head.relation: len(dependency.rule.head.args) for dependency in dependencies}
    relations, trials = sorted(arities, key=lambda name: name not in known), iter(range(_MOST_TRIALS, -1, -1))

    @cache
    def least_delay(number: int, of_head: Coefficients, of_atom: Coefficients) -> int:
        rule, atom, zone = dependencies[number]
        return -greatest(Clock(of_atom).of(atom).plus(Clock(of_head).of(rule.head), -1), rule, zone)

    def delay(number: int, chosen: dict[str, Coefficients], firsts: Mapping[str, int]) -> int:
        rule, atom, zone = dependencies[number]
        by_zone = least_delay(number, chosen[rule.head.relation], chosen[atom.relation])
        if not firsts:
            return by_zone
        others = list(rule.antecedents)
        others.remove(atom)
        ticks = Clock(chosen[rule.head.relation]).of(rule.head).plus(Clock(chosen[atom.relation]).of(atom), -1)
        return max(by_zone, _least_beside(ticks, others, rule, zone, chosen, firsts))

    def search(chosen: dict[str, Coefficients]) -> dict[str, Clock] | None:
        require(next(trials), "no order of its items was found in time", dependencies[0].rule.rule)
        firsts = _first_ticks(rules, chosen)
        delays = [
            (rule.head.relation, atom.relation, delay(n, chosen, firsts))
            for n, (rule, atom, _) in enumerate(dependencies)
            if rule.head.relation in chosen and atom.relation in chosen
        ]
        clocks = _with_offsets(chosen, delays)
        if clocks is None or len(chosen) == len(relations):
            return clocks
        name = relations[len(chosen)]
        choices = [known[name].coefficients] if name in known else _choices(arities[name], labels.columns(name)[0])
        return next(filter(None, (search({**chosen, name: choice}) for choice in choices)), None)

    return search({})


def _least_beside(
    term: Term,
    atoms: Sequence[FlatAtom],
    rule: FlatRule,
    zone: Zone,
    chosen: Mapping[str, Coefficients],
    firsts: Mapping[str, int],
) -> int:
    """Return a lower bound on a term: the first ticks of some atoms, plus the least by which it exceeds their ticks."""
    timed = [atom for atom in atoms if atom.relation in firsts]
    shortfall = Term().plus(term, -1)
    for atom in timed:
        shortfall = shortfall.plus(Clock(chosen[atom.relation]).of(atom))
    return sum(firsts[atom.relation] for atom in timed) - greatest(shortfall, rule, zone)


def _first_ticks(rules: Mapping[FlatRule, Zone], chosen: Mapping[str, Coefficients]) -> dict[str, int]:
    """Return, for some relations, a tick before which they have no item. It is proved by induction over the rules.

    A zone is convex. If a pair of spans may be empty on either tape, its zone includes the pairs that are empty on
    both, and a rule that joins two pairs seems to read its own tick. But each pair covers a word, and so does a sum.
    """
    own = {rule: zone for rule, zone in rules.items() if rule.head.relation in chosen}
    firsts = {rule.head.relation: LARGEST_INDEX for rule in own}
    for _ in range(2 + len(firsts)):
        before = dict(firsts)
        for rule, zone in own.items():
            tick = Clock(chosen[rule.head.relation]).of(rule.head)
            least = max(_least_beside(tick, atoms, rule, zone, chosen, firsts) for atoms in ((), rule.antecedents))
            firsts[rule.head.relation] = min(firsts[rule.head.relation], least)
        if firsts == before:
            return firsts
    return {}


def _choices(arity: int, positions: Sequence[int]) -> Iterator[Coefficients]:
    """Yield all coefficients, those that use few positions first."""
    for values in sorted(product((1, -1, 0), repeat=len(positions)), key=lambda values: sum(map(abs, values))):
        by_column = dict(zip(positions, values))
        yield tuple(by_column.get(column, 0) for column in range(arity))


def _with_offsets(
    chosen: Mapping[str, Coefficients], delays: Sequence[tuple[str, str, int]]
) -> dict[str, Clock] | None:
    """Put each relation off until no item is read before its tick. Return None if one would still wait for itself.

    Each of `delays` has a head, a relation that it reads, and how many ticks at least lie between their items.
    """
    if any(delay < 0 and depends_on_size(delay) for _, _, delay in delays):
        return None
    offsets = dict.fromkeys(chosen, 0)
    for _ in chosen:
        for head, read, delay in delays:
            offsets[head] = max(offsets[head], offsets[read] - delay)
    within_a_tick: dict[str, list[str]] = {name: [] for name in chosen}
    for head, read, delay in delays:
        if (slack := offsets[head] - offsets[read] + delay) < 0:
            return None
        if slack == 0:
            within_a_tick[head].append(read)
    try:
        return {name: Clock(chosen[name], offsets[name]) for name in TopologicalSorter(within_a_tick).static_order()}
    except CycleError:
        return None
