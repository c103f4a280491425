"""The states that one search has met, and the steps between them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from semiparse.grammars.clauses import Word
from semiparse.grammars.features.clauses import NO_VALUES, SAME_TWICE, FeatureClause, Move, Store, moves_of
from semiparse.grammars.features.structures import Clash
from semiparse.grammars.spellings import spellings

NewFacts = dict[str | tuple[tuple[int, ...], ...], list[tuple[int, ...]]]
"""Facts by their relation; those of waiting states by the layout of their next move."""
FINISHED = -1


class State(NamedTuple):
    """A clause that has made so many `moves`; or, if that is FINISHED, a symbol."""

    owner: int
    moves: int
    structure: int
    clashes: int


class ClauseIndex:
    """Clauses by their first parts. It does not depend on the input, and remembers what each finished state opens."""

    def __init__(self, clauses: Sequence[FeatureClause], start: Hashable, store: Store):
        self.clauses, self.store, self.symbols = clauses, store, {start: 0}
        self.moves: list[list[Move]] = [moves_of(clause.components) for clause in clauses]
        self.heads = [self.number(clause.head) for clause in clauses]
        self.wanted = [
            [self.number(part if isinstance(part, Word) else clause.children[part]) for part, _ in moves]
            for clause, moves in zip(clauses, self.moves)
        ]
        self.opened_by = defaultdict(list)
        for number, wanted in enumerate(self.wanted):
            self.opened_by[wanted[0] if wanted else None].append(number)
        self.layouts = {move.layout for moves in self.moves for move in moves[1:]}
        self.no_values, self.same_twice = store.number(NO_VALUES), store.number(SAME_TWICE)
        self.openings: dict[tuple[State | None, int], list[tuple[int, State, Clash | None]]] = {}

    def number(self, symbol: Hashable) -> int:
        """The number of a symbol or a word. The start is 0."""
        return self.symbols.setdefault(symbol, len(self.symbols))

    def symbol_of(self, word: str) -> int:
        """The number of an input word, in any of its spellings; -1 if no clause has it."""
        return next((self.symbols[Word(w)] for w in (word, *spellings(word)) if Word(w) in self.symbols), -1)

    def moved(self, state: State, child: State | None, tolerance: int) -> tuple[State, Clash | None] | None:
        """A clause after its next part, if that makes no more than `tolerance` clashes in all."""
        (number, moves, structure, clashes), store, clash = state, self.store, None
        clause, last = self.clauses[number], moves + 1 >= len(self.moves[number])
        clashes += child.clashes if child else 0
        others = [child.structure] if child and child.structure != self.no_values else []
        for other in [*others, self.same_twice] if last and clause.closes else others:
            if clashes > tolerance or (clashes == tolerance and not store.may_unify(structure, other)):
                return None
            structure, found = store.unified(structure, other, clause.place)
            clashes, clash = clashes + bool(found), clash or found
        if clashes > tolerance:
            return None
        owner, moves = (self.heads[number], FINISHED) if last else (number, moves + 1)
        return State(owner, moves, structure, clashes), clash

    def opened(self, child: State | None, tolerance: int) -> list[tuple[int, State, Clash | None]]:
        """Each clause that can begin with a finished state, or that has no parts, with what it then becomes."""
        if (key := (child, tolerance)) not in self.openings:
            tries = (
                (n, self.moved(State(n, 0, self.clauses[n].structure, 0), child, tolerance))
                for n in self.opened_by.get(child.owner if child else None, ())
            )
            self.openings[key] = [(number, *found) for number, found in tries if found]
        return self.openings[key]


class States:
    """Numbers states, and collects the facts about them for the engine."""

    def __init__(self, index: ClauseIndex, tolerance: int):
        self.index, self.tolerance, self.limits, self.layouts = index, tolerance, index.store.limits, index.layouts
        self.states: list[State] = []
        self.new: NewFacts = defaultdict(list)
        self._numbers: dict[State, int] = {}
        self.openers: dict[tuple[int, int], list[tuple[int, Clash | None]]] = defaultdict(list)
        """For a finished state, or -1, and a state that it leads to: the clauses that it opens so."""
        self.clashes: dict[tuple[int, int], Clash] = {}
        self._open(-1)

    def _number(self, state: State, clause: int) -> int:
        if (number := self._numbers.get(state)) is None:
            number = self._numbers[state] = len(self.states)
            self.states.append(state)
            if number > self.limits.max_categories:
                place = self.index.clauses[clause].place
                raise self.limits.error("max_categories", f"at {place}, the number of distinct feature structures is")
            if state.moves != FINISHED:
                layout, wanted = self.index.moves[state.owner][state.moves].layout, self.index.wanted[state.owner]
                self.new[layout].append((number, wanted[state.moves]))
            else:
                self.new["finished"].append((number, state.owner))
                self.new["top"] += [(number,)] * (state.owner == 0)
        return number

    def of_word(self, word: str) -> int:
        """The state of a word."""
        return self._number(State(self.index.symbol_of(word), FINISHED, self.index.no_values, 0), 0)

    def _open(self, child: int) -> None:
        for clause, state, clash in self.index.opened(self.states[child] if child >= 0 else None, self.tolerance):
            number = self._number(state, clause)
            if (child, number) not in self.openers:
                relation = f"empty{len(self.index.clauses[clause].components)}" if child < 0 else "first"
                self.new[relation].append((number,) if child < 0 else (child, number))
            self.openers[child, number].append((clause, clash))

    def answer(self, asked: Iterable[Sequence[int]], reached: Iterable[int]) -> None:
        """Unify the pairs that have met, and open clauses with the states that have been finished."""
        for waiting, child in asked:
            if found := self.index.moved(state := self.states[waiting], self.states[child], self.tolerance):
                self.new["step"].append((waiting, child, self._number(found[0], state.owner)))
                if found[1]:
                    self.clashes[waiting, child] = found[1]
        for child in reached:
            self._open(child)

    def take_new(self) -> NewFacts:
        """The facts since the last call."""
        new, self.new = self.new, defaultdict(list)
        return new
