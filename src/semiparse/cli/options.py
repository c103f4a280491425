"""The options that commands share, gathered into one object."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import click

from ..deduction.engine import BACKENDS
from ..errors import InputError
from ..examples import example_path
from ..formats import lattices
from ..formats.files import READABLE, load
from ..formats.sentences import split_lines
from ..formats.text import cleaned, located, read_lines, read_text
from ..grammars.lexicalized import LexicalizedTAG
from ..limits import DEFAULT_LIMITS, Limits
from ..parsing.query import MATCHES

option = click.option
POSITIVE, NATURAL = click.IntRange(min=1), click.IntRange(min=0)
_LIMITS = [field.name for field in dataclasses.fields(Limits) if field.name != "max_integer"]
_READER = (
    "start",
    "unknown",
    "normalize",
    "weights",
    "glue",
    "dialect",
    "pass_through",
    "features",
    "lexicon",
    "lemmas",
    "morphs",
)

FILES = [
    option("--encoding", metavar="NAME", help="Of the files, where it is not UTF-8, UTF-16 or Windows-1252."),
    *(
        option(
            f"--{name.replace('_', '-')}",
            type=POSITIVE,
            metavar="N",
            default=getattr(DEFAULT_LIMITS, name),
            show_default=True,
            help="A limit.",
        )
        for name in _LIMITS
    ),
]
GRAMMAR = [
    option(
        "--format",
        type=click.Choice(READABLE),
        metavar="NAME",
        help=f"By default told from the content: {', '.join(READABLE)}.",
    ),
    option("--start", metavar="SYMBOL", help="The start symbol."),
    option("--unknown", type=click.Choice(["signature", "earleyx", "none"]), help="The model for unknown words."),
    option("--normalize", is_flag=True, help="eisner, discodop: the weights are counts."),
    option("--weights", metavar="FILE", help="hiero, moses: the feature weights."),
    option("--glue", is_flag=True, help="hiero, moses: add the usual glue rules."),
    option("--glue-file", metavar="FILE", help="hiero, moses: add these glue rules."),
    option("--dialect", type=click.Choice(["cdec", "joshua"]), help="hiero: whose sign convention."),
    option(
        "--feature",
        "features",
        multiple=True,
        type=click.Choice(["WordPenalty", "SourceWordPenalty"]),
        help="hiero: turn it on.",
    ),
    option("--pass-through", is_flag=True, help="hiero, moses: copy unknown source words."),
    option("--lexicon", metavar="FILE", help="bitpar, discodop: the lexicon."),
    option("--lemmas", metavar="FILE", help="xmg: the lemmas."),
    option("--morphs", metavar="FILE", help="xmg: the morphology."),
    option("--vocabulary", metavar="FILE", help="xtag: anchor the trees with these words."),
    *FILES,
]
ENGINE = [
    option("--backend", type=click.Choice(BACKENDS), default="auto", help="By default chosen by the size of the job."),
    option("--max-span", type=POSITIVE, metavar="N", help="The longest source span of all but glue rules."),
    option("--jobs", "-j", type=POSITIVE, default=1, metavar="N", help="Processes."),
    option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
]
JSON = option("--json", is_flag=True, help="One JSON object a line.")
OUTPUT = option("-o", "--output", metavar="FILE", help="By default, standard output.")
CONSISTENT = option("--assume-consistent", is_flag=True, help="Take the mass of every nonterminal as 1.")
CORPUS = [
    click.argument("grammar"),
    click.argument("input", required=False),
    option("-t", "--text", multiple=True, help="A sentence, in place of INPUT."),
    JSON,
]
LATTICES = [
    option("--lattice", type=click.Choice(lattices.FORMATS), help="INPUT holds lattices."),
    option("--lattice-scores", type=click.Choice(["log", "probability"]), help="plf: what the scores are."),
    option("--symbols", metavar="FILE", help="fst: the symbol table."),
    option("--acceptor/--transducer", default=None, help="fst: whether an arc has one label or two."),
]


def _matches(context: Any, parameter: Any, text: str) -> str | tuple[str, ...]:
    matches = tuple(part.strip() for part in text.split(","))
    if len(matches) > 2 or not set(matches) <= set(MATCHES):
        raise click.BadParameter(f"give one of {', '.join(MATCHES)}, or one for each tape with a comma between")
    return matches if len(matches) > 1 else matches[0]


def match_option(default: str = "exact") -> Any:
    return option(
        "--match", default=default, metavar="M[,M]", callback=_matches, show_default=True, help=f"{', '.join(MATCHES)}."
    )


def command(*decorators: Any, name: str | None = None) -> Callable[[Callable[[Options], None]], click.Command]:
    def decorate(function: Callable[[Options], None]) -> click.Command:
        @functools.wraps(function)
        def callback(**values: Any) -> None:
            function(Options(values))

        for decorator in reversed(decorators):
            callback = decorator(callback)
        return click.command(name)(callback)

    return decorate


class Options:
    """Each option is an attribute, which is None for a command that lacks it."""

    line: int
    """The number of the line being answered."""

    def __init__(self, values: dict[str, Any]):
        vars(self).update(values)
        self.limits = Limits(**{name: values[name] for name in _LIMITS})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return None

    @property
    def files(self) -> dict[str, Any]:
        return {"limits": self.limits, "encoding": self.encoding}

    @property
    def engine(self) -> dict[str, Any]:
        return {"backend": self.backend or "auto", "max_span": self.max_span, "limits": self.limits}

    def load(self) -> Any:
        if self.text and self.input:
            raise click.UsageError("give INPUT or --text, not both")
        path = (
            example_path(self.grammar.removeprefix("example:")) if self.grammar.startswith("example:") else self.grammar
        )
        given = {name: getattr(self, name) for name in _READER if getattr(self, name)}
        given.update({"glue": self.glue_file} if self.glue_file else {})
        if len(names := cleaned(self.start or "").split()) > 0:
            given["start"] = names[0] if len(names) == 1 else tuple(names)
        grammar = load(path, self.format, **self.files, **given)
        if self.vocabulary and not isinstance(grammar, LexicalizedTAG):
            raise InputError("--vocabulary is for a grammar that is anchored sentence by sentence, such as XTAG")
        return (
            grammar.anchored(grammar.tokenize(read_text(self.vocabulary, **self.files))) if self.vocabulary else grammar
        )

    def sentences(self, grammar: Any, path: str | None = None) -> Iterator[tuple[int, list[Any]]]:
        """Each line's number and tapes."""
        path = path or self.input or "-"
        scores = {"scores": self.lattice_scores} if self.lattice_scores else {}
        lines = enumerate(map(cleaned, self.text), 1) if self.text else read_lines(path, **self.files)
        with located(None if self.text else path):
            if self.lattice:
                others = {
                    name: getattr(self, name) for name in ("symbols", "acceptor") if getattr(self, name) is not None
                }
                yield from (
                    (n, [found])
                    for n, found in lattices.numbered_lattices(path, lines, self.lattice, **scores, **others)
                )
                return
            for line, tapes in split_lines(lines, grammar.tapes, keep_blank=bool(self.text), **scores):
                split = isinstance(grammar, LexicalizedTAG) and isinstance(tapes[0], list)
                yield line, [grammar.tokenize(" ".join(tapes[0]))] if split else tapes
