"""The weights of a decoder's features: cdec's weights file, Joshua's configuration, or moses.ini."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from semiparse.errors import GrammarError
from semiparse.formats import fields
from semiparse.formats.text import PathLike, Source, located, warn_at

GivenWeights = PathLike | Mapping[str, float] | None

_RULE_FEATURES = {"WordPenalty", "SourceWordPenalty", "OOVPenalty"}
_DECLARATION = re.compile(r"\s*feature[-_]function\s*=\s*(\S+)")
_ASSIGNMENT = re.compile(r"\s*([^\s=]+)\s*=(.*)")
_SPAN_LIMIT = re.compile(r"\s*(?:tm\s*=\s*\S+\s+(?:.*-maxspan|\S+)\s+|scfg_max_span_limit\s*=\s*)([0-9]+)\b")
_SETTINGS = re.compile(r"pop[-_]limit|top[-_]n|k_best|threads|num[-_].*|span[-_]limit|scfg_.*|cubepruning_.*|order")
_OF_MOSES = re.compile("(TranslationModel|(Unknown)?WordPenalty|PhrasePenalty|InputFeature)[0-9]+")
_OF_LATTICES = re.compile(r"(?:LatticeCost|InputFeature0)_([0-9]+)|SourcePath")
LATTICE_WARNING = "it weighs the scores of lattices"
SPAN_WARNING = "here the parser's max_span does that"


class FeatureWeights(NamedTuple):
    """What a decoder's weights or configuration file says."""

    values: dict[str, float]
    """By name. The list that moses.ini gives for Name0 has the names Name0_0, Name0_1, ..."""
    declared: set[str]
    """The decoder's own features that a configuration file turns on."""
    max_span: int | None = None
    settings: Mapping[str, int] = {}
    """The names that are set to something other than a number, with their lines."""


_elsewhere = ContextVar("features that the caller applies", default="")


@contextmanager
def applied_elsewhere(names: str) -> Iterator[None]:
    """Meanwhile, give no warning that the features whose names match this pattern are left out."""
    token = _elsewhere.set(names)
    try:
        yield
    finally:
        _elsewhere.reset(token)


def read_weights(source: Source, weights: GivenWeights) -> FeatureWeights:
    """From a dict, or a file whose lines are `Name value`, `Name=value`, or as in moses.ini `Name0= value value`."""
    if weights is None or isinstance(weights, Mapping):
        return FeatureWeights(dict(weights or {}), set())
    values, declared, settings, max_span, section = {}, set(), {}, None, "[weight]"
    with located(weights):
        for line, text in source.other(weights).lines():
            if text.lstrip().startswith("["):
                section = text.split()[0]
            elif text.lstrip().startswith("#") or section != "[weight]":
                continue
            elif feature := _DECLARATION.match(text):
                declared.add(feature[1])
            elif limit := _SPAN_LIMIT.match(text):
                max_span = int(limit[1])
            elif found := _weights_on(text, line):
                values.update(found)
            else:
                settings[text.partition("=")[0].strip()] = line
        if not values:
            raise GrammarError("the file gives no weight; write a feature's name and its weight on each line", 1, 1)
    if others := sorted(name for name in declared - _RULE_FEATURES if not re.fullmatch(_elsewhere.get(), name)):
        warn_at(weights, None, f"{', '.join(others)} is no feature of a rule, and is left out")
    return FeatureWeights(values, declared, max_span, settings)


def _weights_on(text: str, line: int) -> dict[str, float]:
    if not (assignment := _ASSIGNMENT.fullmatch(text)):
        name, *rest = text.split()
        if len(rest) != 1:
            raise GrammarError("expected a feature's name and its weight", line, 1)
        return {name: fields.number(rest[0], line, fields.column_of(text, 1))}
    name, rest = assignment[1], assignment[2].partition("#")[0].split()
    if not rest or _SETTINGS.fullmatch(name) or not re.fullmatch(r"[-+.,0-9eE]*[0-9][-+.,0-9eE]*", rest[0]):
        return {}  # a setting of the decoder
    numbers = [fields.number(part, line, assignment.start(2) + 1) for part in rest]
    if len(numbers) == 1 and not _OF_MOSES.fullmatch(name):
        return {name: numbers[0]}
    return {f"{name}_{place}": number for place, number in enumerate(numbers)}


def warn_of_unused(given: GivenWeights, weights: FeatureWeights, used: Collection[str]) -> None:
    """Name each weight, and the span limit, that would change a score in the decoder but is in no rule here."""
    path = None if given is None or isinstance(given, Mapping) else given
    for name, line in weights.settings.items():
        if name in used or _OF_MOSES.fullmatch(name):
            raise GrammarError(f"the weight of {name} must be a number", line, 1, None if path is None else str(path))
    unused = [name for name, value in weights.values.items() if value and name not in used]
    if left_out := [
        name for name in unused if not _OF_LATTICES.fullmatch(name) and not re.fullmatch(_elsewhere.get(), name)
    ]:
        advice = "; features= or --feature turns a word penalty on" * bool(
            {"WordPenalty", "SourceWordPenalty"} & {*left_out}
        )
        more = f" and {len(left_out) - 8:,} more" * (len(left_out) > 8)
        warn_at(
            path,
            None,
            f"no rule has the feature {', '.join(left_out[:8])}{more}, so that weight is not applied{advice}",
        )
    for name in (name for name, value in weights.values.items() if _OF_LATTICES.fullmatch(name) and value != 1):
        warn_at(path, None, f"{name} is in no rule: {LATTICE_WARNING}, so give these weights to read_lattices too")
    if weights.max_span:
        warn_at(path, None, f"the decoder limits spans to {weights.max_span} words; {SPAN_WARNING}")


def for_lattices(weights: FeatureWeights) -> tuple[dict[str, float], str | None]:
    """The weights under cdec's names for a lattice's scores; and "probability" for Moses, whose scores are such."""
    values = dict(weights.values)
    for name, value in weights.values.items():
        if found := _OF_LATTICES.fullmatch(name):
            values[f"LatticeCost_{found[1] or 0}"] = value
    return values, "probability" if "InputFeature0_0" in values else None
