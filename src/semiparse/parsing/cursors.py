"""A chart that follows the states of a language model: a layer for each word, pushed and popped on demand."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np

from ..deduction.chart import Facts, Table
from ..deduction.precision import log_of
from ..grammars.inference import gate_relation
from ..semirings.base import Algebra
from ..semirings.working import is_real, to_logs
from ..transforms.prefix import CUT, ERASED, WHOLE
from .inputs import Sentence, ones, spans_up_to
from .model import Model
from .normal_form import NormalForm
from .query import GOAL


class History:
    """The words fed so far, as a linked list, so that states share what they have in common."""

    __slots__ = ("__weakref__", "lengths", "parent", "tape", "word")

    def __init__(self, lengths: tuple[int, ...], parent: History | None = None, tape: int = -1, word: str = ""):
        self.lengths, self.parent, self.tape, self.word = lengths, parent, tape, word

    def then(self, word: str, tape: int) -> History:
        return History(tuple(n + (t == tape) for t, n in enumerate(self.lengths)), self, tape, word)

    def words(self, tape: int) -> tuple[str, ...]:
        found, node = [], self
        while node.parent:
            found += [node.word] if node.tape == tape else []
            node = node.parent
        return tuple(reversed(found))


class Cursor:
    """Works for every formalism. Each word is fed twice, as itself and as the last of a prefix.

    `fixed` is a tape that is complete, with its words. It is parsed once, and needs no cut items.
    """

    def __init__(
        self,
        model: Model,
        normal: NormalForm,
        semiring: Algebra,
        compiled: bool,
        fixed: dict[int, Sequence[str]],
        room: Sequence[int],
    ):
        self.model, self.normal, self.semiring, self.fixed = model, normal, semiring, fixed
        (self.engine, self.scales), self.room = model.setup(normal, semiring, compiled), room
        self.depth: WeakKeyDictionary[History, int] = WeakKeyDictionary()
        self.popped: WeakKeyDictionary[History, Any] = WeakKeyDictionary()
        self.out_of_range: WeakSet[History] = WeakSet()
        self._restart()

    def _restart(self) -> None:
        self.chart = self.engine.chart(self.room)
        self.exponents = [0]  # by depth, the power of two by which the chart is too light
        self.ends = [tuple(len(self.fixed.get(tape, ())) for tape in range(len(self.room)))]
        self.path: list[ref[History]] = []
        self._begin()

    def _begin(self) -> None:
        facts = {}
        for tape, words in self.fixed.items():
            sentence = Sentence(words, self.normal.vocabularies[tape], cut=False)
            table, _, self.exponents[0] = sentence.facts(self.semiring, self.scales[tape] if self.scales else None)
            facts[self.normal.inferences.words[tape]] = table
        for shape in self.normal.gate_shapes:
            spans = spans_up_to(self.model.max_span or 0, self.ends[0][0])
            facts[gate_relation(shape)] = Table(spans, ones(self.semiring, len(spans)))
        self.chart.push(facts, self.ends[0])

    def move_to(self, target: History) -> None:
        missing, node = [], target
        while node.parent and node not in self.depth:
            if node in self.out_of_range:
                self.out_of_range.add(target)
                raise FloatingPointError
            missing += [node] if node.tape not in self.fixed else []
            node = node.parent
        if self.path and not self.depth:  # no state of the last sentence is left
            self._restart()
        while len(self.path) > self.depth.get(node, 0):
            last = self.path.pop()()
            layer = self.chart.pop(keep=last is not None), self.exponents.pop(), self.ends.pop()
            if last:
                del self.depth[last]
                self.popped[last] = layer
        for node in reversed(missing):
            if node in self.popped:
                layer, exponent, ends = self.popped.pop(node)
                self.chart.restore(layer)
            else:
                ends = self._one_longer(node.tape)
                try:
                    facts, power = self._facts(node.word, node.tape)
                    self.chart.push(facts, ends)
                except FloatingPointError:
                    self.out_of_range.add(node)
                    raise
                exponent = self.exponents[-1] - power
            self.path.append(ref(node))
            self.exponents.append(exponent)
            self.ends.append(ends)
            self.depth[node] = len(self.path)

    def _one_longer(self, tape: int) -> tuple[int, ...]:
        return tuple([n + (t == tape) for t, n in enumerate(self.ends[-1])])

    def _column(self, tape: int, codes: Any, power: int = 0) -> Facts:
        args, values, end = np.empty((len(codes), 3), np.int64), np.empty(len(codes)), self.ends[-1][tape]
        args[:, 0], args[:, 1], args[:, 2] = codes, end, end + 1
        values.fill(2.0**power if power else self.semiring.one)
        return {self.normal.inferences.words[tape]: Table(args, values)}

    def _facts(self, word: str, tape: int) -> tuple[Facts, int]:
        codes = self.normal.vocabularies[tape].codes(word)
        power = int(self.scales[tape][codes[0]]) if self.scales and codes else 0
        return self._column(tape, [code + last for code in codes for last in (0, 1)], power), power

    def _question(self, closed: Sequence[bool], ends: tuple[int, ...]) -> Facts:
        marks = tuple(WHOLE if done else CUT if end else ERASED for done, end in zip(closed, ends))
        roots = np.array(self.normal.roots[marks], np.int64)
        facts = {"start": Table(roots[:, None], ones(self.semiring, len(roots)))}
        for relation, end in zip(self.normal.inferences.lengths, ends):
            facts[relation] = Table(np.array([[end]]), ones(self.semiring, 1))
        return facts

    def log_weight(self, history: History, closed: Sequence[bool]) -> float:
        self.move_to(history)
        self.chart.push(self._question(closed, self.ends[-1]))
        try:
            return log_of(self.semiring, self.chart.value(GOAL), self.exponents[-1])
        finally:
            self.chart.pop()

    def following(self, history: History, closed: Sequence[bool], tape: int) -> np.ndarray:
        """For each token, ln of the prefix weight with it appended: feed all at once, and differentiate by each."""
        self.move_to(history)
        ends, codes = self._one_longer(tape), np.arange(1, self.normal.vocabularies[tape].begin, 2)
        self.chart.push({**self._column(tape, codes), **self._question(closed, ends)}, ends)
        try:
            total = self.chart.value(GOAL)
            # Seeding with about 1 / total keeps the outside weights in range.
            shift = -math.frexp(total)[1] if is_real(self.semiring) else 0
            if abs(shift) > 900:
                raise FloatingPointError
            outside = self.chart.outside(GOAL, 2.0**shift if shift else self.semiring.one, layers=1)
            weights = outside(self.normal.inferences.words[tape])
        finally:
            self.chart.pop()
        return self._logs(weights[len(weights) - len(codes) :], -shift)

    def _logs(self, values: np.ndarray, exponent: int = 0) -> np.ndarray:
        return np.asarray(to_logs(self.semiring, values) + (self.exponents[-1] + exponent) * math.log(2))
