"""Lattices: PLF, HTK's SLF and OpenFst's text."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from ..errors import InputError
from ..grammars.lattice import Arc, Lattice
from ..limits import DEFAULT_LIMITS, Limits
from . import fields
from .text import PathLike, located, read_lines

FORMATS = ("plf", "slf", "fst")
Lines = Iterable[tuple[int, str]]

_ROUNDING = 1e-3  # recognisers write log probabilities just above 0
_PLF_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s,:(){}'"]+|[^\s,:]""")
_SLF_NAMES = {"START": "S", "END": "E", "WORD": "W", "acoustic": "a", "language": "l", "NODES": "N", "LINKS": "L"}


def read_lattices(
    path: PathLike,
    format: str | None = None,
    *,
    limits: Limits = DEFAULT_LIMITS,
    encoding: str | None = None,
    **options: Any,
) -> Iterator[Lattice]:
    """The lattices of a file: one for each line of PLF, or the one that an SLF or FST file holds.

    A blank line before a lattice is an empty one, as speech corpora have for silence.
    PLF takes `scores=` ("log" or "probability") and `weights=` for named features; FST `symbols=` and `acceptor=`.
    """
    return (lattice for _, lattice in numbered_lattices(path, read_lines(path, limits, encoding), format, **options))


def numbered_lattices(
    path: PathLike, lines: Lines, format: str | None, **options: Any
) -> Iterator[tuple[int, Lattice]]:
    with located(path):
        lines, head = iter(lines), []
        for line in lines:
            head.append(line)
            if line[1].strip() and not line[1].lstrip().startswith("#"):
                break
        first = head[-1][1].lstrip() if head else ""
        format = format or ("plf" if first[:1] in "(" else "slf" if re.match(r"\w+=", first) else "fst")
        allowed = {"plf": {"scores", "weights"}, "slf": set(), "fst": {"symbols", "acceptor"}}
        if format not in allowed or options.keys() - allowed[format]:
            raise InputError(f"lattices are {', '.join(FORMATS)}; {format} with the options {sorted(options)} is none")
        if format == "plf":
            waiting = []
            for line in chain(head, lines):
                waiting.append(line)
                if line[1].strip():  # blank lines at the end of the file stand for nothing
                    yield from ((number, parse_plf(text, number, **options)) for number, text in waiting)
                    waiting.clear()
        else:
            yield 1, _slf(chain(head, lines)) if format == "slf" else _fst(chain(head, lines), **options)


def parse_plf(
    text: str, line: int = 1, scores: str | None = None, weights: Mapping[str, float] | None = None
) -> Lattice:
    if scores not in (None, "log", "probability"):
        raise InputError(f'scores are "log" or "probability", not {scores!r}')
    arcs, depth, node, parts, done = [], 0, 0, list[re.Match[str]](), False
    for match in _PLF_TOKEN.finditer(text):
        token = match[0]
        if done or (token != "(" and (depth < 3 and token != ")" or not depth)) or (token == "(" and depth == 3):
            raise InputError(
                f"unexpected {token:.40}; a lattice looks like ((('word', score, 1),),)", line, match.start() + 1
            )
        if token == ")" and depth == 3:
            arcs.append(_plf_arc(node, parts, line, match.start() + 1, scores, weights))
        parts = [] if token in "()" else [*parts, match]
        node += token == ")" and depth == 2
        depth += (token == "(") - (token == ")")
        done = not depth
    if depth:
        raise InputError(f"the lattice lacks {depth} closing bracket(s)", line, len(text))
    if any(arc.target > node for arc in arcs):  # type: ignore[operator]
        raise InputError(f"an arc goes past the last of the {node} nodes; shorten its distance", line, 1)
    return Lattice(arcs, 0, [node])


def _plf_arc(node: int, parts: list[re.Match[str]], line: int, column: int, scores: Any, weights: Any) -> Arc:
    texts = [part[0] for part in parts]
    if len(parts) < 2 or not _quoted(texts[0]) or not re.fullmatch("0*[1-9][0-9]{0,8}", texts[-1]):
        raise InputError("an arc is a quoted word, scores, and a distance of 1 or more", line, column)
    middle = parts[1:-1]
    if middle and (middle[0][0], middle[-1][0]) == ("{", "}") and not len(middle) % 2:
        features = [(name[0][1:-1], value) for name, value in zip(middle[1:-1:2], middle[2:-1:2])]
    else:
        features = [(f"LatticeCost_{n}", value) for n, value in enumerate(middle)]
    total = 0.0
    for name, written in features:
        value, at = fields.number(written[0], line, written.start() + 1, InputError), written.start() + 1
        if weights is None and name != "LatticeCost_0":
            raise InputError(
                f"the arc has several scores or named ones, such as {name}; give weights= for them", line, at
            )
        if weights is None and scores is None and value > _ROUNDING:
            message = (
                "a positive score may be a probability (Moses) or a logarithm (cdec); say which with --lattice-scores"
            )
            raise InputError(message, line, at)
        if scores == "probability" and value < 0:
            raise InputError("a probability cannot be negative; these scores look like logarithms", line, at)
        log = value if scores != "probability" else math.log(value) if value else -math.inf
        total += factor * log if (factor := 1.0 if weights is None else weights.get(name, 0.0)) else 0.0
    word = re.sub(r"\\(.)", r"\1", texts[0][1:-1])
    return Arc(node, node + int(texts[-1]), None if word in ("*EPS*", "<eps>") else word, total)


