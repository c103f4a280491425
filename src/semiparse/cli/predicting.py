"""surprisal and next."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import click

from ..errors import InputError
from ..parsing.explain import explain
from ..parsing.language_model import LanguageModel, reductions
from ..parsing.query import matches_for
from ..parsing.states import END
from .corpus import Record, run
from .options import CONSISTENT, CORPUS, ENGINE, GRAMMAR, NATURAL, Options, command, match_option, option
from .output import columns, csv_row


def _model(options: Options) -> LanguageModel:
    return LanguageModel(options.load(), options.assume_consistent, **options.engine)


@command(
    *CORPUS,
    CONSISTENT,
    option("--end", is_flag=True, help="Add a row, </s>, for the end of the sentence."),
    option("--entropy", is_flag=True, help="Add the entropy of the completions, and its reduction."),
    option("--csv", is_flag=True, help="A table with a row a word, for R or pandas."),
    option("--plot", metavar="FILE", help="Plot the values here; those of a later line N in FILE-N."),
    *ENGINE,
    *GRAMMAR,
)
def surprisal(options: Options) -> None:
    """Print the surprisal of each word in bits; with |||, that of the target words given the source."""
    if (options.csv and options.json) or (options.entropy and options.end):
        raise click.UsageError("choose one of --csv and --json, and one of --entropy and --end")
    model = _model(options)
    if options.csv:
        print(csv_row(["line", "position", "word", *_fields(options)]))
    run(_surprisal, model, options, _show_surprisal)


def _fields(options: Options) -> list[str]:
    return ["surprisal", "entropy", "entropy_reduction"] if options.entropy else ["surprisal"]


def _surprisal(model: LanguageModel, options: Options, tapes: list[Any]) -> Record:
    *source, words = tapes
    values = model.surprisal(words, source=source[0] if source else None, end=options.end)
    record: Record = {"tokens": words + ["</s>"] * options.end, "surprisal": values}
    possible = min(len(words), sum(map(math.isfinite, values)))
    if math.inf in values:
        matches = ["exact"] * len(source) + ["exact" if options.end else "prefix"]
        record["reason"] = str(explain(model._model, tapes, matches))
    if options.entropy:
        if source:
            raise InputError("--entropy is for one tape")
        entropies, rest = model.entropies(words[:possible]), [None] * (len(words) - possible)
        record.update(entropy=[*entropies[1:], *rest], entropy_reduction=[*reductions(entropies), *rest])
    return record


def _show_surprisal(record: Record, options: Options) -> Iterator[str]:
    rows = list(zip(record["tokens"], *(record[field] for field in _fields(options))))
    if options.csv:
        yield from (csv_row([record["line"], n, *row]) for n, row in enumerate(rows, 1))
        return
    yield from columns(
        (word, "  ".join("       -" if v is None else f"{v:8.3f}" for v in values)) for word, *values in rows
    )
    yield from [record["reason"], ""] if "reason" in record else [""]


@command(
    *CORPUS,
    CONSISTENT,
    option("--top", type=NATURAL, metavar="N", help="Only the N likeliest. By default 10, and with --json all."),
    option("--tape", type=click.IntRange(0, 1), default=0, help="0 for the source, 1 for the target."),
    match_option("prefix"),
    option("--tags", is_flag=True, help="Parts of speech in place of words."),
    *ENGINE,
    *GRAMMAR,
    name="next",
)
def next_word(options: Options) -> None:
    """Print the distribution of the word after each prefix. With --match exact,prefix the source is complete."""
    model = _model(options)
    matches = matches_for(options.match, model.tapes, model.tapes)
    if options.tape >= model.tapes or matches[options.tape] != "prefix" or not {*matches} <= {"exact", "prefix"}:
        raise click.UsageError(
            "--tape must be a tape of the grammar that is matched as a prefix; the other may be exact"
        )
    run(_next, model, options, _show_next)


def _next(model: LanguageModel, options: Options, tapes: list[Any]) -> Record:
    state, matches = model.start(), matches_for(options.match, model.tapes, model.tapes)
    for tape, (words, match) in enumerate(zip(tapes, matches)):
        if not isinstance(words, list):
            raise InputError("next needs words, not a lattice")
        for word in [*words, END] if match == "exact" else words:
            state = state.feed(word, tape)
    if state.logprob == -math.inf:
        return {"next": {}, "end": 0.0, "reason": str(explain(model._model, tapes, matches))}
    following = state.next_tags(options.tape) if options.tags else state.next(options.tape).data
    end, top = following.pop(END), 10 if options.top is None and not options.json else options.top
    return {"next": dict(sorted(following.items(), key=lambda pair: -pair[1])[:top]), "end": end}


def _show_next(record: Record, options: Options) -> list[str]:
    if "reason" in record:
        return [f"no parse: {record['reason']}", ""]
    return [*columns((word, f"{p:.6g}") for word, p in [*record["next"].items(), ("(end)", record["end"])]), ""]


COMMANDS = [surprisal, next_word]
