"""Sentence weights, prefix weights and total mass, as differentiable functions of a grammar's log weights."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from semiparse.errors import GrammarError, InputError
from semiparse.grammars.base import Grammar, checked_grammar
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Entry, Match, query_for, tapes_of
from semiparse.nn.batch import Batch, BatchPasses
from semiparse.nn.bridge import through_chart
from semiparse.nn.logspace import widest
from semiparse.nn.scores import Label, labels_of
from semiparse.transforms.distributions import Distributions

Scores = Tensor | Sequence[Tensor] | None


class TrainableGrammar(torch.nn.Module):
    """A grammar whose log weights are the parameters of a torch module.

    `log_weights` has an entry for each weight of the grammar, in float64 until `.float()` is called. With `normalize`,
    the weights of each left side, or each site of a TAG, go through a softmax first. A tree that only tables choose is
    then in no distribution, and keeps its weight: training would raise it without end. `options` are `backend`,
    `spec`, `max_span`, `assume_consistent` and `limits`, as for `Parser`.
    """

    def __init__(self, grammar: Grammar, normalize: bool = False, **options: object):
        super().__init__()
        self._grammar, self.normalize, self._options = grammar, normalize, options
        self._prepared = _prepare(checked_grammar(grammar), options)
        if normalize and len(grammar.for_training().rules) > len(grammar.rules):
            raise GrammarError(
                "some choices have no weight to normalise, as at an adjunction site without a table; "
                "use grammar.for_training(), which for a TAG is grammar.with_tables()"
            )
        self._groups = torch.from_numpy(Distributions(grammar).group) + 1 if normalize else None
        self.log_weights = torch.nn.Parameter(torch.tensor(grammar.weights, dtype=torch.float64).log())
        self._given = self.log_weights.detach().clone()

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        if "_prepared" not in state:  # a pickle of version 0.1
            self._prepared = _prepare(self._grammar, self._options)

    def forward(
        self, batch: Sequence[Entry], match: Match = "exact", word_scores: Scores = None, span_scores: Scores = None
    ) -> Tensor:
        """The log weight of each sentence or pair; see `log_weight`."""
        return _log_weights(
            self._prepared, self._effective(), batch, match, word_scores, span_scores, self.log_weights.dtype
        )

    def log_mass(self) -> Tensor:
        """ln of the total weight of all derivations."""
        return self.forward([(None,) * 2 if self._grammar.tapes == 2 else None])[0]

    def grammar(self) -> Any:
        """The grammar with the present weights."""
        return self._grammar.with_weights(self._effective().detach().double().exp().tolist())

    @property
    def labels(self) -> list[Label]:
        """The nonterminals, in the order of the last dimension of word and span scores."""
        return labels_of(self._prepared.grammar)

    def _effective(self) -> Tensor:
        if self._groups is None:
            return self.log_weights
        # In float32, a softmax can sum to just over 1, and so make a critical grammar diverge.
        logs, groups = self.log_weights.to(widest(self.log_weights)), self._groups.to(self.log_weights.device)
        blank = logs.new_full((len(logs) + 1,), -math.inf)
        top = blank.scatter_reduce(0, groups, logs.detach(), "amax").nan_to_num(neginf=0.0)[groups]
        totals = torch.zeros_like(blank).index_add(0, groups, (logs - top).exp())[groups]
        return torch.where(groups > 0, logs - top - totals.where(totals > 0, 1.0).log(), self._given.to(logs))


def log_weight(
    grammar: Grammar,
    log_weights: Tensor,
    batch: Sequence[Entry],
    match: Match = "exact",
    word_scores: Scores = None,
    span_scores: Scores = None,
    **options: object,
) -> Tensor:
    """The log weight of each entry of `batch`: -inf, with a gradient of zero, where there is no parse.

    `log_weights` is (rules,), or (batch, rules) for a grammar of each entry's own; the grammar's weights are not used.
    For entry b, on the first tape, `word_scores[b][i]` is added for word i, and `span_scores[b][i, k]` for each node
    over the words i to k - 1 (for each component, if it has gaps). Either may have a last dimension over `labels`.
    """
    return _log_weights(_held(grammar, options), log_weights, batch, match, word_scores, span_scores)


def _log_weights(
    prepared: PreparedGrammar,
    logs: Tensor,
    batch: Sequence[Entry],
    match: Match,
    word_scores: Scores,
    span_scores: Scores,
    dtype: torch.dtype | None = None,
) -> Tensor:
    if isinstance(batch, str):
        raise InputError("a batch is a list of sentences, not one string")
    size, tapes = len(prepared.grammar.rules), prepared.grammar.tapes
    queries = [query_for(prepared.grammar, tapes_of(entry, tapes), match) for entry in batch]
    if logs.shape not in ((size,), (len(queries), size)):
        raise InputError(f"expected {size} log weights, or so many for each entry; not {tuple(logs.shape)}")
    if any(given is not None and len(given) != len(queries) for given in (word_scores, span_scores)):
        raise InputError("word and span scores need an entry for each sentence of the batch")
    scores = [tensor for given in (word_scores, span_scores) if given is not None for tensor in given]
    return through_chart(
        partial(BatchPasses, Batch(prepared, queries, word_scores is not None, span_scores is not None)),
        [logs, *scores],
        dtype,
    )


_held_for_log_weight: WeakKeyDictionary[Grammar, dict[Hashable, PreparedGrammar]] = WeakKeyDictionary()


def _held(grammar: Grammar, options: Mapping[str, object]) -> PreparedGrammar:
    """`log_weight` has no object to own the prepared grammar, so that is kept here for as long as the grammar lives."""
    held, key = _held_for_log_weight.setdefault(checked_grammar(grammar), {}), tuple(sorted(options.items()))
    if key not in held:
        held[key] = _prepare(grammar, options)
    return held[key]


def _prepare(grammar: Grammar, options: Mapping[str, Any]) -> PreparedGrammar:
    """Prepare the grammar with every rule present, since a weight of zero may not stay zero."""
    return PreparedGrammar(grammar.with_weights([1.0] * len(grammar.rules)), **options)
