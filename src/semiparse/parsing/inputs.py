"""The input on one tape, as facts. A sentence, a lattice and an infix are all automata whose start is state 0."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..deduction.chart import Table
from ..deduction.hypergraph import components
from ..errors import InputError
from ..grammars.lattice import Arc, Lattice
from ..limits import Limits
from ..semirings.base import Algebra, array_of, from_log
from ..semirings.working import from_logs
from ..transforms.equations import Equations
from .vocabulary import Vocabulary


def as_words(text: Any) -> list[str]:
    if isinstance(text, str):
        return text.split()
    words: list[Any] = list(text) if isinstance(text, Iterable) else [None]
    if not all(isinstance(word, str) for word in words):
        raise InputError(f"a sentence is a string or a sequence of strings, not {text!r:.80}")
    return words


def ones(semiring: Algebra, count: int) -> np.ndarray:
    return np.repeat(array_of(semiring, [semiring.one]), count)


class Input:
    """`arcs` has a row (code, from, to) for each word fact. `ordered` says that every arc goes to a higher state."""

    def __init__(self, arcs: Sequence[tuple[int, int, int]], finals: Sequence[int], end: int, ordered: bool = True):
        self.arcs = np.array(arcs, np.int64).reshape(len(arcs), 3)
        self.finals = np.array(finals, np.int64).reshape(len(finals), 1)
        self.end, self.ordered = end, ordered

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> tuple[Table, Table, int]:
        """The words, the final states, and the power of two by which every path is too light."""
        words, finals = ones(semiring, len(self.arcs)), ones(semiring, len(self.finals))
        return Table(self.arcs, words), Table(self.finals, finals), 0


class Sentence(Input):
    def __init__(self, words: Sequence[str], vocabulary: Vocabulary, cut: bool):
        last = len(words) - 1 if cut else -1
        arcs = [(code + (n == last), n, n + 1) for n, word in enumerate(words) for code in vocabulary.codes(word)]
        super().__init__(arcs, [len(words)], len(words))
        self.logs: np.ndarray | None = None
        """A score for each arc, as a neural network may give."""

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> tuple[Table, Table, int]:
        finals = Table(self.finals, ones(semiring, 1))
        values = ones(semiring, len(self.arcs)) if self.logs is None else from_logs(semiring, self.logs)
        if scales is None:
            return Table(self.arcs, values), finals, 0
        powers = np.zeros(self.end, np.int64)
        powers[self.arcs[:, 1]] = scales[self.arcs[:, 0]]
        return Table(self.arcs, np.ldexp(values, powers[self.arcs[:, 1]])), finals, -int(powers.sum())


def infix(words: Sequence[str], vocabulary: Vocabulary) -> Input:
    """The deterministic automaton of the strings that hold `words`, so that each counts once however often it does.

    A state is the set of prefixes of `words` that the text so far ends in, as bits.
    """
    places: dict[int, int] = defaultdict(int)
    for place, word in enumerate(words):
        for code in vocabulary.codes(word):
            places[code] |= 2 << place
    found, numbers, arcs = 1 << len(words), {1: 0}, []
    states = [1]
    for state in states:
        for code in range(0, vocabulary.begin, 2):
            after = state << 1 & places.get(code, 0) | 1
            after = found if (state | after) & found else after
            if after not in numbers:
                numbers[after] = len(states)
                states.append(after)
            arcs.append((code, numbers[state], numbers[after]))
    return Input(arcs, [numbers[found]] if found in numbers else [], len(states) - 1, ordered=False)


class Paths(Input):
    """A lattice without its empty arcs. What they weighed is kept as equations, so it is right in every semiring."""

    def __init__(self, lattice: Lattice, vocabulary: Vocabulary, mode: str, limits: Limits):
        self.given, first, last = _trimmed(lattice, backwards=mode == "suffix")
        self.logs = np.array([arc.log_weight for arc in self.given])
        empty, solid = defaultdict[Hashable, list[int]](list), defaultdict[Hashable, list[int]](list)
        for number, arc in enumerate(self.given):
            (empty if arc.word is None else solid)[arc.source].append(number)
        states = list(dict.fromkeys([first, *(arc.target for arc in self.given if arc.word is not None)]))
        limits.check("max_length", len(states) - 1, "the number of states in the lattice")

        unknowns: dict[Any, int] = {}
        rows: list[tuple[int, int, tuple[int, ...]]] = []

        def add(head: Hashable, arc: int, *factors: Hashable) -> None:
            number, *others = [unknowns.setdefault(key, len(unknowns)) for key in (head, *factors)]
            rows.append((number, arc, tuple(others)))

        reach = {state: _closure(state, empty, self.given) for state in states}
        for state in states:
            add(("gap", state, state), -1)
            for via in reach[state]:
                for number in empty[via]:
                    add(("gap", state, self.given[number].target), number, ("gap", state, via))
                for number in solid[via]:
                    _, target, word, _ = self.given[number]
                    for code in vocabulary.codes(word or ""):
                        add(("arc", code, state, target), number, ("gap", state, via))
                        if mode != "exact" and last in reach[target]:  # the last word of a prefix goes to a new state
                            add(("arc", code + 1, state, last), number, ("gap", state, via), ("gap", target, last))
        if mode == "exact":
            finals = {state: ("gap", state, last) for state in states if last in reach[state]}
        else:
            add("one", -1)
            states.append(last)
            finals = {last: "one", **({first: ("gap", first, last)} if last in reach[first] else {})}  # type: ignore[dict-item]
        self.equations = Equations(len(self.given), len(unknowns), *zip(*rows))
        self._number(
            states,
            {key[1:]: n for key, n in unknowns.items() if key[0] == "arc"},
            {s: unknowns[key] for s, key in finals.items()},
        )

    def _number(self, states: list[Hashable], arcs: dict[Any, int], finals: dict[Any, int]) -> None:
        index = {state: n for n, state in enumerate(states)}
        ends = np.array([(index[source], index[target]) for _, source, target in arcs], np.int64).reshape(-1, 2)
        labels = components(len(states), ends[:, 1], ends[:, 0])
        ordered = not np.any(labels[ends[:, 0]] == labels[ends[:, 1]]) and 0 not in ends[:, 1]
        order = [0, *(n for n in np.argsort(labels).tolist() if n)]
        self.position = {states[n]: position for position, n in enumerate(order)}
        rows = [(code, self.position[source], self.position[target]) for code, source, target in arcs]
        super().__init__(rows, [self.position[state] for state in finals], len(states) - 1, ordered)
        self.arc_nodes = np.array(list(arcs.values()), np.int64) + self.equations.first
        self.final_nodes = np.array(list(finals.values()), np.int64) + self.equations.first
        self._solved: dict[Algebra, np.ndarray] = {}

    def solved(self, semiring: Algebra) -> np.ndarray:
        if semiring not in self._solved:
            weights = array_of(semiring, (from_log(semiring, log) for log in self.logs.tolist()))
            self._solved[semiring] = self.equations.solve(weights, semiring)
        return self._solved[semiring]

    def facts(self, semiring: Algebra, scales: np.ndarray | None) -> tuple[Table, Table, int]:
        values = self.solved(semiring)
        return Table(self.arcs, values[self.arc_nodes]), Table(self.finals, values[self.final_nodes]), 0


def _trimmed(lattice: Lattice, backwards: bool) -> tuple[list[Arc], Hashable, Hashable]:
    """The arcs that lie on a path, between a new first state and a new last one."""
    first, last = object(), object()
    arcs = [Arc(first, lattice.start, None), *lattice.arcs, *(Arc(s, last, None, w) for s, w in lattice.finals.items())]
    arcs = [arc for arc in arcs if arc.log_weight > -math.inf]
    for _ in range(2 + backwards):  # from each end in turn
        leaving = defaultdict(list)
        for number, arc in enumerate(arcs):
            leaving[arc.source].append(number)
        reached = _closure(first, leaving, arcs)
        arcs = [Arc(arc.target, arc.source, *arc[2:]) for arc in arcs if arc.source in reached]
        first, last = last, first
    return arcs, first, last


def _closure(state: Hashable, leaving: dict[Hashable, list[int]], arcs: list[Arc]) -> dict[Hashable, None]:
    reached, agenda = {state: None}, [state]
    for source in agenda:
        for number in leaving.get(source, ()):
            if arcs[number].target not in reached:
                reached[arcs[number].target] = None
                agenda.append(arcs[number].target)
    return reached


def spans_up_to(width: int, length: int) -> np.ndarray:
    """The facts of the gate that `max_span` puts on nonterminals."""
    spans = [(0, i, i + w) for i, w in product(range(length), range(1, min(width, length) + 1)) if i + w <= length]
    return np.array(spans, np.int64).reshape(len(spans), 3)
