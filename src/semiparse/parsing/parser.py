"""The questions that can be asked of a grammar and an input."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..deduction.engine import complexity, generated_source
from ..deduction.precision import evaluate
from ..errors import InputError
from ..grammars.base import Grammar
from ..grammars.lattice import Lattice
from ..limits import DEFAULT_LIMITS, Limits
from ..semirings import Probability
from ..semirings.base import Algebra, resolve
from . import marginals
from .derivation import Derivation, best_derivations, sampled_derivations
from .explain import Explanation, explain
from .forest import forest_graph
from .model import Model
from .normal_form import NormalForm
from .query import Query

Tape = str | Sequence[str] | Lattice | None
Match = str | Sequence[str]


class Parser:
    """Each method takes the input of each tape: words, a string to split, a `Lattice`, or nothing for all strings.

    `match` says, for all tapes or for each, whether the input is the "exact" string, or its "prefix", "suffix" or
    "infix". Only `weight` depends on the semiring. `lift(rule, weight)` replaces the semiring's `from_weight`.
    `max_span` limits the source span of all but an SCFG's glue rules.
    """

    def __init__(
        self,
        grammar: Grammar,
        semiring: Algebra = Probability,
        backend: str = "auto",
        *,
        max_span: int | None = None,
        assume_consistent: bool = False,
        lift: Callable[[Any, float], Any] | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ):
        self.grammar, self.semiring, self.backend = grammar, semiring, backend
        self._options = {"max_span": max_span, "assume_consistent": assume_consistent, "lift": lift, "limits": limits}
        self._semiring = resolve(semiring)
        self._model = Model(grammar, backend, limits, max_span, assume_consistent)
        self._lifted = Model(grammar, backend, limits, max_span, assume_consistent, lift) if lift else None

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Parser, **self._options), (self.grammar, self.semiring, self.backend)  # type: ignore[arg-type]

    def weight(self, *tapes: Tape, match: Match = "exact") -> Any:
        """The semiring sum over all derivations of all the strings that match."""
        query = Query(self._lifted or self._model, tapes, match)
        if self._lifted:
            return query.fill(self._semiring).value
        return evaluate(self._semiring, query.compiled, lambda semiring: query.fill(semiring)[2:])

    def kbest(self, *tapes: Tape, k: int = 1, match: Match = "exact", distinct: bool = False) -> list[Derivation]:
        """The `k` best derivations, best first; fewer where there are fewer. `distinct`: one for each string."""
        return best_derivations(Query(self._model, tapes, match), _count(k, "k"), distinct)

    def best(self, *tapes: Tape, match: Match = "exact") -> Derivation | None:
        return next(iter(self.kbest(*tapes, match=match)), None)

    def sample(self, *tapes: Tape, n: int = 1, match: Match = "exact", seed: Any = None) -> list[Derivation]:
        """Derivations drawn in proportion to their weight; with no input, from the whole grammar."""
        return list(islice(sampled_derivations(Query(self._model, tapes, match), seed), _count(n, "n")))

    def rule_counts(self, *tapes: Tape, match: Match = "exact") -> np.ndarray:
        """The rule marginals: how often a derivation uses each of `grammar.rules`, on average."""
        query = Query(self._model, tapes, match)
        return marginals.in_own_rules(self._model, query, marginals.Counts(query).of_rules())

    def span_marginals(self, *tapes: Tape, match: Match = "exact") -> dict[tuple[Any, ...], float]:
        """The expected number of nodes over each non-empty span, by label and the positions on each tape.

        Keys are like `("NP", (0, 2))`, with a gap `("VP", (0, 1, 3, 4))`, for a pair `(("X", "X"), (0, 2), (1, 3))`.
        """
        return marginals.span_marginals(Query(self._model, tapes, match))

    def minimum_risk(self, *tapes: Tape, match: Match = "exact") -> Derivation:
        """The derivation with the least expected number of labelled spans that the true one lacks."""
        return marginals.least_risk(self._model, tapes, match)

    def entropy(self, *tapes: Tape, match: Match = "exact") -> float:
        """The entropy of the derivations in bits; with a prefix, of its completions."""
        return marginals.entropy(Query(self._model, tapes, match))

    def explain(self, *tapes: Tape, match: Match = "exact") -> Explanation | None:
        """Why there is no parse; None if there is one."""
        return explain(self._model, tapes, match)

    def forest(self, *tapes: Tape, match: Match = "exact") -> Any:
        """The packed forest as a `networkx.MultiDiGraph` from `("goal",)` down; empty if there is no parse.

        A node's `kind` is "item", "step" or "word". An item points to the steps that derive it, and a step to its
        children. An item's `log_weight` is the sum over its steps of the step's own times its child items'.
        Items that binarisation made have the `label` None.
        """
        return forest_graph(Query(self._model, tapes, match))

    @property
    def _normal(self) -> NormalForm:
        return self._model.for_input([None] * self.grammar.tapes).normal(("exact",) * self.grammar.tapes)

    @property
    def spec(self) -> str:
        """The inference rules that parse this grammar."""
        return self._normal.inferences.spec.text

    @property
    def complexity(self) -> str:
        """The time bound in the lengths of the tapes, n and m."""
        return complexity(self._normal.inferences.spec, self._normal.sizes)

    @property
    def source(self) -> str:
        """The Python that is generated from the spec and compiled."""
        return generated_source(self._normal.inferences.spec, self._semiring, frozenset(self._normal.rows))


def _count(number: Any, name: str) -> int:
    if not hasattr(number, "__index__") or number < 0:
        raise InputError(f"{name} must be a whole number >= 0, not {number!r}")
    return operator.index(number)
