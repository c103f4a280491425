"""Expectation maximisation: the inside-outside algorithm (Lari and Young 1990), for every formalism."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..deduction.precision import SUMS, first_in_range
from ..errors import DivergenceError, InputError, LimitError, NoParseError, SemiparseWarning
from ..formats.text import PathLike
from ..grammars.base import Grammar
from ..grammars.tag import TAG
from ..limits import DEFAULT_LIMITS, Limits
from ..parallel import Workers
from ..parsing.marginals import Tally
from ..parsing.model import Model
from ..parsing.query import Query, tapes_of
from ..transforms.distributions import Distributions
from . import checkpoints

_CHUNK = 16  # sentences whose counts are summed first; fixed, so that the sums do not depend on the number of jobs


class CorpusCounts(NamedTuple):
    counts: np.ndarray
    """The expected count of each of the grammar's rules."""
    log_likelihood: float
    """Of the sentences that have a parse."""
    sentences: int
    unparsed: list[int]
    """The indices of the sentences without a parse."""
    refused: list[tuple[int, str]]
    """Those past a limit, with the reason."""


class Iteration(NamedTuple):
    """The likelihoods are those of the grammar before this iteration's update."""

    number: int
    log_likelihood: float
    unparsed: int
    refused: int
    heldout_log_likelihood: float | None
    heldout_unparsed: int | None


class Trained(NamedTuple):
    grammar: Any
    history: list[Iteration]


def expected_counts(
    grammar: Grammar,
    corpus: Iterable[Any],
    match: Any = "exact",
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> CorpusCounts:
    """An entry of `corpus` is a sentence, or a pair. `options` are `backend`, `max_span` and `limits`."""
    with Workers(Model(grammar, **options), jobs, scheduler) as workers:
        return _pass(workers, None, corpus, match, counting=True)


def train(
    grammar: Grammar,
    corpus: Iterable[Any],
    iterations: int = 10,
    *,
    heldout: Iterable[Any] | None = None,
    match: Any = "exact",
    tolerance: float = 0.0,
    checkpoint: PathLike | None = None,
    report: Callable[[Iteration], None] | None = None,
    progress: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    backend: str = "auto",
    max_span: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Trained:
    """Update the weights `iterations` times, or until the log likelihood gains less than `tolerance`.

    The corpus is read again in each iteration. If `checkpoint` exists, training goes on from it.
    A TAG first gets a table at each adjunction site, since only tables can hold the learnt probabilities.
    """
    corpus, heldout = (list(data) if isinstance(data, Iterator) else data for data in (corpus, heldout))  # type: ignore[assignment]
    grammar.with_weights(grammar.weights)  # refuses a grammar whose trees have no words yet
    grammar = grammar.with_tables() if isinstance(grammar, TAG) else grammar
    distributions, weights, history = Distributions(grammar), np.array(grammar.weights), list[Iteration]()
    run = checkpoints.fingerprint(grammar, corpus, match, max_span) if checkpoint else ""
    if checkpoint and os.path.exists(checkpoint):
        weights, rows = checkpoints.read(checkpoint, run, grammar, limits)
        history = [Iteration(*row) for row in rows]
    model = Model(grammar, backend, limits, max_span)
    if backend == "auto":  # one back end throughout, so that a resumed run rounds as the first would have
        for entry in islice(corpus, 100):
            with suppress(LimitError):
                Query(model, tapes_of(entry, grammar.tapes), match)
        model = Model(grammar, "compiled" if model.backend.work > 50_000 else "interpreter", limits, max_span)
    with Workers(model, jobs, scheduler) as workers:
        while len(history) < iterations and not _converged(history, tolerance):
            with np.errstate(divide="ignore"):
                logs = np.log(weights)
            seen = _pass(workers, logs, _shown(corpus, progress, len(history) + 1), match, counting=True)
            if len(seen.unparsed) + len(seen.refused) == seen.sentences:
                raise NoParseError("no sentence of the corpus has a parse, so there is nothing to learn from")
            for index, reason in seen.refused if not history else ():
                warnings.warn(f"sentence {index + 1} is left out: {reason}", SemiparseWarning, stacklevel=2)
            held = None if heldout is None else _pass(workers, logs, heldout, match, counting=False)
            scores = (held.log_likelihood, len(held.unparsed) + len(held.refused)) if held else (None, None)
            history.append(
                Iteration(len(history) + 1, seen.log_likelihood, len(seen.unparsed), len(seen.refused), *scores)
            )
            weights = distributions.normalized(seen.counts, otherwise=weights)
            if checkpoint:
                checkpoints.write(checkpoint, run, grammar.with_weights(weights.tolist()), history)
            if report:
                report(history[-1])
    return Trained(grammar.with_weights(weights.tolist()), history)


def _converged(history: Sequence[Iteration], tolerance: float) -> bool:
    """The first weights need not be normalised, so their likelihood is no yardstick."""
    return tolerance > 0 and len(history) > 2 and history[-1].log_likelihood - history[-2].log_likelihood < tolerance


def _shown(corpus: Iterable[Any], progress: bool, number: int) -> Iterable[Any]:
    if not progress:
        return corpus
    from tqdm import tqdm

    return tqdm(corpus, desc=f"iteration {number}", unit=" sentences", leave=False, disable=None)


def _pass(workers: Workers, logs: np.ndarray | None, corpus: Iterable[Any], match: Any, counting: bool) -> CorpusCounts:
    if isinstance(corpus, str):
        raise InputError("a corpus is a list of sentences, not one string")
    entries = iter(corpus)
    chunks = ((logs, chunk, match, counting) for chunk in iter(lambda: list(islice(entries, _CHUNK)), []))
    counts, results = np.zeros(len(workers.shared.grammar.rules)), list[Any]()
    for more, found in workers.map(_count, chunks, chunk=1):
        counts += more
        results += found
    refused = [(index, result) for index, result in enumerate(results) if isinstance(result, str)]
    unparsed = [index for index, result in enumerate(results) if result == -math.inf]
    total = math.fsum(result for result in results if not isinstance(result, str) and result > -math.inf)
    return CorpusCounts(counts, total, len(results), unparsed, refused)


def _count(model: Model, work: tuple[np.ndarray | None, list[Any], Any, bool]) -> tuple[np.ndarray, list[Any]]:
    """The counts of a chunk, and for each of its sentences the log weight or the limit that it is past."""
    logs, chunk, match, counting = work
    model = model if logs is None else model.with_logs(logs)
    tally, results = Tally(model), list[Any]()
    for entry in chunk:
        try:
            query = Query(model, tapes_of(entry, model.grammar.tapes), match)
            filled = first_in_range(SUMS, query.fill)
            if filled.log == math.inf:
                raise DivergenceError(f"the weight of {entry!r:.80} diverges; `semiparse check` shows the cycle")
            if counting and filled.log > -math.inf:
                tally.add(query, filled)
            results.append(filled.log)
        except LimitError as error:
            results.append(str(error))
    return tally.total(), results
