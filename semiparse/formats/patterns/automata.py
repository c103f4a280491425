"""Deterministic automata over characters. They match each text in one way, and can be intersected and subtracted."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from semiparse.formats.patterns.characters import Characters, Range
from semiparse.formats.patterns.expressions import Automaton, Chain, Either, Expression, Repeat
from semiparse.limits import Limits


def automaton(expression: Expression, limits: Limits, shortest: bool = False) -> Automaton:
    """The automaton of an expression that names no rule. With `shortest`, a match ends as soon as it can."""
    return combined([expression], all, limits, shortest)


def combined(
    expressions: Sequence[Expression], accept: Callable[[list[bool]], bool], limits: Limits, shortest: bool = False
) -> Automaton:
    """The texts that `accept` takes, given which of the expressions match them. It must need one to match."""
    graph = _Graph(limits)
    ends = [graph.add(expression, 0) for expression in expressions]
    states = [graph.closure([0])]
    numbers, arcs, finals = {states[0]: 0}, list[dict[int, list[Range]]](), set()
    for number, state in enumerate(states):
        arcs.append(defaultdict(list))
        if accept([end in state for end in ends]):
            finals.add(number)
            if shortest:
                continue
        for targets, ranges in graph.moves(state).items():
            if (after := graph.closure(targets)) not in numbers:
                numbers[after] = len(states)
                states.append(after)
                limits.check("max_repeat", len(states), "the number of states for one pattern")
            arcs[-1][numbers[after]] += ranges
    return _minimal(arcs, finals)


def intersection(wanted: Sequence[Expression], unwanted: Sequence[Expression], limits: Limits) -> Automaton:
    """The texts that all of `wanted` match, and none of `unwanted`."""
    count = len(wanted)
    return combined([*wanted, *unwanted], lambda found: all(found[:count]) and not any(found[count:]), limits)


class _Graph:
    """Thompson's construction. No arc leads back to the state at which an expression starts."""

    def __init__(self, limits: Limits):
        self.limits = limits
        self.empty: list[list[int]] = [[]]
        self.arcs: dict[int, list[tuple[Characters, int]]] = defaultdict(list)

    def _state(self, *before: int) -> int:
        self.limits.check("max_repeat", len(self.empty) / 10, "the number of states for one pattern")
        for state in before:
            self.empty[state].append(len(self.empty))
        self.empty.append([])
        return len(self.empty) - 1

    def add(self, expression: Expression, start: int) -> int:
        """Add the paths of an expression, and return the state in which they end."""
        match expression:
            case Characters():
                self.arcs[start].append((expression, end := self._state()))
                return end
            case Chain(parts):
                for part in parts:
                    start = self.add(part, start)
                return self._state(start)
            case Either(parts):
                return self._state(*[self.add(part, start) for part in parts])
            case Repeat(part, least, most):
                self.limits.check("max_repeat", most or least, "a count of repetitions")
                ends = [start]
                for _ in range(least if most is None else most):
                    ends.append(self.add(part, ends[-1]))
                if most is None:
                    ends.append(loop := self._state(ends[-1]))
                    self.empty[self.add(part, loop)].append(loop)
                return self._state(*ends[least:])
            case Automaton(arcs, finals):
                states = [self._state(*[start] * (n == 0)) for n in range(len(arcs))]
                for state, leaving in zip(states, arcs):
                    self.arcs[state] += [(characters, states[after]) for characters, after in leaving]
                return self._state(*(states[final] for final in finals))
        raise TypeError(f"{expression!r} is not regular")

    def closure(self, states: Iterable[int]) -> frozenset[int]:
        """The states, and all that empty arcs lead to."""
        agenda = list(states)
        reached = set(agenda)
        for state in agenda:
            agenda += (fresh := [after for after in self.empty[state] if after not in reached])
            reached.update(fresh)
        return frozenset(reached)

    def moves(self, states: Iterable[int]) -> dict[frozenset[int], list[Range]]:
        """For each set of next states, the characters that lead to just those."""
        arcs = [(*span, after) for s in states for chars, after in self.arcs.get(s, ()) for span in chars.ranges]
        cuts = sorted({cut for low, high, _ in arcs for cut in (low, high + 1)})
        targets: list[list[int]] = [[] for _ in cuts]
        for low, high, after in arcs:
            for piece in range(bisect_left(cuts, low), bisect_left(cuts, high + 1)):
                targets[piece].append(after)
        moves = defaultdict(list)
        for piece, found in enumerate(targets):
            if found:
                moves[frozenset(found)].append((cuts[piece], cuts[piece + 1] - 1))
        return moves


_MOST_ROUNDS = 50  # of merging, which only saves room


def _minimal(arcs: Sequence[dict[int, list[Range]]], finals: set[int]) -> Automaton:
    """Without the states that lead to no final one; and with equivalent states merged, if they are soon found."""
    sources = defaultdict(list)
    for state, leaving in enumerate(arcs):
        for after in leaving:
            sources[after].append(state)
    live, agenda = set(finals), list(finals)
    for state in agenda:
        agenda += (fresh := set(sources[state]) - live)
        live |= fresh

    def row(state: int, blocks: dict[int, int]) -> tuple[tuple[Characters, int], ...]:
        merged: dict[int, list[Range]] = defaultdict(list)
        for after, ranges in arcs[state].items():
            if after in live:
                merged[blocks[after]] += ranges
        return tuple((Characters.of(merged[block]), block) for block in sorted(merged))

    states = sorted(live | {0})
    blocks = dict.fromkeys(states, 0)
    for _ in range(min(_MOST_ROUNDS, 20_000 // len(states))):  # Moore's algorithm
        numbers: dict[object, int] = {}
        before, blocks = blocks, {s: numbers.setdefault((s in finals, row(s, blocks)), len(numbers)) for s in states}
        if blocks == before:
            break
    else:
        blocks = {state: number for number, state in enumerate(states)}
    members = {block: state for state, block in blocks.items()}
    return Automaton(
        tuple(row(state, blocks) for state in members.values()), frozenset(map(blocks.__getitem__, finals))
    )
