"""The automaton of the lexemes as tables for a kernel, filled in as they are needed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from semiparse.decoding.automaton import LexemeAutomaton
from semiparse.decoding.walk_template import UNKNOWN
from semiparse.limits import Limits

Arc = tuple[int, float]
"""A state of the lexer, and the log weight of going there."""

_FIRST_ROOM, _BYTES_A_STATE = 256, 4000


class Lexer:
    """Without weights, a state is a set of the automaton's, so a byte leads to one at most. With them, it is just one.

    An *arc list* is known by the index of its first arc, and ends before the next arc to state 0. List 0 is empty.
    """

    def __init__(self, automaton: LexemeAutomaton, limits: Limits):
        self.automaton, self.limits = automaton, limits
        self.members: list[frozenset[int]] = [frozenset()]
        self.finished: list[tuple[int, ...]] = [()]
        """The lexemes that are complete in each state."""
        self.follow = [0]
        """The bytes that may come after those."""
        self.rows: dict[int, list[int]] = {}
        """For a state and each byte, the arc list; and 1 more if the byte is in `follow`, as their indices are even."""
        self.arcs: dict[int, list[Arc]] = {0: []}
        self._numbers, self._lists, self._used = dict[frozenset[int], int](), {tuple[Arc, ...](): 0}, 2
        self._kinds: dict[tuple[int, ...], int] = {}
        self._masses: dict[int, dict[int, float]] = {}
        self.table, self.kinds = np.full((_FIRST_ROOM, 256), UNKNOWN, np.int32), np.zeros(_FIRST_ROOM, np.int32)
        """`rows` as an array; and for each state, a number for its `finished`."""
        self.arc_states, self.arc_logs = np.zeros(_FIRST_ROOM, np.int32), np.zeros(_FIRST_ROOM)

    def _state(self, members: frozenset[int]) -> int:
        if members not in self._numbers:
            automaton, number = self.automaton, len(self.members)
            if number == len(self.table):
                self.limits.check_chart(2 * number * _BYTES_A_STATE)
                self.kinds = np.resize(self.kinds, 2 * number)
                self.table = np.concatenate([self.table, np.full_like(self.table, UNKNOWN)])
            finished = tuple(sorted(automaton.stacks[state].lexeme for state in members if automaton.is_final(state)))
            self.kinds[number] = self._kinds.setdefault(finished, len(self._kinds))
            self.finished[number:] = [finished]
            self.follow[number:] = [reduce(int.__or__, (automaton.division.follow[n] for n in finished), 0)]
            self.members.append(members)
            self._numbers[members] = number
        return self._numbers[members]

    def arc_list(self, targets: Iterable[tuple[int, float]]) -> int:
        """The list that leads to some states of the automaton, with these weights."""
        if self.automaton.weighted:
            arcs = tuple((self._state(frozenset([state])), log) for state, log in targets)
        else:
            members = frozenset([state for state, _ in targets])
            arcs = ((self._state(members), 0.0),) if members else ()
        if arcs not in self._lists:
            first, self._used = self._used, self._used + len(arcs) + 2 - len(arcs) % 2
            if self._used > len(self.arc_states):
                self.arc_logs = np.append(self.arc_logs, np.zeros(self._used))
                self.arc_states = np.append(self.arc_states, np.zeros(self._used, np.int32))
            for place, (state, log) in enumerate(arcs, first):
                self.arc_states[place], self.arc_logs[place] = state, log
            self.arcs[first], self._lists[arcs] = list(arcs), first
        return self._lists[arcs]

    def row(self, state: int) -> list[int]:
        """The entry of `rows` for a state."""
        if state not in self.rows:
            by_bytes: dict[int, list[tuple[int, float]]] = {}
            for member in self.members[state]:
                for characters, target, log in self.automaton.moves(member):
                    by_bytes.setdefault(characters, []).append((target, log))
            blocks: list[tuple[int, list[tuple[int, float]]]] = [(2**256 - 1, [])]
            for characters, targets in by_bytes.items():
                cut = [(block, found) for block, found in blocks if block & characters]
                blocks = [(block & ~characters, found) for block, found in blocks if block & ~characters]
                blocks += [(block & characters, found + targets) for block, found in cut]
            lists = np.array([*(self.arc_list(found) for _, found in blocks), 1], np.int32)
            sets = b"".join(block.to_bytes(33, "little") for block in [*(b for b, _ in blocks), self.follow[state]])
            bits = np.unpackbits(np.frombuffer(sets, np.uint8).reshape(-1, 33), axis=1, count=256, bitorder="little")
            self.table[state] = row = lists @ bits
            self.rows[state] = row.tolist()
        return self.rows[state]

    def masses(self, state: int) -> dict[int, float]:
        """For each lexeme, the weight of the ways to finish it from a state, as a share of its whole mass."""
        if state not in self._masses:
            automaton, found = self.automaton, dict[int, float]()
            for *_, lexeme, mass in map(automaton.stacks.__getitem__, self.members[state]):
                found[lexeme] = automaton.semiring.plus(found.get(lexeme, -math.inf), mass - automaton.masses[lexeme])
            self._masses[state] = found
        return self._masses[state]
