"""A PCFG whose rules are a full tensor, as a neural network gives them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar, cast

import torch
from torch import Tensor

from semiparse.errors import InputError
from semiparse.nn import dense_prefix
from semiparse.nn.dense_chart import Chart, Factors, fill, whole_spans
from semiparse.nn.dense_scaled import log_inside
from semiparse.nn.dense_trees import Pick, descend, most_expected
from semiparse.nn.logspace import LOG, MAX, Algebra, log_sum, widest
from semiparse.trees import Tree

_Scores = TypeVar("_Scores", bound=Tensor | Factors)


class DensePCFG:
    """Log scores in torch-struct's `SentCFG` shapes, with NT nonterminals, T preterminals and S = NT + T symbols.

    `terms` is (batch, words, T), `rules` (batch, NT, S, S) and `roots` (batch, NT). Rules and roots that the batch
    shares may lack its dimension. For a low-rank grammar, `rules` is three tensors, (NT, R), (S, R) and (S, R), each
    also with or without it. A sentence without a tree has -inf, zero marginals and gradients, and None for a tree.
    Time is O(n^3 NT^2 + n^2 NT^3), or at low rank O(n^3 R + n^2 NT R).
    """

    def __init__(
        self,
        terms: Tensor,
        rules: Tensor | Sequence[Tensor],
        roots: Tensor,
        lengths: Tensor | Sequence[int] | None = None,
    ):
        if terms.dim() != 3 or 0 in terms.shape or not terms.is_floating_point():
            raise InputError(f"terms must be floats of shape (batch, words, preterminals), not {tuple(terms.shape)}")
        batch, words, preterminals = terms.shape
        size, symbols = roots.shape[-1], roots.shape[-1] + preterminals
        self._lengths: list[int] = [words] * batch if lengths is None else torch.as_tensor(lengths).tolist()
        if len(self._lengths) != batch or not all(type(n) is int and 0 <= n <= words for n in self._lengths):
            raise InputError(f"lengths must be {batch} integers from 0 to {words}")
        self._rules: Tensor | Factors
        if isinstance(rules, Tensor):
            self._rules = _batched("rules", rules, batch, size, symbols, symbols)
        else:
            self._rules = Factors(
                *(
                    _batched("a factor", f, batch, n, rules[0].shape[-1])
                    for f, n in zip(rules, (size, symbols, symbols), strict=True)
                )
            )
        self._roots, self._size, self._dtype = (
            _batched("roots", roots, batch, size).expand(batch, -1),
            size,
            terms.dtype,
        )
        ends = torch.tensor(self._lengths, device=terms.device)[:, None]
        self._within = torch.arange(words, device=terms.device) < ends
        if min(self._lengths) < words:  # the padding, whatever it holds, gives way to a repeat of the sentence
            repeated = terms.detach().gather(
                1, (torch.arange(words, device=ends.device) % ends.clamp(min=1))[:, :, None].expand_as(terms)
            )
            terms = terms.where(self._within[:, :, None], repeated.where(ends[:, :, None] > 0, 0.0))
        self._terms = _batched("terms", terms, batch, words, preterminals)

    def _wide(self, tensor: _Scores) -> _Scores:
        if isinstance(tensor, Tensor):
            return cast(_Scores, tensor.to(widest(tensor)))
        return cast(_Scores, Factors(*map(self._wide, tensor)))

    def _full_rules(self) -> Tensor:
        rules = self._wide(self._rules)
        return rules.expanded() if isinstance(rules, Factors) else rules

    def _total(self, chart: Chart, roots: Tensor) -> Tensor:
        return log_sum(roots + whole_spans(chart, self._lengths, self._size), 1)

    @cached_property
    def log_partition(self) -> Tensor:
        """(batch,): ln of the sum over all trees."""
        if isinstance(self._rules, Tensor) and self._terms.shape[1] > 1:
            return log_sum(self._roots + log_inside(self._terms, self._rules, self._lengths), 1).to(self._dtype)
        return self._total(fill(self._wide(self._terms), self._wide(self._rules)), self._roots).to(self._dtype)

    @property
    def _differentiable(self) -> bool:
        rules = [self._rules] if isinstance(self._rules, Tensor) else self._rules
        return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (self._terms, self._roots, *rules))

    @cached_property
    def _marginals(self) -> tuple[Tensor, Tensor]:
        """The derivatives of the log partition in a score of zero on each span and word."""
        batch, words, _ = self._terms.shape
        again = self._differentiable
        with torch.inference_mode(False), torch.enable_grad():
            terms, rules = self._wide(self._terms.clone()), self._wide(self._rules)
            spans, tags = (
                terms.new_zeros(batch, words, words, self._size, requires_grad=True),
                torch.zeros_like(terms, requires_grad=True),
            )
            by_width = [spans.diagonal(width - 1, 1, 2).mT for width in range(words + 1)]
            total = self._total(fill(terms + tags, rules, spans=by_width), self._roots)
            found = _derivatives(total, [spans, tags], again)
        return found[0].to(self._dtype), found[1].to(self._dtype)

    @property
    def span_marginals(self) -> Tensor:
        """(batch, words, words, NT): the probability of a nonterminal over words i to j inclusive. Differentiable."""
        return self._marginals[0]

    @property
    def tag_marginals(self) -> Tensor:
        """(batch, words, T). Differentiable."""
        return self._marginals[1]

    @cached_property
    def entropy(self) -> Tensor:
        """(batch,): the entropy of the trees, in nats as in torch.distributions. Differentiable."""
        again = self._differentiable
        with torch.inference_mode(False), torch.enable_grad():
            parts = [self._wide(self._terms), self._full_rules(), self._wide(self._roots)]
            # The derivative in a factor on all scores is the expected score.
            factor = torch.ones(len(parts[0]), dtype=parts[0].dtype, device=parts[0].device, requires_grad=True)
            terms, rules, roots = (
                (part.nan_to_num(neginf=0.0) * factor.view(-1, *[1] * (part.dim() - 1))).where(
                    part > -math.inf, -math.inf
                )
                for part in parts
            )
            total = self._total(fill(terms, rules), roots)
            result = (total - _derivatives(total, [factor], again)[0]).where(total > -math.inf, 0.0).clamp(min=0.0)
        return (result if again else result.detach()).to(self._dtype)

    def log_prefixes(self, assume_consistent: bool = False, emission_mass: Tensor | None = None) -> Tensor:
        """(batch, words): ln of the weight of all sentences that start with the words so far; -inf past the length.

        `emission_mass`, (T,) or (batch, T), is ln of each preterminal's weight over all words; by default 0.
        """
        terms, rules = self._wide(self._terms), self._full_rules()
        batch, _, count = terms.shape
        emissions = (
            terms.new_zeros(1, count)
            if emission_mass is None
            else self._wide(_batched("emission_mass", emission_mass, batch, count))
        )
        grammars = max(len(rules), len(emissions))
        masses = rules.new_zeros(1, rules.shape[2])
        if not assume_consistent:
            masses = dense_prefix.log_masses(rules.expand(grammars, -1, -1, -1), emissions.expand(grammars, -1))
        logs = dense_prefix.log_prefixes(fill(terms, rules), rules, self._wide(self._roots), masses)
        return logs.where(self._within, -math.inf).to(self._dtype)

    @torch.no_grad()
    def _trees(self, algebra: Algebra, pick: Pick, count: int) -> list[list[Tree | None]]:
        rules = self._full_rules()
        chart = fill(self._wide(self._terms), rules, algebra)
        sentences = [
            ([row[b] for row in chart], rules[b % len(rules)], self._roots[b], n) for b, n in enumerate(self._lengths)
        ]
        return [[descend(*sentence, pick) for sentence in sentences] for _ in range(count)]

    def best_trees(self) -> list[Tree | None]:
        """Nonterminal 3 is labelled N3 and preterminal 3 T3, and each word is its position."""
        return self._trees(MAX, lambda logs: int(logs.argmax()), 1)[0]

    def sample(self, n: int = 1, generator: torch.Generator | None = None) -> list[list[Tree | None]]:
        """`n` lists, each with a tree for each sentence."""
        return self._trees(LOG, lambda logs: int(torch.multinomial(logs.softmax(0), 1, generator=generator)), n)

    def minimum_risk_trees(self, labelled: bool = True) -> list[Tree | None]:
        """The binary trees with the most correct spans to expect. Unlabelled, each span has the label N0."""
        spans, tags = (part.detach() for part in self._marginals)
        spans = spans if labelled else spans.sum(3, keepdim=True)
        return [most_expected(spans[b], tags[b], n) if tags[b].any() else None for b, n in enumerate(self._lengths)]


def _batched(name: str, tensor: Tensor, batch: int, *shape: int) -> Tensor:
    if tensor.shape not in (shape, (1, *shape), (batch, *shape)) or 0 in shape:
        raise InputError(f"{name} must have the shape {shape} or {(batch, *shape)}, not {tuple(tensor.shape)}")
    if not tensor.detach().amax() < math.inf:
        raise InputError(f"{name} holds NaN or +inf")
    return tensor.unsqueeze(0) if tensor.shape == shape else tensor


def _derivatives(total: Tensor, inputs: list[Tensor], again: bool) -> Sequence[Tensor]:
    if not total.requires_grad:  # no sentence has two words
        return [torch.zeros_like(tensor) for tensor in inputs]
    return torch.autograd.grad(total, inputs, torch.ones_like(total), create_graph=again, materialize_grads=True)