def _quoted(text: str) -> bool:
    return len(text) > 1 and text[0] in "'\""


def _slf(lines: Lines) -> Lattice:
    header: dict[str, tuple[str, int]] = {}
    words: dict[str, str | None] = {}
    links = []
    for line, text in lines:
        if not text.strip() or text.lstrip().startswith("#"):
            continue
        try:
            parts = shlex.split(text.replace("'", "\\'")) if '"' in text else text.split()
        except ValueError:
            raise InputError("a quote is not closed", line, text.rindex('"') + 1) from None
        if wrong := [part for part in parts if "=" not in part]:
            raise InputError(f"expected name=value, not {wrong[0]!r}", line, text.find(wrong[0]) + 1)
        values = {_SLF_NAMES.get(name, name): value for name, _, value in (part.partition("=") for part in parts)}
        if "J" in values:
            links.append((line, values))
        elif "I" in values:
            words[values["I"]] = values.get("W")
        else:
            header.update({name: (value, line) for name, value in values.items()})

    def setting(name: str, default: float) -> float:
        return fields.number(*header[name], 1, InputError) if name in header else default

    for name, count in (("N", len(words)), ("L", len(links))):
        if setting(name, count) != count:
            raise InputError(
                f"{name}={header[name][0]}, but the file has {count}; is it cut short?", header[name][1], 1
            )
    base, arcs = setting("base", math.e), []
    if base < 0:
        raise InputError("the base of the logarithms cannot be negative", header["base"][1], 1)
    for line, values in links:
        if values.get("S") not in words or values.get("E") not in words:
            raise InputError("a link needs S= and E=, which name nodes of the file", line, 1)
        scores = [fields.number(values.get(name, "0" if base else "1"), line, 1, InputError) for name in "al"]
        if not base and min(scores) < 0:
            raise InputError("with base=0 the scores are probabilities, and cannot be negative", line, 1)
        if not base and not all(scores):
            continue
        acoustic, language = (score * math.log(base) if base else math.log(score) for score in scores)
        word = values.get("W", words[values["E"]])
        word = None if not word or word.startswith("!") else word
        penalty = setting("wdpenalty", 0.0) * math.log(base or math.e) if word else 0.0
        arcs.append(Arc(values["S"], values["E"], word, acoustic + setting("lmscale", 1.0) * language + penalty))

    def end(name: str, taken: set[str]) -> str:
        found = [header[name][0]] if name in header else [node for node in words if node not in taken]
        if len(found) != 1 or found[0] not in words:
            raise InputError(
                f"cannot tell which node is the {name}; name it with {name}=", header.get(name, ("", 1))[1], 1
            )
        return found[0]

    start = end("start", {values["E"] for _, values in links})
    if (word := words[start]) and not word.startswith("!"):  # no link enters the start to carry its word
        arcs, start = [Arc("", start, word), *arcs], ""
    return Lattice(arcs, start, [end("end", {values["S"] for _, values in links})])


def _fst(lines: Lines, symbols: PathLike | None = None, acceptor: bool | None = None) -> Lattice:
    """Of a transducer, the input side is read."""
    names = {}
    with located(symbols):
        for line, text in read_lines(symbols) if symbols else ():
            if len(pair := text.split()) == 2:
                names[pair[1]] = pair[0]
            elif pair:
                raise InputError("expected a symbol and its number", line, 1)
    rows = [(line, text, text.split()) for line, text in lines if text.strip()]
    if not rows:
        raise InputError("the file has no state", 1, 1)
    if acceptor is None:
        sizes, fourth = {len(row) for _, _, row in rows}, [row[3] for _, _, row in rows if len(row) == 4]
        numeric = all(re.fullmatch(f"{fields.NUMBER}|Infinity", text) for text in fourth)
        acceptor = 3 in sizes or (5 not in sizes and numeric)
        if (
            acceptor
            and 3 not in sizes
            and fourth
            and all(row[2].isdigit() and row[3].isdigit() for *_, row in rows if len(row) == 4)
        ):
            raise InputError(
                "the fourth column may be a weight or an output label; say which with acceptor=", rows[0][0], 1
            )
    arcs, finals, numbered = [], {}, all(row[2].isdigit() for _, _, row in rows if len(row) > 2)
    for line, text, row in rows:
        size = 1 if len(row) < 3 else 3 if acceptor else 4
        if len(row) not in (size, size + 1):
            raise InputError(f"an arc has {size} columns and a weight; this line has {len(row)}", line, 1)
        cost = row[size] if len(row) > size else "0"
        log = -math.inf if cost == "Infinity" else -fields.number(cost, line, fields.column_of(text, size), InputError)
        if size == 1:
            finals[row[0]] = log
        else:
            empty = row[2] == "<eps>" or (row[2] == "0" and numbered)
            arcs.append(Arc(row[0], row[1], None if empty else names.get(row[2], row[2]) if numbered else row[2], log))
    return Lattice(arcs, rows[0][2][0], finals)
