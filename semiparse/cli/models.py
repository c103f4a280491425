"""The language model that the flags of `surprisal` and `next` name: a grammar, perhaps mixed with n-grams."""

from __future__ import annotations

from typing import NamedTuple

import click

from semiparse.cli.flags import flag
from semiparse.cli.options import Options
from semiparse.errors import InputError
from semiparse.parsing.parser import Parser
from semiparse.prediction.language_model import LanguageModel
from semiparse.prediction.mixture import Mixture
from semiparse.translation.ngrams import NgramModel

_LM_WEIGHT = 0.5
NGRAMS = [
    flag("--lm", "Interpolate the grammar, word by word, with this ARPA or KenLM model.", metavar="FILE"),
    flag(
        "--lm-weight",
        f"With --lm: the n-gram model's weight, from 0 to 1; the grammar has the rest. By default {_LM_WEIGHT}.",
        type=float,
        metavar="W",
    ),
]


class Models(NamedTuple):
    """What answers a line."""

    model: LanguageModel
    """The grammar alone."""
    mixture: Mixture | None
    """With --lm, the grammar and the n-grams."""
    parser: Parser
    """It explains an impossible word."""


def models_for(options: Options) -> Models:
    """Load what the options name."""
    weight = _LM_WEIGHT if options.lm_weight is None else options.lm_weight
    if options.lm_weight is not None and not options.lm:
        raise click.UsageError("--lm-weight needs --lm")
    if not 0 <= weight <= 1:
        raise click.UsageError(f"--lm-weight is from 0 to 1, not {weight}")
    if options.lm and (options.entropy or options.tags):
        name = "--entropy" if options.entropy else "--tags"
        raise click.UsageError(f"--lm does not go with {name}, which is defined for the grammar alone")

    grammar = options.load()
    model = LanguageModel(grammar, options.assume_consistent, **options.engine)
    parser = Parser(grammar, **options.engine)
    if not options.lm:
        return Models(model, None, parser)
    if grammar.tapes > 1 or grammar.reads_text:
        raise InputError("here --lm is for a grammar over the words of one tape; for two tapes, see translate --lm")
    ngrams = NgramModel(options.lm, encoding=options.encoding)
    return Models(model, Mixture([model, ngrams], [1 - weight, weight], by="word"), parser)
