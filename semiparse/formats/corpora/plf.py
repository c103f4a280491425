"""PLF, the lattices of cdec, Moses and Joshua: `((('word', score, distance), ...), ...)`, one a line."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from functools import cached_property

from semiparse.errors import InputError
from semiparse.formats import fields
from semiparse.formats.feature_weights import GivenWeights, for_lattices, read_weights
from semiparse.formats.text import Source, warn_at
from semiparse.grammars.lattice import Arc, Lattice

_ROUNDING = 1e-3  # recognisers write log probabilities just above 0


_PLF_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s,:(){}'"]+|[^\s,:]""")


class PlfReader:
    """Reads lattices whose scores are "log" or "probability", and are weighed by a decoder's `weights`."""

    def __init__(self, files: Source, scores: str | None = None, weights: GivenWeights = None):
        if scores not in (None, "log", "probability"):
            raise InputError(f'scores are "log" or "probability", not {scores!r}')
        self.files, self.scores, self.given = files, scores, weights

    @cached_property
    def _weights(self) -> tuple[_Weights | None, str | None]:
        if self.given is None:
            return None, None
        with warnings.catch_warnings(action="ignore"):  # what it says of the rules is said when they are read
            values, scores = for_lattices(read_weights(self.files, self.given))
        return _Weights(values), scores

    def __call__(self, text: str, line: int) -> Lattice:
        weights, usual_scores = self._weights
        return _parse(text, line, self.scores or usual_scores, weights)


class _Weights(dict[str, float]):
    """A score without a weight counts 0, as in cdec."""

    def __missing__(self, name: str) -> float:
        warn_at(None, None, f"the weights have no {name}, so that score of the lattices counts 0")
        return self.setdefault(name, 0.0)


def _parse(text: str, line: int, scores: str | None, weights: Mapping[str, float] | None) -> Lattice:
    """The lattice of one line."""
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


def _plf_arc(
    node: int,
    parts: list[re.Match[str]],
    line: int,
    column: int,
    scores: str | None,
    weights: Mapping[str, float] | None,
) -> Arc:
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
                f"the arc has several scores or named ones, such as {name}; weigh them with weights= or --weights",
                line,
                at,
            )
        if weights is None and scores is None and value > _ROUNDING:
            message = (
                "a positive score may be a probability (Moses) or a logarithm (cdec); say which with --lattice-scores"
            )
            raise InputError(message, line, at)
        if scores == "probability" and value < 0:
            raise InputError("a probability cannot be negative; these scores look like logarithms", line, at)
        log = value if scores != "probability" else math.log(value) if value else -math.inf
        total += factor * log if (factor := 1.0 if weights is None else weights[name]) else 0.0
    word = re.sub(r"\\(.)", r"\1", texts[0][1:-1])
    return Arc(node, node + int(texts[-1]), None if word in ("*EPS*", "<eps>") else word, total)


def _quoted(text: str) -> bool:
    return len(text) > 1 and text[0] in "'\""
