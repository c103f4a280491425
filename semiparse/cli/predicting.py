"""The commands that put a question to a language model: surprisal and next."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Iterator
from typing import cast

import click

from semiparse.cli.command import command
from semiparse.cli.corpus import run
from semiparse.cli.flags import CONSISTENT, CORPUS, ENGINE, GRAMMAR, NATURAL, OUTPUT_FORM, flag, match_flag
from semiparse.cli.models import NGRAMS, Models, models_for
from semiparse.cli.options import Options
from semiparse.cli.output import Record, columns, csv_row
from semiparse.cli.regions import print_regions, print_table
from semiparse.errors import InputError, SemiparseWarning
from semiparse.formats.corpora.sentences import Line
from semiparse.grammars.unknown import is_class
from semiparse.lowering.query import matches_for
from semiparse.lowering.vocabulary import END
from semiparse.prediction.language_model import LanguageModel, entropies_after, unknown_words
from semiparse.prediction.mixture import Mixture, word_surprisals
from semiparse.prediction.states import State

_PARTS = ["syntactic", "lexical", "unknown", "spelling", "total"]


@command(
    *CORPUS,
    CONSISTENT,
    *NGRAMS,
    flag("--end", "Add a row, </s>, for the surprisal of the sentence's end."),
    flag("--entropy", "Add the entropy of the ways to finish the sentence after each word, and by how much it fell."),
    flag("--regions", "Read running English text, and print a row for each part between two spaces."),
    flag("--column", "Read INPUT as a table, and add the surprisal of the text in this column to it.", metavar="NAME"),
    flag(
        "--item",
        "With --column: a column that tells the texts of the table apart; may be repeated.",
        metavar="NAME",
        multiple=True,
    ),
    flag("--csv", "Print a table with a row for each word, for R or pandas.", OUTPUT_FORM),
    flag(
        "--plot",
        "Plot the values in this PNG, SVG or PDF file; a later line N goes to FILE-N.",
        OUTPUT_FORM,
        metavar="FILE",
    ),
    *ENGINE,
    *GRAMMAR,
    example='example:english -t "the horse raced past the barn fell"',
)
def surprisal(options: Options) -> None:
    """Print the surprisal of each word in bits; with |||, that of the target words given the source."""
    if (options.csv and options.json) or (options.entropy and options.end):
        raise click.UsageError("choose one of --csv and --json, and one of --entropy and --end")
    by_region = options.regions or options.column
    if by_region and (options.end or options.plot):
        raise click.UsageError(f"{'--column' if options.column else '--regions'} does not go with --end or --plot")
    if options.column and options.text:
        raise click.UsageError("--column does not go with -t")
    if options.item and not options.column:
        raise click.UsageError("--item needs --column, which names the text")
    tools = models_for(options)
    if by_region:
        (print_table if options.column else print_regions)(tools, options)
        return
    if options.csv:
        print(csv_row(["line", "position", "word", *_fields(options), *_PARTS * _has_parts(tools.model, options)]))
    run(_surprisal, tools, tools.model.grammar, options, _show_surprisal)


def _fields(options: Options) -> list[str]:
    return ["surprisal", "entropy", "entropy_reduction"] if options.entropy else ["surprisal"]


def _has_parts(model: LanguageModel, options: Options) -> bool:
    """Return whether each word's row has all measures, as it does in a table for a grammar over words."""
    return options.csv and model.tapes == 1 and not model.grammar.reads_text


def _surprisal(tools: Models, options: Options, tapes: list[Line]) -> Record:
    *source, words = cast(list[list[str]], tapes)
    record: Record = {"tokens": words + ["</s>"] * options.end}
    if tools.mixture:
        record |= _under_mixture(tools.mixture, options, words)
    else:
        record |= _under_grammar(tools.model, options, words, source[0] if source else None)
    if "unknown" in record and not options.csv:
        _warn_of_classes(record)
    if math.inf in record["surprisal"]:
        matches = ["exact"] * len(source) + ["exact" if options.end else "prefix"]
        record["reason"] = _reason(tools, options, tapes, matches)
    if options.entropy:
        if source:
            raise InputError("--entropy is for one tape")
        after = entropies_after(tools.model, words, record["surprisal"])
        record.update(entropy=[pair[0] for pair in after], entropy_reduction=[pair[1] for pair in after])
    return record


