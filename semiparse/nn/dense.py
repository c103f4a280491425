"""A PCFG whose rules are a full tensor, as a neural network gives them."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar, cast

import torch
from torch import Tensor

from semiparse.errors import InputError
from semiparse.nn import dense_prefix
from semiparse.nn.conventions import is_transformed, on_plain_tensors, precision_of, result_type, without_autocast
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
        batch, words, _ = terms.shape
        self._lengths = [words] * batch if lengths is None else _integers(lengths)
        if len(self._lengths) != batch or not all(type(n) is int and 0 <= n <= words for n in self._lengths):
            raise InputError(f"lengths must be {batch} integers from 0 to {words}")
        self._given = [terms, roots, *([rules] if isinstance(rules, Tensor) else rules)]
        self._dtype = result_type(terms.dtype, terms.device)
        self._known: dict[Hashable, tuple[Tensor, ...]] = {}
        if not any(map(is_transformed, self._given)):  # under torch.func, each question unwraps them anew
            with torch.inference_mode(False), torch.enable_grad():  # the mode of a later question decides
                self._arrange(terms, rules, roots)

    def _arrange(self, terms: Tensor, rules: Tensor | Sequence[Tensor], roots: Tensor) -> None:
        """Check the scores, and give each a batch dimension."""
        batch, words, preterminals = terms.shape
        self._size, symbols = roots.shape[-1], roots.shape[-1] + preterminals
        self._rules: Tensor | Factors
        if isinstance(rules, Tensor):
            self._rules = _batched("rules", rules, batch, self._size, symbols, symbols)
        else:
            sizes = zip(rules, (self._size, symbols, symbols), strict=True)
            self._rules = Factors(*(_batched("a factor", part, batch, n, rules[0].shape[-1]) for part, n in sizes))
        self._roots = _batched("roots", roots, batch, self._size).expand(batch, -1)
        ends = torch.tensor(self._lengths, device=terms.device)[:, None]
        self._within = torch.arange(words, device=terms.device) < ends
        if min(self._lengths) < words:  # the padding, whatever it holds, gives way to a repeat of the sentence
            places = torch.arange(words, device=ends.device) % ends.clamp(min=1)
            repeated = terms.detach().gather(1, places[:, :, None].expand_as(terms))
            terms = terms.where(self._within[:, :, None], repeated.where(ends[:, :, None] > 0, 0.0))
        self._terms = _batched("terms", terms, batch, words, preterminals)

    def _answer(self, question: Callable[..., tuple[Tensor, ...]], *more: Tensor) -> tuple[Tensor, ...]:
        """`question(self, *more)`, without autocast, and on plain tensors under torch.func."""

        def ask(terms: Tensor, roots: Tensor, *rest: Tensor) -> tuple[Tensor, ...]:
            rules, others = rest[: len(self._given) - 2], rest[len(self._given) - 2 :]
            same = all(map(operator.is_, (terms, roots, *rules), self._given))
            plain = self if same else DensePCFG(terms, rules[0] if len(rules) == 1 else rules, roots, self._lengths)
            with without_autocast(terms):
                return tuple(result.to(self._dtype) for result in question(plain, *others))

        return on_plain_tensors(ask, *self._given, *more)

    def _kept(self, question: Callable[[DensePCFG], tuple[Tensor, ...]]) -> tuple[Tensor, ...]:
        """An answer is kept for each grad mode apart, since one without a graph must not stand in for one with."""
        key = question, torch.is_grad_enabled(), torch.is_inference_mode_enabled()
        if key not in self._known:
            self._known[key] = self._answer(question)
        return self._known[key]

    def _wide(self, tensor: _Scores) -> _Scores:
        if isinstance(tensor, Tensor):
            return cast(_Scores, tensor.to(widest(tensor)))
        return cast(_Scores, Factors(*map(self._wide, tensor)))

    def _full_rules(self) -> Tensor:
        rules = self._wide(self._rules)
        return rules.expanded() if isinstance(rules, Factors) else rules

    def _total(self, chart: Chart, roots: Tensor) -> Tensor:
        return log_sum(roots + whole_spans(chart, self._lengths, self._size), 1)

    @property
    def log_partition(self) -> Tensor:
        """(batch,): ln of the sum over all trees."""
        return self._kept(DensePCFG._log_partition)[0]

    def _log_partition(self) -> tuple[Tensor]:
        if isinstance(self._rules, Tensor) and self._terms.shape[1] > 1:
            return (log_sum(self._roots + log_inside(self._terms, self._rules, self._lengths), 1),)
        return (self._total(fill(self._wide(self._terms), self._wide(self._rules)), self._roots),)

    @property
    def _differentiable(self) -> bool:
        rules = [self._rules] if isinstance(self._rules, Tensor) else self._rules
        return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (self._terms, self._roots, *rules))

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
        return found[0], found[1]

    @property
    def span_marginals(self) -> Tensor:
        """(batch, words, words, NT): the probability of a nonterminal over words i to j inclusive. Differentiable."""
        return self._kept(DensePCFG._marginals)[0]

    @property
    def tag_marginals(self) -> Tensor:
        """(batch, words, T). Differentiable."""
        return self._kept(DensePCFG._marginals)[1]

    @property
    def entropy(self) -> Tensor:
        """(batch,): the entropy of the trees, in nats as in torch.distributions. Differentiable."""
        return self._kept(DensePCFG._entropy)[0]

    def _entropy(self) -> tuple[Tensor]:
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
        return (result if again else result.detach(),)

    def log_prefixes(self, assume_consistent: bool = False, emission_mass: Tensor | None = None) -> Tensor:
        """(batch, words): ln of the weight of all sentences that start with the words so far; -inf past the length.

        `emission_mass`, (T,) or (batch, T), is ln of each preterminal's weight over all words; by default 0.
        """
        given = [] if emission_mass is None else [emission_mass]
        return self._answer(partial(DensePCFG._log_prefixes, assume_consistent=assume_consistent), *given)[0]

    def _log_prefixes(self, emission_mass: Tensor | None = None, *, assume_consistent: bool) -> tuple[Tensor]:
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
            precision = max(
                precision_of(t.dtype) for t in (*self._given[2:], emissions if emission_mass is None else emission_mass)
            )
            masses = dense_prefix.log_masses(
                rules.expand(grammars, -1, -1, -1), emissions.expand(grammars, -1), precision
            )
        logs = dense_prefix.log_prefixes(fill(terms, rules), rules, self._wide(self._roots), masses)
        return (logs.where(self._within, -math.inf),)

    @torch.no_grad()
    def _trees(self, algebra: Algebra, pick: Pick, count: int) -> list[list[Tree | None]]:
        if any(map(is_transformed, self._given)):
            raise InputError("trees cannot be read inside a transform of torch.func; build a DensePCFG outside it")
        with without_autocast(self._terms):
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
        spans, tags = (part.detach() for part in self._kept(DensePCFG._marginals))
        spans = spans if labelled else spans.sum(3, keepdim=True)
        return [most_expected(spans[b], tags[b], n) if tags[b].any() else None for b, n in enumerate(self._lengths)]


def _integers(lengths: Tensor | Sequence[int]) -> list[int]:
    if isinstance(lengths, Tensor):
        return [length.item() for length in lengths]
    return [int(length) if isinstance(length, numbers.Integral) else length for length in lengths]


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
