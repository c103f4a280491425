"""Masks and values for all tokens of a vocabulary."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from semiparse.decoding import lexer_template
from semiparse.decoding import walk_template as steps
from semiparse.decoding.lexer import Lexer
from semiparse.decoding.recognizer import Recognizer, Threads
from semiparse.decoding.tokens import TokenTrie
from semiparse.deduction.compiler.availability import can_compile
from semiparse.deduction.compiler.bundle import Bundle
from semiparse.deduction.compiler.kernels import kernel, preamble, template
from semiparse.semirings import Probability

_REMEMBERED, _FIRST_THREADS, _FIRST_KEYS = 2048, 1024, 2**12
_NO_STATES, _NO_VALUES = np.zeros(0, np.int32), np.zeros(0)
Completions = Callable[[int, int], float]
"""The value of a thread, given its state and its column."""


class _Within(NamedTuple):
    """What a state of the lexer says of the tokens in any context."""

    mask: np.ndarray
    """Packed bits: the tokens that never leave their lexeme."""
    exits: np.ndarray
    """Where the others may: `WalkArrays.exits`."""
    room: int
    """The length up to which all plain tokens are among the first."""


class Walker:
    """Runs the kernel, and answers its questions. `plain` is the lexer without weights, which the kernel extends."""

    def __init__(self, recognizer: Recognizer, plain: Lexer, trie: TokenTrie):
        self.recognizer, self.lexer, self.plain, self.trie = recognizer, recognizer.lexer, plain, trie
        self.place, self.tops = np.zeros(9, np.int64), np.zeros(trie.longest + 2, np.int64)
        self.exits = np.empty((2, len(trie.labels) + 1), np.int32)
        self.threads = [np.zeros(_FIRST_THREADS, kind) for kind in (np.int32, np.int32, float)]
        """The state, the column and the log weight of each."""
        self.forget(_FIRST_KEYS)
        self._is_compiled = can_compile()
        self._kernel = kernel(preamble(Probability) + template(lexer_template) + template(steps), "walk")
        self._within, self._of_thread = lru_cache(_REMEMBERED)(self._walk_within), lru_cache(_REMEMBERED)(self._cross)

    def forget(self, room: int = 0) -> None:
        """Drop the answers that the kernel has been given, and leave room for so many, or as many as before."""
        room = room or len(self.memo[0])
        self.memo: tuple[np.ndarray, np.ndarray] = np.zeros((room, 4)), np.empty((room, 2))
        self._bound: tuple[object, Bundle[steps.WalkArrays]] | None = None
        self.place[steps.KEYS] = 0

    def packed_mask(self, threads: Threads) -> np.ndarray:
        """Return a new array with a bit for each token, from the lowest bit up: whether it leaves any thread."""
        mask = self._of_thread(*threads[0][:2]).copy() if threads else self.trie.plain_masks[0].copy()
        for state, column, _ in threads[1:]:
            mask |= self._of_thread(state, column)
        return mask

    def _walk_within(self, state: int) -> _Within:
        room, roots, self.place[steps.EXITS] = self.plain.plain_room(state), self.trie.roots, 0
        mask = self.trie.plain_masks[room].copy()
        self._run(steps.WITHIN, roots, np.full(len(roots), state, np.int32), mask, skipped=room)
        return _Within(mask, self.exits[:, : self.place[steps.EXITS]].copy(), room)

    def _cross(self, state: int, column: int) -> np.ndarray:
        within = self._within(state)
        if not within.exits.size:
            return within.mask
        mask, self.place[steps.COLUMN] = within.mask.copy(), column
        self._run(steps.MASK, within.exits[0], within.exits[1], mask, skipped=within.room)
        return mask

    def values(self, threads: Threads, mode: int, completions: Completions) -> np.ndarray:
        """The value after each token. Each mode must always come with the same `completions`."""
        values = np.full(len(self.trie.tokens), -math.inf)
        self._make_room(len(threads))
        for array, column in zip(self.threads, zip(*threads)):
            array[: len(threads)] = column
        self.tops[:2] = 0, len(threads)
        self._run(mode, self.trie.roots, _NO_STATES, self.trie.plain_masks[0].copy(), values, completions)
        return values

    def _make_room(self, count: int) -> None:
        if count > len(self.threads[0]):
            self.threads = [np.resize(array, 2 * count) for array in self.threads]

    def _arrays(self) -> Bundle[steps.WalkArrays]:
        trie, lexer = self.trie, self.lexer
        identities = id(lexer.table), id(lexer.arc_states), id(self.threads[0])  # a table that grows is replaced
        if not self._bound or identities != self._bound[0]:
            tables = lexer.table, lexer.kinds, lexer.arc_states, lexer.arc_logs
            fields = (
                trie.labels,
                trie.depths,
                trie.after,
                trie.first_id,
                trie.ids,
                trie.plain_below,
                *tables,
                self.place,
                self.tops,
            )
            arrays = cast(list[np.ndarray], [*fields, *self.threads, *self.memo, self.exits])
            self._bound = identities, Bundle(steps.WalkArrays(*arrays))
        return self._bound[1]

    def _run(
        self,
        mode: int,
        roots: np.ndarray,
        states: np.ndarray,
        mask: np.ndarray,
        values: np.ndarray = _NO_VALUES,
        completions: Completions | None = None,
        skipped: int = 0,
    ) -> None:
        place = self.place
        place[steps.ROOT], place[steps.NODE], place[steps.MODE], place[steps.SKIPPED] = 0, 0, mode, skipped
        while True:
            if not self._is_compiled:
                with np.errstate(over="ignore"):
                    status = steps.walk(self._arrays().fields, self.plain.bundle.fields, roots, states, mask, values)
            else:
                status = self._kernel(self._arrays(), self.plain.bundle, roots, states, mask, values)
            if status == steps.DONE:
                return
            asked, answer = place.item(steps.ASKED), self.memo[1][min(place[steps.SLOT], len(self.memo[1]) - 1)]
            if status == steps.NEEDS_ROW:
                self.lexer.entry(asked, 255)
            elif status == steps.NEEDS_COLUMN:
                column = self.recognizer.column_after(self._ending_at(place.item(steps.NODE)))
                answer[:] = column, self.recognizer.starts(column)
            elif status == steps.NEEDS_VALUE and completions:
                answer[0] = completions(self.threads[0].item(asked), self.threads[1].item(asked))
            elif status == steps.NEEDS_THREADS:
                self._make_room(len(self.threads[0]) + 1)
            else:
                self.forget(2 * len(self.memo[0]))

    def _ending_at(self, node: int) -> Threads:
        """The threads before a node whose lexemes its byte may follow."""
        depth, byte = self.trie.depths.item(node), self.trie.labels.item(node)
        low, high = self.tops[depth - 1 : depth + 1].tolist()
        threads = zip(*(array[low:high].tolist() for array in self.threads))
        return tuple(thread for thread in threads if self.lexer.entry(thread[0], byte) & 1)
