"""The weight of an item of any `Program`, as a differentiable function of the log weights of its facts."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from semiparse.deduction.chart import FilledChart, Item
from semiparse.deduction.language.syntax import parse_spec
from semiparse.deduction.precision import SUMS, first_in_range, log_of
from semiparse.deduction.program import Program, deduction_of
from semiparse.deduction.run import Deduction
from semiparse.deduction.user_facts import ItemKey, UserFacts, is_dict
from semiparse.errors import InputError
from semiparse.nn.bridge import Arrays, Passes, through_chart
from semiparse.parsing.counts import finite_counts
from semiparse.semirings import Expectation
from semiparse.semirings.base import Algebra
from semiparse.semirings.weights import LogWeights
from semiparse.semirings.working import count_changes, expected, inverse


class TrainableProgram(torch.nn.Module):
    """A `Program` as a torch module, whose `log_weights` has an entry for each of `facts`, in their order."""

    def __init__(self, program: Program, facts: UserFacts, backend: str = "auto"):
        super().__init__()
        coded = deduction_of(program, facts, "interpreter").facts
        facts = {name: rows if is_dict(rows) else coded.as_dict(name) for name, rows in facts.items()}
        self.program, self.backend, self._keys = program, backend, {name: list(rows) for name, rows in facts.items()}
        weights = [weight for rows in facts.values() for weight in rows.values()]
        self.log_weights = torch.nn.Parameter(torch.tensor(weights, dtype=torch.float64).log())

    def _scores(self) -> dict[str, tuple[Sequence[Hashable], Tensor]]:
        parts = self.log_weights.split([len(keys) for keys in self._keys.values()])
        return {name: (keys, part) for (name, keys), part in zip(self._keys.items(), parts)}

    def forward(self, batch: Sequence[UserFacts], item: ItemKey = "goal") -> Tensor:
        """The log weight of `item` for each entry of the batch, which holds the facts that are not trained."""
        scores = self._scores()
        return torch.stack([program_log_weight(self.program, facts, scores, item, self.backend) for facts in batch])

    def facts(self) -> dict[str, dict[Hashable, float]]:
        """The facts with their present weights."""
        return {
            name: dict(zip(keys, logs.detach().double().exp().tolist()))
            for name, (keys, logs) in self._scores().items()
        }


def program_log_weight(
    program: Program,
    facts: UserFacts,
    scores: Mapping[str, Tensor | tuple[Sequence[Hashable], Tensor]],
    item: ItemKey = "goal",
    backend: str = "auto",
) -> Tensor:
    """ln of the weight of `item`. `facts` are fixed, and `scores` holds the relations that have log weights.

    Each is a list of arguments with a vector, or one tensor whose indices are the arguments.
    """
    if not scores or (wrong := scores.keys() & (facts.keys() | parse_spec(program.text).derived)):
        raise InputError(
            f"scores are for relations that have no other facts and no rules{f'; not {min(wrong)}' if scores else ''}"
        )
    rows, logs = dict[str, object](), list[Tensor]()
    for name, given in scores.items():
        if isinstance(given, Tensor):
            rows[name] = np.ones(tuple(given.shape))
            logs.append(given.reshape(-1))
            continue
        rows[name] = keys = dict.fromkeys(given[0], 1.0)
        logs.append(given[1])
        if given[1].shape != (len(keys),):
            raise InputError("each relation needs distinct arguments, and one log weight for each")

    deduction = deduction_of(program, {**facts, **rows}, backend)
    root = deduction.facts.item(item)
    if root[0] not in deduction.spec.arities:
        raise InputError(f"no rule mentions {root[0]!r}")

    def inside(inputs: list[LogWeights], keep: bool) -> Passes:
        return _ProgramPasses(deduction, root, dict(zip(scores, inputs)))

    return through_chart(inside, logs)[0]


class _ProgramPasses(Passes):
    """The passes for the weight of one item. `scores` has the log weights of the relations that are trained."""

    def __init__(self, deduction: Deduction, root: Item, scores: Mapping[str, LogWeights]):
        self.deduction, self.root, self.scores = deduction.reweighted(scores), root, scores
        self.reads = deduction.plans.reading(root[0])
        self.logs = [
            first_in_range(
                SUMS, lambda semiring: log_of(semiring, self.deduction.chart(semiring, self.reads).value(root))
            )
        ]

    def _zeros(self) -> Arrays:
        return [np.zeros_like(weights.logs) for weights in self.scores.values()]

    def gradient(self, factors: np.ndarray) -> Arrays:
        def counts(semiring: Algebra) -> list[np.ndarray]:
            chart = self.deduction.chart(semiring, self.reads)
            outside = chart.outside(self.root, inverse(semiring, chart.value(self.root)))
            return [expected(semiring, chart.values(name), outside(name)) for name in self.scores]

        return (
            [factors[0] * finite_counts(part) for part in first_in_range(SUMS, counts)] if factors[0] else self._zeros()
        )

    def _along(self, directions: Arrays) -> FilledChart:
        """The chart in `Expectation`, in which only the trained facts add to the mean."""
        weights = {name: LogWeights(given.logs) for name, given in self.deduction.weights.items()}
        for (name, given), direction in zip(self.scores.items(), directions):
            weights[name] = LogWeights(given.logs, given.precision, direction)
        return self.deduction.reweighted(weights).chart(Expectation, self.reads)

    def slopes(self, directions: Arrays) -> np.ndarray:
        slope = self._along(directions).value(self.root)[1] if math.isfinite(self.logs[0]) else 0.0
        return finite_counts(np.array([slope]))

    def curvature(self, factors: np.ndarray, directions: Arrays) -> Arrays:
        if not factors[0]:
            return self._zeros()
        chart = self._along(directions)
        log, mean = finite_counts(np.array(chart.value(self.root))).tolist()
        outside = chart.outside(self.root, (-log, -mean))
        return [factors[0] * finite_counts(count_changes(chart.values(n), outside(n))) for n in self.scores]
