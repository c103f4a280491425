"""Load and save grammars in any of the formats."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ..bulk import without_collection
from ..errors import GrammarError, InputError, SemiparseWarning
from ..grammars.base import Grammar
from ..grammars.cfg import CFG
from ..grammars.lcfrs import LCFRS
from ..grammars.lexicalized import LexicalizedTAG
from ..grammars.scfg import SCFG
from ..grammars.tag import TAG
from ..limits import DEFAULT_LIMITS, Limits
from ..transforms.export import as_lcfrs, whole_grammar
from . import bitpar, discodop, earleyx, eisner, hiero, moses, native_cfg, native_lcfrs, native_scfg, native_tag
from .detect import detect
from .text import PathLike, Source, cleaned, located, write_text

_NATIVE = {"cfg": CFG, "scfg": SCFG, "tag": TAG, "lcfrs": LCFRS}
_READERS: dict[str, Any] = {
    "cfg": native_cfg.read_cfg,
    "scfg": native_scfg.read_scfg,
    "tag": native_tag.read_tag,
    "lcfrs": native_lcfrs.read_lcfrs,
    "nltk": native_cfg.read_nltk,
    "eisner": eisner.read_eisner,
    "earleyx": earleyx.read_earleyx,
    "bitpar": bitpar.read_bitpar,
    "hiero": hiero.read_hiero,
    "cdec": partial(hiero.read_hiero, dialect="cdec"),
    "joshua": partial(hiero.read_hiero, dialect="joshua"),
    "moses": moses.read_moses,
    "discodop": discodop.read_discodop,
    **dict.fromkeys(("xtag", "xmg", "tulipac")),  # imported on first use
}
Writer = Callable[[Any], Iterable[str]]
_WRITERS: dict[str, tuple[type[Grammar], Writer]] = {
    "cfg": (CFG, native_cfg.write_cfg),
    "scfg": (SCFG, native_scfg.write_scfg),
    "tag": (TAG, native_tag.write_tag),
    "lcfrs": (LCFRS, native_lcfrs.write_lcfrs),
    "nltk": (CFG, native_cfg.write_nltk),
    "eisner": (CFG, eisner.write_eisner),
    "earleyx": (CFG, earleyx.write_earleyx),
    "bitpar": (CFG, bitpar.write_bitpar),
    "hiero": (SCFG, hiero.write_hiero),
    "discodop": (LCFRS, discodop.write_discodop),
}
_LEXICONS: dict[str, Writer] = {"bitpar": bitpar.write_bitpar_lexicon, "discodop": discodop.write_discodop_lexicon}
READABLE, WRITABLE = tuple(_READERS), tuple(_WRITERS)


def load(
    path: PathLike,
    format: str | None = None,
    *,
    limits: Limits = DEFAULT_LIMITS,
    encoding: str | None = None,
    **options: Any,
) -> Any:
    """Read a grammar. Its format is told from its content unless `format` names it.

    Each format takes `start=` and `unknown=` ("signature", "earleyx", "none"); see docs/reference/formats.md.
    """
    with located(path):
        source = (
            Source("", Path(path), limits, encoding) if Path(path).is_dir() else Source.read(path, limits, encoding)
        )
        return _read(source, format, options)


def loads(text: str, format: str | None = None, *, limits: Limits = DEFAULT_LIMITS, **options: Any) -> Any:
    """`load`, from a string."""
    if not isinstance(text, str):
        raise InputError(f"loads takes the text of a grammar, not {type(text).__name__}; load takes a path")
    return _read(Source(cleaned(text), None, limits), format, options)


@without_collection()
def _read(source: Source, format: str | None, options: dict[str, Any]) -> Grammar:
    if not source.text.strip() and not (source.path and source.path.is_dir()):
        raise GrammarError("the grammar has no rule: the text is empty", 1, 1)
    format = format or detect(source, has_lexicon=bool(options.get("lexicon")))
    if format not in _READERS:
        raise InputError(f"there is no format {format!r}; choose from {', '.join(_READERS)}")
    reader = _READERS[format] or getattr(import_module(f".{format}", __package__), f"read_{format}")
    unknown, allowed = options.pop("unknown", None), list(inspect.signature(reader).parameters)[1:]
    if wrong := options.keys() - set(allowed):
        raise InputError(f"the format {format} has no option {min(wrong)}; it has {', '.join(allowed)} and unknown")
    grammar: Grammar = reader(source, **options)
    if len(source.text) > source.limits.max_rank:
        source.limits.check("max_rank", grammar.rank, "the rank of a rule")
    return grammar if unknown is None else grammar._with(unknown=None if unknown == "none" else unknown)


def dumps(grammar: Grammar, format: str | None = None) -> str:
    """The grammar as text, by default in its native format, from which it loads back with the same weights."""
    if format in _LEXICONS:
        raise InputError(f"the format {format} has two files, so it can only be saved to a path")
    return _texts(grammar, format)[0]


def save(grammar: Grammar, path: PathLike, format: str | None = None) -> None:
    """Write atomically. For bitpar and discodop, the lexicon goes beside `path`, ending in .lex."""
    text, *lexicon = _texts(grammar, format)
    if lexicon:
        if bitpar.lexicon_path(Path(path)) == Path(path):
            raise InputError("the lexicon gets the ending .lex, so give the rules another, such as .rules")
        write_text(bitpar.lexicon_path(Path(path)), lexicon[0])
    write_text(path, text)


def _texts(grammar: Any, format: str | None) -> list[str]:
    if isinstance(grammar, LexicalizedTAG) or not isinstance(grammar, Grammar):
        grammar = whole_grammar(grammar)
    format = format or next((name for name, formalism in _NATIVE.items() if isinstance(grammar, formalism)), "lcfrs")
    if format not in _WRITERS:
        raise InputError(f"cannot write the format {format!r}; choose from {', '.join(_WRITERS)}")
    formalism, write = _WRITERS[format]
    if formalism is LCFRS and grammar.tapes == 1 and not isinstance(grammar, LCFRS):
        grammar = as_lcfrs(grammar)
    if not isinstance(grammar, formalism):
        raise GrammarError(f"the format {format} holds a {formalism.__name__}, not a {type(grammar).__name__}")
    lost = [name for name, value in grammar._settings().items() if value and name != "start" and value != format]
    if lost and format not in _NATIVE:
        warnings.warn(
            f"the format {format} has no place for these settings: {', '.join(lost)}", SemiparseWarning, stacklevel=3
        )
    writers = [write, *([_LEXICONS[format]] if format in _LEXICONS else [])]
    return ["".join(f"{line}\n" for line in writer(grammar)) for writer in writers]