def _under_grammar(model: LanguageModel, options: Options, words: list[str], source: list[str] | None) -> Record:
    values = model.surprisal(words, source=source, end=options.end)
    record: Record = {"surprisal": values}
    unknown = unknown_words(model, words)
    spelling = [unknown.get(token, 0.0) for token in words] + [0.0] * options.end
    if model.grammar.unknown or _has_parts(model, options):
        record.update(spelling=spelling, total=list(map(operator.add, values, spelling)))
        record["unknown"] = [token in unknown for token in words] + [False] * options.end
    if _has_parts(model, options):
        parts = model.surprisal_parts(words)
        record["unknown"] = [int(part.unknown) for part in parts] + [0] * options.end
        record |= {name: [getattr(part, name) for part in parts] + [None] * options.end for name in _PARTS[:2]}
    return record


def _under_mixture(mixture: Mixture, options: Options, words: list[str]) -> Record:
    rows = word_surprisals(mixture, words, options.end)
    names = ["surprisal", *_PARTS] if options.csv else ["surprisal", "spelling", "total", "unknown"]
    record: Record = {name: [getattr(row, name) for row in rows] for name in names}
    if options.csv:
        record["unknown"] = list(map(int, record["unknown"]))
    return record


def _warn_of_classes(record: Record) -> None:
    """Say which values are not those of the words themselves."""
    rows = zip(record["tokens"], record["unknown"], record["spelling"], record["surprisal"])
    unknown = {word: bits for word, is_unknown, bits, value in rows if is_unknown and (bits or value < math.inf)}
    if not unknown:
        return
    message = f"the value of an unknown word is that of its whole class: {', '.join(unknown)}"
    if any(unknown.values()):
        message += f"; spelling adds {', '.join(f'{bits:.1f}' for bits in unknown.values())} bits, as --csv shows"
    warnings.warn(message, SemiparseWarning, stacklevel=1)


def _reason(tools: Models, options: Options, tapes: list[Line], matches: list[str]) -> str:
    """Return why some input is impossible."""
    if tools.mixture and options.lm_weight == 1:
        return "the n-gram model gives this no probability"
    reason = str(tools.parser.explain(*tapes, match=matches[: len(tapes)]))
    return f"{reason}; nor is it possible for the n-gram model" if tools.mixture and options.lm_weight != 0 else reason


def _show_surprisal(record: Record, options: Options) -> Iterator[str]:
    fields = [*_fields(options), *_PARTS * ("syntactic" in record)]
    rows = list(zip(record["tokens"], *(record[field] for field in fields)))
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
    *NGRAMS,
    flag("--top", "Print only this many of the likeliest words. By default 10, and with --json all.", type=NATURAL),
    flag("--tape", "Predict a word of the source (0) or of the target (1).", type=click.IntRange(0, 1), default=0),
    match_flag("prefix"),
    flag("--tags", "Predict the next part of speech, in place of the word."),
    *ENGINE,
    *GRAMMAR,
    name="next",
    example='example:english --top 3 -t "the horse raced"',
)
def next_word(options: Options) -> None:
    """Print the distribution of the word after each prefix. With --match exact,prefix the source is complete."""
    tools = models_for(options)
    model = tools.model
    matches = matches_for(options.match, model.tapes, model.tapes)
    if options.tape >= model.tapes or matches[options.tape] != "prefix" or not {*matches} <= {"exact", "prefix"}:
        raise click.UsageError(
            "--tape must be a tape of the grammar that is matched as a prefix; the other may be exact"
        )
    run(_next, tools, model.grammar, options, _show_next)


def _next(tools: Models, options: Options, tapes: list[Line]) -> Record:
    model = tools.model
    state: State = (tools.mixture or model).start()
    matches = matches_for(options.match, model.tapes, model.tapes)
    for tape, (words, match) in enumerate(zip(cast(list[list[str]], tapes), matches)):
        for word in words:
            state = state.feed(word, tape)
        if match == "exact":
            state = state.feed(END, tape)
    if state.logprob == -math.inf:
        return {"next": {}, "end": 0.0, "reason": _reason(tools, options, tapes, matches)}
    following = state.next_tags(options.tape) if options.tags else state.next(options.tape).data
    end, top = following.pop(END), 10 if options.top is None and not options.json else options.top
    record: Record = {"end": end}
    if model.grammar.unknown == "suffix" and not options.tags:  # its hundreds of classes would crowd out the words
        record["unknown"] = math.fsum(following.pop(word) for word in list(following) if is_class(str(word)))
    # Rounded for sorting, so that equally likely words stay in the same order on every back end.
    return {"next": dict(sorted(following.items(), key=lambda pair: -float(f"{pair[1]:.10g}"))[:top]), **record}


def _show_next(record: Record, options: Options) -> list[str]:
    if "reason" in record:
        return [f"no parse: {record['reason']}", ""]
    rows = [*record["next"].items(), *((f"({name})", record[name]) for name in ("unknown", "end") if name in record)]
    return [*columns((word, f"{p:.6g}") for word, p in rows), ""]


COMMANDS = [surprisal, next_word]
