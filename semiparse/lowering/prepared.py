"""The object that owns all that is kept between sentences. A `Parser`, a language model or a torch module holds one."""

from __future__ import annotations

import copy
import math
import operator
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from semiparse.collector import without_collection
from semiparse.deduction.engine import BackendChoice
from semiparse.deduction.program import Program
from semiparse.errors import InputError
from semiparse.grammars.base import Grammar, checked_grammar, shared_form
from semiparse.limits import DEFAULT_LIMITS, Limits
from semiparse.lowering.normal_form import NormalForm, Potentials, Purpose
from semiparse.lowering.strategy import Strategies, StrategyChoice, checked_choice
from semiparse.lowering.tables import RuleTables
from semiparse.lowering.vocabulary import Vocabulary, tagged_form
from semiparse.semirings.weights import LogWeights, Weights
from semiparse.transforms.masses import log_masses
from semiparse.transforms.narrowing import Within
from semiparse.transforms.trim import why_barren

_WORTH_NARROWING, _MOST_NARROWED = 2000, 5


class PreparedGrammar:
    """A grammar with its options, and the vocabularies, normal forms and tables that queries have needed so far."""

    def __init__(
        self,
        grammar: Grammar,
        backend: str = "auto",
        limits: Limits = DEFAULT_LIMITS,
        max_span: int | None = None,
        assume_consistent: bool = False,
        spec: StrategyChoice = "auto",
    ):
        self.grammar = checked_grammar(grammar)
        if max_span is not None and (grammar.tapes != 2 or operator.index(max_span) < 1):
            raise InputError("max_span is a positive limit on the source spans of a synchronous grammar")
        self.backend, self.limits = BackendChoice(backend), limits
        self.max_span, self.assume_consistent, self.spec = max_span, assume_consistent, checked_choice(spec)
        self.weights = Weights(grammar.weights)
        self.origins: np.ndarray | None = None
        """If the grammar was selected for an input: the index of each of its rules in the whole grammar, or -1."""
        # These two do not depend on the weights, so copies with other weights share them.
        self._vocabularies: dict[tuple[int, bool], Vocabulary] = {}
        self._normal_forms: dict[Purpose, Strategies] = {}
        self._tables: dict[Purpose, RuleTables] = {}
        self._last_selected: tuple[object, PreparedGrammar] | None = None
        self._last_reweighted: PreparedGrammar | None = None
        self._last_thinned: PreparedGrammar | None = None

    def __reduce__(self) -> tuple[object, ...]:
        options = self.backend.backend, self.limits, self.max_span, self.assume_consistent, self.spec
        return PreparedGrammar, (self.grammar, *options)

    def with_weights(self, weights: Weights) -> PreparedGrammar:
        """The same rules under other weights, without transforming the grammar again."""
        other = copy.copy(self)
        other.weights, other._tables = weights, {}
        other._last_selected = other._last_reweighted = None
        return other

    def __copy__(self) -> PreparedGrammar:
        other = object.__new__(PreparedGrammar)
        other.__dict__.update(self.__dict__)
        return other

    def with_logs(self, weights: LogWeights) -> PreparedGrammar:
        """The same rules under log weights. Training asks for the same ones again and again, so the last are kept."""
        last = self._last_reweighted
        if weights.direction is not None:
            return self._without_zeros(weights.logs).with_weights(weights)
        if (
            last is None
            or last.weights.precision != weights.precision
            or not np.array_equal(last.weights.logs, weights.logs)
        ):
            last = self._last_reweighted = self._without_zeros(weights.logs).with_weights(weights)
        return last

    def _without_zeros(self, logs: np.ndarray) -> PreparedGrammar:
        """A word whose rules all weigh zero is unknown, so with a model for such words the vocabulary may change."""
        live = logs > -math.inf
        if not self.grammar.unknown or np.array_equal(live, self.weights.logs > -math.inf):
            return self
        if self._last_thinned is None or not np.array_equal(live, self._last_thinned.grammar.weights):
            self._last_thinned = self._for_grammar(self.grammar.with_weights(live.astype(float).tolist()))
        return self._last_thinned

    def _for_grammar(self, grammar: Grammar) -> PreparedGrammar:
        """Another grammar with the same options."""
        other = PreparedGrammar(grammar, "auto", self.limits, self.max_span, self.assume_consistent, self.spec)
        other.backend = self.backend
        return other

    def unrestricted(self) -> PreparedGrammar:
        """The same grammar without `max_span`."""
        other = copy.copy(self)
        other.max_span, other._last_selected, other._last_reweighted = None, None, None
        return other

    def with_built_in_strategy(self) -> PreparedGrammar:
        """The same grammar under "auto", if its strategy is a user's own."""
        if not isinstance(self.spec, Program):
            return self
        other = copy.copy(self)
        other.spec, other._last_selected, other._last_reweighted, other._last_thinned = "auto", None, None, None
        return other

    def for_input(
        self, words: Sequence[Collection[str] | None], prefix: Iterable[str] | None = None
    ) -> PreparedGrammar:
        """The grammar that `Grammar.for_input` selects for these words; for most formalisms, this one.

        `prefix` has the words so far of the first tape, if that is not known in full.
        """
        if self.origins is not None:
            return self
        uncovered = None if prefix is None or words[0] is not None else self.grammar.uncovered(prefix)
        if self._last_selected and self._last_selected[0] == (words, uncovered):
            return self._last_selected[1]
        selection = None if uncovered is None else self.grammar.for_prefix(uncovered)
        if not (selection := selection or self.grammar.for_input(words)):
            return self
        selected = self._for_grammar(selection.grammar)
        selected.origins = np.array(selection.origins, np.int64)
        selected.weights = self.weights.selected(selected.origins, selection.grammar.weights, selection.grammar.rules)
        self._last_selected = (words, uncovered), selected
        return selected

    @cached_property
    def why_barren(self) -> str | None:
        """Why the grammar derives nothing at all; None if it has a sentence."""
        return why_barren(shared_form(self.grammar))

    @cached_property
    def log_masses(self) -> np.ndarray:
        """ln of the total weight of each symbol of the shared form, under the grammar's own weights."""
        return log_masses(shared_form(self.grammar), self.grammar.weights)

    def vocabulary(self, tape: int, tagged: bool = False) -> Vocabulary:
        """The words of one tape; with `tagged`, each paired with its part of speech."""
        if (tape, tagged) not in self._vocabularies:
            with without_collection():
                form = tagged_form(self.grammar, tagged)
                self._vocabularies[tape, tagged] = Vocabulary(form, tape, self.grammar.unknown, self.grammar.display)
        return self._vocabularies[tape, tagged]

    def narrowing(self, texts: Sequence[object], modes: tuple[str, ...]) -> Within:
        """The input's tokens, if a normal form for them alone is likely to cost less than the whole one.

        It does for the first few prefixes under a large grammar of pairs, where each rule would be cut in many ways.
        """
        large = self.grammar.tapes > 1 and len(self.grammar.rules) > _WORTH_NARROWING and "prefix" in modes
        narrowed = sum(bool(purpose.within) for purpose in self._normal_forms)
        known = any(purpose.modes == modes and not purpose.within for purpose in self._normal_forms)
        if (
            not large
            or known
            or not all(isinstance(text, list) for text in texts)
            or any(shared_form(self.grammar).has_gaps)
        ):
            return ()
        if narrowed >= _MOST_NARROWED or not set(modes) <= {"exact", "prefix"} or not isinstance(self.spec, str):
            return ()
        return tuple(self.vocabulary(tape).tokens_of(cast(list[str], text)) for tape, text in enumerate(texts))

    def tables(
        self,
        modes: tuple[str, ...],
        potentials: Potentials = "",
        tagged: bool = False,
        skips: bool = False,
        within: Within = (),
    ) -> RuleTables:
        """The rules as facts, for inputs that are matched on each tape as `modes` says."""
        if self.max_span is not None and modes[0] != "exact":
            raise InputError("max_span needs the whole source sentence: match it exactly, or feed END on tape 0")
        potentials = potentials or ("" if self.max_span is None else "length")
        every_tape = isinstance(self.spec, Program) and len(modes) > 1 and "free" in modes
        assumed = self.assume_consistent and set(modes) != {"exact"}
        purpose = Purpose(modes, assumed, potentials, tagged, every_tape, skips, within)
        if found := self._tables.get(purpose):
            return found
        if purpose not in self._normal_forms:
            with without_collection():
                vocabularies = [self.vocabulary(tape, tagged) for tape in purpose.kept]
                self._normal_forms[purpose] = Strategies(NormalForm(self.grammar, purpose, vocabularies))
        self._tables[purpose] = RuleTables(self._normal_forms[purpose], self.weights, self.limits)
        return self._tables[purpose]
