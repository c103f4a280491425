"""A lexer and a chart together, byte by byte."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from semiparse.decoding.automaton import LexemeAutomaton
from semiparse.decoding.columns import FIRST_COLUMN, Columns
from semiparse.decoding.division import END_OF_TEXT, Division
from semiparse.decoding.lexer import Lexer
from semiparse.errors import DivergenceError
from semiparse.limits import Limits
from semiparse.semirings import Log
from semiparse.semirings.working import MaxLog

Thread = tuple[int, int, float]
"""A state of the lexer, the column at which its lexemes began, and a log weight."""
Threads = tuple[Thread, ...]
"""All readings of a text so far. There are none if no sentence begins with it."""


class Recognizer:
    """With `byte_costs`, a value is minus the cost of the cheapest way to finish. Without, it is ln of a prefix weight.

    In the first case, what has been read costs nothing. So a thread has no weight, and its text leaves no trace in a
    column. Whether there is a thread never depends on a value.
    """

    def __init__(self, division: Division, limits: Limits, byte_costs: list[int] | None = None):
        self.weighted, self.byte_costs = byte_costs is None, byte_costs or []
        self.semiring = Log if self.weighted else MaxLog
        logs = division.logs if self.weighted else np.zeros(division.one + 1)
        for byte, fact in () if self.weighted else (arc for arcs in division.bytes.values() for arc in arcs):
            logs[fact] = -self.byte_costs[byte]
        self.automaton = LexemeAutomaton(division, logs, self.semiring, self.weighted)
        self.lexer, masses = Lexer(self.automaton, limits), [self.automaton.masses[n] for n in division.lexemes]
        of_rest = np.array([*(logs[branch.fact] for branch in division.outer), *masses])
        self.chart = Columns(division, of_rest, self.semiring, limits)
        if self.chart.mass == math.inf:
            raise DivergenceError(
                "the weights of all texts sum to infinity, so there are masks but no prefix weights; "
                "use semiparse.normalize or semiparse.training.train first"
            )
        self._starts: dict[frozenset[int], int] = {}
        self.start: Threads = tuple((s, FIRST_COLUMN, log) for s, log in self.lexer.arcs[self.starts(FIRST_COLUMN)])

    def starts(self, column: int) -> int:
        """The lexer's arcs to the starts of the lexemes that a column wants."""
        wanted = frozenset(self.chart.columns[column].wanted)
        if wanted not in self._starts:
            self._starts[wanted] = self.lexer.arc_list((self.automaton.start(n), 0.0) for n in sorted(wanted))
        return self._starts[wanted]

    def column_after(self, threads: Iterable[Thread]) -> int:
        """The column in which the complete lexemes of some threads end. Its weights are relative to the first's."""
        arcs, scale = [], None
        for state, column, log in threads:
            scale = log if scale is None else scale
            arcs += [(n, column, log - scale - self.automaton.masses[n]) for n in self.lexer.finished[state]]
        return self.chart.after(tuple(sorted(arcs if self.weighted else set(arcs))))

    def read(self, threads: Threads, text: bytes) -> Threads:
        """The threads after some more bytes. `walk_template.py` does the same for all tokens at once."""
        lexer, arcs, plus = self.lexer, self.lexer.arcs, self.semiring.plus
        for byte in text:
            if len(threads) == 1 and not self.weighted and not (entry := lexer.row(threads[0][0])[byte]) & 1:
                threads = ((arcs[entry][0][0], threads[0][1], 0.0),) if entry else ()  # the usual case, made quick
                continue
            steps = [(lexer.row(thread[0])[byte], thread) for thread in threads]
            if ending := [thread for entry, thread in steps if entry & 1]:
                column = self.column_after(ending)
                steps += [(lexer.row(s)[byte], (s, column, ending[0][2])) for s, _ in arcs[self.starts(column)]]
            found: dict[tuple[int, int], float] = {}
            for entry, (_, column, log) in steps:
                for state, more in arcs[entry & ~1]:
                    found[state, column] = (
                        plus(found[state, column], log + more) if (state, column) in found else log + more
                    )
            threads = tuple([(state, column, log) for (state, column), log in found.items()])
        return threads

    def completions(self, state: int, column: int) -> float:
        """The value of all sentences that go on from a thread, if that weighs 1."""
        wanted = self.chart.columns[column].wanted
        return float(reduce(self.semiring.plus, [log + wanted[n] for n, log in self.lexer.masses(state).items()]))

    def value(self, threads: Threads) -> float:
        """The value of all sentences that begin with the text."""
        if threads is self.start:
            return self.chart.mass
        return float(reduce(self.semiring.plus, (log + self.completions(s, c) for s, c, log in threads), -math.inf))

    def as_sentence(self, threads: Threads) -> float:
        """The value of the text itself."""
        if threads is self.start:
            return self.chart.columns[FIRST_COLUMN].end
        ending = [thread for thread in threads if self.lexer.follow[thread[0]] >> END_OF_TEXT]
        return ending[0][2] + self.chart.columns[self.column_after(ending)].end if ending else -math.inf

    def cheapest_completion(self, state: int, column: int) -> bytes:
        """A text of least cost that finishes a sentence from a thread."""
        automaton, text = self.automaton, bytearray()
        stacks, members = automaton.stacks, list(self.lexer.members[state])
        while True:
            wanted = self.chart.columns[column].wanted
            at = max(
                members, key=lambda n: stacks[n].mass - automaton.masses[stacks[n].lexeme] + wanted[stacks[n].lexeme]
            )
            while not automaton.is_final(at):
                ways = ((self._cheapest_byte(characters), after) for characters, after, _ in automaton.moves(at))
                byte, at = max(ways, key=lambda way: stacks[way[1]].mass - self.byte_costs[way[0]])
                text.append(byte)
            column = self.chart.after(((stacks[at].lexeme, column, -automaton.masses[stacks[at].lexeme]),))
            if self.chart.columns[column].end > -math.inf:
                return bytes(text)
            members = [automaton.start(lexeme) for lexeme in self.chart.columns[column].wanted]

    def _cheapest_byte(self, characters: int) -> int:
        first = (characters & -characters).bit_length() - 1
        if self.byte_costs[first] == 1:
            return first
        return min((byte for byte in range(256) if characters >> byte & 1), key=self.byte_costs.__getitem__)
