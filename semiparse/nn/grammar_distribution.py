"""The derivations of a batch of sentences under a grammar and a network's scores, as a distribution."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import islice
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from semiparse.errors import InputError, NoParseError
from semiparse.grammars.base import Grammar, checked_grammar
from semiparse.lowering.facts import QueryFacts, facts_of
from semiparse.lowering.normal_form import Potentials
from semiparse.lowering.prepared import PreparedGrammar
from semiparse.lowering.query import Entry, Match, Query, query_for, tapes_of
from semiparse.nn.batch import Batch, BatchPasses
from semiparse.nn.bridge import log_weights_of, through_chart
from semiparse.nn.conventions import check_count, uncompiled
from semiparse.nn.distribution import Distribution
from semiparse.nn.grammar_inputs import PREFIXES, Scores, lattice_weights, read_by, scorers_of, stacked, without_weights
from semiparse.nn.links import Links
from semiparse.nn.prefixes import all_prefixes, prefix_logs
from semiparse.nn.scored_input import ScoredInput, selected_logs
from semiparse.nn.scores import Label, labels_of
from semiparse.nn.supervision import Gold, log_weight_of
from semiparse.parsing.derivation import Derivation
from semiparse.parsing.search import best_derivations, sampled_derivations
from semiparse.trees import Tree

_Logs = dict[str, Tensor]
_RULES = "log_weights"
_held: WeakKeyDictionary[Grammar, dict[Hashable, PreparedGrammar]] = WeakKeyDictionary()
_plain_trees: dict[type, bool] = {}


def prepared_for(grammar: Grammar, options: Mapping[str, Any]) -> PreparedGrammar:
    """Return the grammar prepared with every rule present, since a weight of zero may not stay zero.

    A distribution lasts for one batch, so this is kept for as long as the grammar lives.
    """
    known = list(inspect.signature(PreparedGrammar).parameters)[1:]
    if unknown := options.keys() - known:
        raise InputError(f"there is no option {min(unknown)!r}; choose from {', '.join(known)}")
    held, key = _held.setdefault(checked_grammar(grammar), {}), tuple(sorted(options.items()))
    if key not in held:
        held[key] = PreparedGrammar(grammar.with_weights([1.0] * len(grammar.rules)), **options)
    return held[key]


class GrammarDistribution(Distribution):
    """The derivations of each entry of `batch`, each with a probability in proportion to its weight.

    `log_weights` is (rules,), or (batch, rules) for a grammar of each entry's own; without it the grammar's are used.
    For entry b, `word_scores[b][i]` is added for word i of the first tape, or for arc i of a lattice there, and
    `span_scores[b][i, k]` for each node over the words i to k - 1 (for each component, if it has gaps). Either may have
    a last axis over `labels`. For pairs, `target_word_scores` is the same for the second tape, `pair_scores[b][i, k, u,
    w]` is added for a node over both these spans, and `link_scores[b][i, j]` where one rule writes both these words.

    With `unit_chains="ends"`, only the top and the bottom node over a span get its score, so that no score can make a
    cycle diverge. With `derived_spans`, a TAG's span scores go to the nodes of the derived tree, each over all its
    words. `options` are `backend`, `spec`, `max_span`, `assume_consistent` and `limits`, as for `Parser`.
    """

    @uncompiled
    def __init__(
        self,
        grammar: Grammar,
        batch: Sequence[Entry],
        log_weights: Tensor | None = None,
        *,
        match: Match = "exact",
        word_scores: Scores = None,
        span_scores: Scores = None,
        link_scores: Scores = None,
        unit_chains: str = "each",
        target_word_scores: Scores = None,
        pair_scores: Scores = None,
        derived_spans: bool = False,
        **options: Any,
    ):
        if isinstance(batch, str):
            raise InputError("a batch is a list of sentences, not one string")
        if unit_chains not in ("each", "ends"):
            raise InputError(f"unit_chains is 'each' or 'ends', not {unit_chains!r}")
        if derived_spans and (grammar.tapes > 1 or match != "exact" or unit_chains != "each"):
            raise InputError("derived_spans is for whole sentences under a TAG, with unit_chains='each'")
        self._derived_spans = derived_spans and span_scores is not None
        self._grammar, self._options, self._prepared = grammar, options, prepared_for(grammar, options)
        self._at_ends, size = unit_chains == "ends", len(grammar.rules)
        queries = [query_for(grammar, tapes_of(entry, grammar.tapes), match) for entry in batch]
        if log_weights is not None and (not isinstance(log_weights, Tensor) or not log_weights.is_floating_point()):
            raise InputError("log weights and scores are floating-point tensors")
        if log_weights is not None and log_weights.shape not in ((size,), (len(queries), size)):
            raise InputError(f"expected {size} log weights, or so many for each entry; not {tuple(log_weights.shape)}")
        given = {"word_scores": word_scores, "target_word_scores": target_word_scores, "span_scores": span_scores}
        given |= {"pair_scores": pair_scores, "link_scores": link_scores}
        with torch.inference_mode(False), torch.enable_grad():  # the mode of a later query decides
            scores = {name: stacked(name, s, queries, len(self.labels)) for name, s in given.items() if s is not None}
            tensors = [tensor for tensor in (log_weights, *scores.values()) if tensor is not None]
            self._dtype = reduce(torch.promote_types, [tensor.dtype for tensor in tensors] or [torch.float64])
            self._device = tensors[0].device if tensors else torch.device("cpu")
            if log_weights is None:
                log_weights = torch.tensor(grammar.weights, dtype=torch.float64, device=self._device).log()
            self._weights, self._shown = log_weights, [_RULES, *scores]
            self._logs = {
                _RULES: log_weights.expand(len(queries), size),
                **scores,
                **lattice_weights(queries, self._device),
            }
        self._queries = list(map(without_weights, queries))

    @cached_property
    def labels(self) -> list[Label]:
        """The nonterminals, in the order of the last axis of word and span scores."""
        return labels_of(self._prepared.grammar)

    @cached_property
    def _links(self) -> list[Links]:
        return [Links(self._prepared, query) for query in self._queries]

    def _batch(self, prepared: PreparedGrammar, queries: Sequence[Query], logs: _Logs) -> Batch:
        potentials: Potentials = "all tapes" if "pair_scores" in logs else "first tape" if "span_scores" in logs else ""
        potentials = "derived tree" if potentials and self._derived_spans else potentials
        scorers = scorers_of(list(logs), self.labels if len(logs) > 1 else [])
        is_tagged = "word_scores" in logs and logs["word_scores"].dim() > 2
        return Batch(prepared, queries, scorers, potentials, is_tagged, self._at_ends and bool(potentials))

    def _entries(self, logs: _Logs) -> Iterator[tuple[Batch, list[Tensor]] | None]:
        """Yield each entry as a batch of its own, with its tensors; None if no rule has its words."""
        for number, (query, row) in enumerate(zip(self._queries, zip(*(tensor.unbind() for tensor in logs.values())))):
            own, prepared = read_by(query, dict(zip(logs, row))), self._prepared
            if "link_scores" in own:
                if not (links := self._links[number]).prepared:
                    yield None
                    continue
                own[_RULES] = links.log_weights(selected_logs(links.selected, own[_RULES].double()), own["link_scores"])
                prepared, query = links.prepared, links.query
            batch = self._batch(prepared, [query], logs)
            yield batch, [own[name] for name in (_RULES, *batch.scorers)]

    def _each(self, logs: _Logs, weight: Callable[[int, Batch, list[Tensor]], Tensor | None]) -> Tensor:
        """Return a log weight for each entry, with -inf and a gradient of zero in place of None."""
        nothing = logs[_RULES].flatten()[:0].sum().double().cpu() - math.inf
        found = [entry and weight(number, *entry) for number, entry in enumerate(self._entries(logs))]
        return torch.stack([nothing, *(nothing if log is None else log.cpu() for log in found)])[1:].to(self._device)

    def _total(self, logs: _Logs) -> Tensor:
        if "link_scores" in logs:
            return self._each(
                logs, lambda _, batch, own: through_chart(partial(BatchPasses, batch), own, torch.float64)[0]
            )
        batch, tensors = self._whole_batch(logs)
        return through_chart(partial(BatchPasses, batch), tensors, torch.float64)

    def _whole_batch(self, logs: _Logs) -> tuple[Batch, list[Tensor]]:
        """Return all entries as one batch, with its tensors."""
        batch = self._batch(self._prepared, self._queries, logs)
        entries = [own for _, own in filter(None, self._entries(logs))]
        # Weights that the batch shares go through the grammar's transforms once, forwards and backwards.
        rules = self._weights if logs[_RULES] is self._logs[_RULES] else logs[_RULES]
        return batch, [rules, *(own[kind] for kind in range(1, 1 + len(batch.scorers)) for own in entries)]

    def _all_facts(self, logs: _Logs) -> Iterator[QueryFacts]:
        if "link_scores" in logs:
            raise InputError("link_scores need words on both tapes, matched exactly")
        batch, tensors = self._whole_batch(logs)
        return (facts for facts, _ in batch.facts(log_weights_of(tensors)))

    def _check_expected_scores(self) -> None:
        for query in self._queries:
            selected = self._prepared.for_input(query.known_words(), query.known_prefix())
            if selected.origins is not None and np.any(np.array(selected.grammar.weights)[selected.origins < 0] != 1):
                raise InputError("this input needs rules that the grammar makes for it, whose weights are in no tensor")

    def _beside(self, other: Self) -> tuple[_Logs, _Logs]:
        def inputs(queries: list[Query]) -> list[object]:
            return [[getattr(text, "__dict__", text) for text in query.texts] + [query.matches] for query in queries]

        if self._prepared.grammar != other._prepared.grammar or inputs(self._queries) != inputs(other._queries):
            raise InputError("the two distributions must have the same rules and the same sentences")
        has_spans = [bool(logs.keys() & {"span_scores", "pair_scores"}) for logs in (self._logs, other._logs)]
        if self._at_ends != other._at_ends and any(has_spans):
            raise InputError("the two distributions must have the same unit_chains")
        if self._derived_spans != other._derived_spans:
            raise InputError("the two distributions must both have span scores under derived_spans, or neither")
        zeros = {name: torch.zeros_like(tensor) for name, tensor in (self._logs | other._logs).items()}
        return zeros | self._logs, zeros | other._logs

    @property
    def max(self) -> Tensor:
        """(batch,): the log weight of the best derivation."""

        def best(_: int, batch: Batch, tensors: list[Tensor]) -> Tensor | None:
            reader = (scored := ScoredInput(batch, tensors)).reader()
            return scored.log_weight(next(scored.best_proofs(reader))) if reader else None

        return self._answer(lambda logs: [self._each(logs, best)], self._logs)[0]

    @property
    def best(self) -> list[Derivation | None]:
        """For each entry its best derivation, or None. Its `logprob` includes the scores."""
        return [next(iter(found), None) for found in self.kbest(1)]

    @uncompiled
    def kbest(self, k: int) -> list[list[Derivation]]:
        """Return the `k` best derivations of each entry, best first; fewer where there are fewer."""
        check_count("k", k, 0)
        entries = enumerate(self._entries(self._logs))
        return [self._in_own_rules(n, best_derivations(ScoredInput(*e).facts, k)) if e else [] for n, e in entries]

    @uncompiled
    def sample(self, n: int = 1, seed: int | None = None) -> list[list[Derivation]]:
        """Return `n` derivations for each entry, and none for one that has none.

        Without a seed, torch's own decides.
        """
        check_count("n", n, 0)
        random, found = (
            np.random.default_rng(int(torch.randint(2**62, ())) if seed is None else seed),
            list[list[Derivation]](),
        )
        for number, entry in enumerate(self._entries(self._logs)):
            facts = entry and ScoredInput(*entry).facts
            if (
                entry and facts and set(facts.query.matches) == {"free"}
            ):  # these are drawn from the rules, with no chart
                weighted = self._grammar.with_weights(entry[1][0].detach().double().exp().tolist())
                facts = facts_of(PreparedGrammar(weighted, **self._options), facts.query)
            try:
                found.append(
                    self._in_own_rules(number, list(islice(sampled_derivations(facts, random), n))) if facts else []
                )
            except NoParseError:
                found.append([])
        return found

    def _in_own_rules(self, entry: int, derivations: list[Derivation]) -> list[Derivation]:
        """Put the user's rules in place of the copies that were parsed with."""
        own = dict(zip(map(id, self._prepared.grammar.rules), self._grammar.rules)) if derivations else {}
        if "link_scores" in self._logs and (links := self._links[entry]).prepared:
            rules = [own.get(id(rule), rule) for rule in links.selected.grammar.rules]
            own = {id(copy): rules[n] if n >= 0 else None for copy, n in zip(links.prepared.grammar.rules, links.rules)}
        return [
            replace(d, rules=tuple(filter(None, (own.get(id(rule), rule) for rule in d.rules)))) for d in derivations
        ]

    def log_prob(self, trees: Sequence[Gold]) -> Tensor:
        """(batch,): the log probability of the derivations that show each entry's tree, or its pair of trees.

        A list of brackets, each `(start, end)` or `(label, start, end)`, stands for all trees that have them.
        """
        if isinstance(trees, Tree) or len(trees) != len(self._queries):
            raise InputError(
                f"log_prob takes a list with a tree, or with brackets, for each of the {len(self._queries)} entries"
            )

        def agreeing(number: int, batch: Batch, tensors: list[Tensor]) -> Tensor:
            return log_weight_of(trees[number], ScoredInput(batch, tensors), self._has_plain_trees(batch, tensors))

        def log_prob(logs: _Logs) -> list[Tensor]:
            marking, marked, total = self, logs, self._total(logs)
            texts = [query.texts[0] for query in self._queries if query.matches == ("exact",)]
            if "span_scores" not in logs and len(texts) == len(total) and all(isinstance(text, list) for text in texts):
                # Scores of zero give each phrase a fact, by which it can be ruled out.
                marking, size = copy(self), 1 + max((len(text) for text in texts if isinstance(text, list)), default=0)
                marking._at_ends, marked = True, logs | {"span_scores": total.new_zeros(len(total), size, size)}
            weight = marking._each(marked, agreeing)
            return [(weight - total.where(weight > -math.inf, 0.0)).where(weight > -math.inf, -math.inf)]

        return self._answer(log_prob, self._logs)[0]

    def _has_plain_trees(self, batch: Batch, tensors: list[Tensor]) -> bool:
        """Return whether trees are read off the labelled items. A TAG's are not, and it shows that by a second tree."""
        kind = type(self._grammar)
        if kind not in _plain_trees and (found := best_derivations(ScoredInput(batch, tensors).facts, 1)):
            _plain_trees[kind] = found[0].derivation_tree is found[0].tree
        return _plain_trees.get(kind, False)

    @property
    def log_prefixes(self) -> Tensor:
        """(batch, words): the log prefix weight after each word of the first tape, and -inf past its end."""
        texts = [[] if query.texts[0] is None else query.texts[0] for query in self._queries]
        lengths = [len(text) for text in texts if isinstance(text, list) and not self._grammar.uncovered(text)]
        if len(lengths) < len(texts) or any(query.matches[0] in ("suffix", "infix") for query in self._queries):
            raise InputError(
                "log_prefixes needs the beginning of each sentence, in words that the grammar's own rules have"
            )
        prefixes = copy(self)
        prefixes.__dict__.pop("_links", None)
        prefixes._queries = [
            q._replace(matches=("prefix", *q.matches[1:])) if n else q for q, n in zip(self._queries, lengths)
        ]

        def total(logs: _Logs, weights: Tensor) -> Tensor:
            return prefixes._total(logs | {PREFIXES: weights})

        def weights(logs: _Logs) -> list[Tensor]:
            found = torch.full((len(lengths), max(lengths, default=0)), -math.inf, dtype=torch.float64)
            for number, facts in enumerate(prefixes._all_facts(logs | {PREFIXES: torch.zeros_like(found)})):
                if lengths[number]:
                    found[number, : lengths[number]] = torch.from_numpy(prefix_logs(facts))
            return [all_prefixes(total, logs, found.to(self._device))]

        return self._answer(weights, self._logs)[0]
