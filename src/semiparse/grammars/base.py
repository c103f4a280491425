"""What every formalism provides."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

from ..errors import GrammarError, InputError
from ..trees import Tree
from .form import Form, Production, Step
from .unknown import MODELS


class Word(NamedTuple):
    """A terminal in a rule. Nonterminals are plain strings."""

    text: str


class RuleError(GrammarError):
    """A fault in rule number `index`, or with None in the start symbol. Readers add the line."""

    def __init__(self, message: str, index: int | None = None):
        super().__init__(message)
        self.index = index


class Reading(NamedTuple):
    trees: tuple[Tree, ...]
    """One for each tape."""
    derivation_tree: Tree


class Grammar:
    """An immutable grammar. Each of its `rules` has one weight.

    `display` maps a nonterminal to the label that trees show for it, or to None to leave its nodes out.
    `unknown` names a model for words that no rule holds: "signature" or "earleyx".
    """

    tapes: ClassVar[int] = 1
    _spec: ClassVar[str]
    """The inference rules, for the grammar once it is binarised and its empty strings are gone."""

    rules: tuple[Any, ...]
    start: Any
    display: Mapping[str, str | None]
    unknown: str | None

    def __init__(
        self,
        rules: Iterable[Any],
        start: Any = None,
        *,
        display: Mapping[str, str | None] | None = None,
        unknown: str | None = None,
    ):
        if unknown is not None and (unknown not in MODELS or self.tapes > 1):
            raise GrammarError(
                f"no model for unknown words is called {unknown!r} here; one tape has {', '.join(MODELS)}"
            )
        checked = []
        for index, rule in enumerate(rules):
            try:
                rule = self._checked(rule)
                if type(rule.weight) is not float or not 0 <= rule.weight < math.inf:
                    rule = rule._replace(weight=_weight(rule.weight))
            except GrammarError as error:
                raise RuleError(error.message, index) from None
            except (TypeError, ValueError, AttributeError):
                raise RuleError(f"{rule!r:.200} is no rule of a {type(self).__name__}", index) from None
            checked.append(rule)
        if not checked:
            raise RuleError("the grammar has no rule")
        vars(self).update(rules=tuple(checked), display=MappingProxyType(dict(display or {})), unknown=unknown)
        vars(self)["start"] = self._checked_start(start)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a grammar is immutable; with_weights() and the transforms return new ones")

    def _settings(self) -> dict[str, Any]:
        """The constructor's keywords."""
        return {"start": self.start, "display": dict(self.display), "unknown": self.unknown}

    def _with(self, rules: Iterable[Any] | None = None, **changes: Any) -> Self:
        return type(self)(self.rules if rules is None else rules, **{**self._settings(), **changes})

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.rules, self._settings())

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and self.rules == other.rules and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash((self.start, self.weights))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self.rules):,} rules, start {self.start!r}>"

    @cached_property
    def weights(self) -> tuple[float, ...]:
        return tuple(rule.weight for rule in self.rules)

    @property
    def rank(self) -> int:
        """The most nonterminals on the right side of a rule; for a TAG, under one node."""
        return max((len(production.children) for production in self._form.productions), default=0)

    def with_weights(self, weights: Iterable[float]) -> Self:
        """The same rules with other weights, one for each rule."""
        weights = list(weights)
        if len(weights) != len(self.rules):
            raise InputError(f"the grammar has {len(self.rules)} weights, not {len(weights)}")
        return self._with(rule._replace(weight=weight) for rule, weight in zip(self.rules, weights))

    @cached_property
    def _form(self) -> Form:
        return self._lower()

    def _for_input(self, words: Sequence[Collection[str] | None]) -> Grammar:
        """The grammar to parse with, given all the words of each tape where they are known."""
        return self

    def _origins(self, specific: Grammar) -> Sequence[int]:
        """For each rule of what `_for_input` gave, the rule here that it came from, or -1."""
        return range(len(self.rules))

    def _tag(self, production: Production, tape: int) -> str:
        """The nonterminal directly above the words of one of the form's productions."""
        label = self._form.names[production.head].label
        assert label
        return label[tape]

    def _groups(self) -> list[list[Any]]:
        """For each rule, the distributions that it belongs to in a proper grammar."""
        return [[rule.lhs] for rule in self.rules]

    def _totals(self) -> dict[str, float]:
        """The sum of each distribution, by a name for people."""
        totals: dict[str, float] = {}
        for rule in self.rules:
            name = rule.lhs if isinstance(rule.lhs, str) else "/".join(dict.fromkeys(rule.lhs))
            totals[name] = totals.get(name, 0.0) + rule.weight
        return totals

    def _shown(self, label: str, children: list[Any], link: int | None = None) -> list[Any]:
        """The node for a nonterminal, or in its place its children."""
        shown = self.display.get(label, label)
        return children if shown is None else [Tree(shown, children, link)]

    # A formalism defines these.

    def _checked(self, rule: Any) -> Any:
        """The rule in its stored form, or `GrammarError`."""
        raise NotImplementedError

    def _checked_start(self, start: Any) -> Any:
        start = self.rules[0].lhs if start is None else start
        if not any(rule.lhs == start for rule in self.rules):
            raise RuleError(f"the start symbol {start} has no rule; name another with %start or --start")
        return start

    def _lower(self) -> Form:
        raise NotImplementedError

    def _read(self, derivation: Step) -> Reading:
        raise NotImplementedError

    @staticmethod
    def _rule_from(head: Any, children: list[Any], layout: Any, words: Sequence[Any], weight: float) -> Any:
        """The inverse of `_lower`, for one production whose symbols are given as a name on each tape."""
        raise NotImplementedError


def _rebuild(cls: Any, rules: Any, settings: dict[str, Any]) -> Any:
    return cls(rules, **settings)


def _weight(weight: Any) -> float:
    if not isinstance(weight, numbers.Real) or not 0 <= float(weight) < math.inf:
        raise GrammarError(f"a weight must be a finite number >= 0, not {weight!r}")
    return float(weight)


def checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise GrammarError(f"a nonterminal must be a non-empty string, not {name!r}")
    return name


def checked_sequence(symbols: Any, other: type) -> tuple[Any, ...]:
    """Words and instances of `other`, less the empty words."""
    if isinstance(symbols, str | Word):
        raise GrammarError(f"expected a sequence of symbols, not {symbols!r}")
    kept = []
    for symbol in symbols:
        if type(symbol) is Word and isinstance(symbol.text, str):
            if not symbol.text:
                continue
        elif not isinstance(symbol, other) or not symbol:
            raise GrammarError(f"{symbol!r} is neither a Word nor a non-empty {other.__name__}")
        kept.append(symbol)
    return tuple(kept)


def single(label: str, nodes: list[Any]) -> Tree:
    """The root, which is shown even if `display` hides its label and leaves no one tree in its place."""
    return nodes[0] if len(nodes) == 1 and isinstance(nodes[0], Tree) else Tree(label, nodes)
