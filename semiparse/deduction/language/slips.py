"""Find where a well-formed spec probably does not say what its author meant. Each function returns warnings."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from difflib import SequenceMatcher
from typing import NamedTuple

from semiparse.deduction.language.spec import FIRST_NAME, Spec, Term

_FUNCTIONS = {"abs", "min", "max", "mod"}
"""What braces can compute."""
_OTHER_FUNCTIONS = {"exp", "log", "sqrt", "pow", "len", "floor", "ceil", "round"}
"""What other languages can compute, and braces cannot."""
_NO_RELATIONS = _FUNCTIONS | _OTHER_FUNCTIONS | {"not", "true"}
"""Words that other languages know, and that a spec reads as the name of a relation."""
_ALIKE, _NEARLY_THE_SAME = 0.65, 0.85  # shares of the letters that two names have in common
_MOST_OTHER_LETTERS = 5  # with more, two names only share a word, as `source_alone` and `target_alone` do


class WrittenTerm(NamedTuple):
    """An argument, or a side of a comparison, with its text."""

    text: str
    term: Term
    functor: str = ""
    """If it is a nested term, the name before its brackets."""

    @property
    def is_name(self) -> bool:
        """Whether it is a constant that is no integer."""
        return not self.term.variables and self.term.constant >= FIRST_NAME

    @property
    def is_variable(self) -> bool:
        """Whether it is one variable, whose value may be of any kind."""
        return bool(self.term.variable) and not self.functor and not self.text.startswith("{")


class Comparison(NamedTuple):
    """A side condition that compares two terms, as it was written."""

    left: WrittenTerm
    sign: str
    right: WrittenTerm
    line: int


def function_as_term(nested: WrittenTerm, args: Collection[Term], line: int) -> Iterator[str]:
    """Warn of a term such as `abs(X - Y)`, which looks like arithmetic and is only stored."""
    has_names = any(WrittenTerm("", arg).is_name for arg in args)
    if nested.functor in _FUNCTIONS and not has_names:
        braces = "{" + nested.text.replace("{", "(").replace("}", ")") + "}"
        yield f"line {line}: {nested.text} is a nested term, and is not computed; for its value, write {braces}"


def value_as_term(comparison: Comparison, relations: Mapping[str, int]) -> Iterator[str]:
    """Warn of a comparison that takes a name or a nested term for the value of something."""
    left, sign, right, line = comparison
    written = f"line {line}: in {left.text} {sign} {right.text},"
    if left.functor in _FUNCTIONS or right.functor in _FUNCTIONS:
        return  # `function_as_term` has told of it
    for side, other in ((left, right), (right, left)):
        may_be_equal = other.is_variable or other.functor == side.functor
        has_a_value_elsewhere = side.functor in relations or side.functor in _OTHER_FUNCTIONS
        if side.functor and (has_a_value_elsewhere or not may_be_equal or sign not in ("==", "!=")):
            yield (
                f"{written} {side.text} is a nested term, and not the value of an item or a function. Write "
                f"'if {side.text}' or 'if not {side.text}' to test an item, and put arithmetic in braces, as {{abs(X)}}"
            )
            return
        if side.is_name and not other.is_variable and not other.functor:
            yield f"{written} {side.text} is a name, and has no value; a variable has a capital"
            return
        if side.is_name and side.text != "goal" and relations.get(side.text) == 0:  # a state is often called so
            yield (
                f"{written} {side.text} is a name, and not the value of that item. For an integer that a condition can "
                f"read, make it an argument, as in {side.text}(N)"
            )
            return


def tiny_factor(text: str, line: int) -> Iterator[str]:
    """Warn of a number that is too small for a float to hold all its digits."""
    digits, _, exponent = text.lower().partition("e")
    if Decimal(digits) and float(text) < sys.float_info.min:
        log = float(Decimal(digits).ln()) + float(exponent or 0) * math.log(10)
        outcome = "loses digits" if float(text) else "is read as 0, which deletes its rule"
        yield f"line {line}: the factor {text} is too small for a float, and {outcome}; write its log, {{{log!r}}}"


def misspelt_relations(spec: Spec, given: Collection[str]) -> Iterator[str]:
    """Warn of each relation that looks like a slip for another. `given` names the relations that have facts.

    To leave a relation without facts is no slip in itself: many specs have tables that only some inputs need.
    """
    filled = [name for name in spec.written_relations if name in spec.derived or name in given]
    for name in spec.written_relations:
        if name in filled:
            continue
        empty = f"{name} has neither rules nor facts, so it is empty"
        if name in _NO_RELATIONS:
            yield f"{empty}; arithmetic stands in braces, as {{abs(X)}}, and a negation is written 'not item(X)'"
            continue
        meant = _most_alike(name, filled, spec.arities)
        if meant:
            yield f"{empty}. Is it a slip for {meant}? If not, give it the facts {{}}"
    read = {"goal"}.union(*_reads(spec).values())
    for name in (name for name in filled if name not in read):
        for other in (other for other in filled if other in read):
            if spec.arities[name] == spec.arities[other] and _is_mistyped(name, other):
                yield f"no rule reads {name}. Is it a slip for {other}?"


def missing_facts(spec: Spec, given: Collection[str], relation: str) -> Iterator[str]:
    """Warn if a relation that is asked about can have no item, whatever the facts of the relations `given`."""
    if relation not in spec.arities:
        yield f"no rule mentions {relation!r}, so it has no items; the rules use {', '.join(spec.written_relations)}"
        return
    missing = {name for name in spec.written_relations if name not in spec.derived and name not in given}
    if relation not in spec.derived or not missing or relation in _derivable(spec, given, missing):
        return
    reads = _reads(spec)
    below = [relation]
    for name in below:
        below += sorted(reads.get(name, set()).difference(below))
    causes = ", ".join(name for name in below if name in missing)
    if causes:
        yield f"{relation} is empty, as there are neither rules nor facts for {causes}; if so meant, give it {{}}"


def _derivable(spec: Spec, given: Collection[str], missing: set[str]) -> set[str]:
    """Return the relations that may have items, if the `missing` ones have none."""
    found = (spec.arities.keys() - spec.derived - missing).union(given)
    while True:
        usable = [rule for rule in spec.rules if all(atom.relation in found for atom in rule.antecedents)]
        heads = {rule.head.relation for rule in usable}
        if heads <= found:
            return found
        found |= heads


def _reads(spec: Spec) -> dict[str, set[str]]:
    """Return, for each relation that is derived or computed, those that it is made from."""
    reads = {name: {computed.negated} for name, computed in spec.computed.items()}
    for rule in (spec.demands or spec).rules:
        reads.setdefault(rule.head.relation, set()).update(atom.relation for atom in rule.antecedents)
    return reads


def _most_alike(name: str, others: Collection[str], arities: Mapping[str, int]) -> str | None:
    shares = {}
    for other in others:
        share = SequenceMatcher(None, name, other).ratio()
        same_arity = arities[name] == arities[other]
        other_letters = (1 - share) * (len(name) + len(other))
        if share >= (_ALIKE if same_arity else _NEARLY_THE_SAME) and round(other_letters) <= _MOST_OTHER_LETTERS:
            shares[other] = share
    return max(shares, key=shares.__getitem__, default=None)


def _is_mistyped(name: str, other: str) -> bool:
    """Return whether two names differ by a swap of neighbouring letters, or by one letter inside the word."""
    shorter, longer = sorted((name, other), key=len)
    inner = range(1, len(longer) - 1)
    without_one = [longer[:at] + longer[at + 1 :] for at in inner]
    swapped = [longer[:at] + longer[at + 1] + longer[at] + longer[at + 2 :] for at in inner]
    return shorter in without_one or shorter in swapped
