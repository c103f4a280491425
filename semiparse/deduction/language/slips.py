"""Find where a well-formed spec probably does not say what its author meant. Each public function yields warnings."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal
from difflib import SequenceMatcher
from typing import NamedTuple

from semiparse.deduction.language.spec import FIRST_NAME, Spec, Term

_FUNCTIONS = {"abs", "min", "max", "mod"}
"""What braces can compute."""
_OTHER_FUNCTIONS = {"exp", "log", "sqrt", "pow", "len", "floor", "ceil", "round"}
"""What other languages can compute, and braces cannot."""
_FOREIGN_KEYWORDS = _FUNCTIONS | _OTHER_FUNCTIONS | {"not", "true"}
"""Words that other languages know, and that a spec reads as the name of a relation."""
_USUAL_VARIABLES = {"I", "J", "K", "X", "Y", "Z"}
"""Letters that seldom name a constant, unlike the n of a noun or the s of a sentence."""
_ALIKE = 0.65
"""The share of their letters that two relations must have in common for one to be taken as a slip for the other."""
_NEARLY_THE_SAME = 0.85
"""The same for relations whose arities differ."""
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


def function_as_term_warnings(nested: WrittenTerm, args: Collection[Term], line: int) -> Iterator[str]:
    """Warn of a term such as `abs(X - Y)`, which looks like arithmetic and is only stored."""
    has_names = any(WrittenTerm("", arg).is_name for arg in args)
    if nested.functor in _FUNCTIONS and not has_names:
        braces = "{" + nested.text.replace("{", "(").replace("}", ")") + "}"
        yield f"line {line}: {nested.text} is a nested term, and is not computed; for its value, write {braces}"


def value_as_term_warnings(comparison: Comparison, relations: Mapping[str, int]) -> Iterator[str]:
    """Warn of a comparison that takes a name or a nested term for the value of something."""
    left, sign, right, line = comparison
    if left.functor in _FUNCTIONS or right.functor in _FUNCTIONS:
        return  # `function_as_term_warnings` has told of it
    mistake = _mistake_in(left, sign, right, relations) or _mistake_in(right, sign, left, relations)
    if mistake:
        yield f"line {line}: in {left.text} {sign} {right.text}, {mistake}"


def _mistake_in(side: WrittenTerm, sign: str, other: WrittenTerm, relations: Mapping[str, int]) -> str | None:
    """Return what is probably wrong with one side of a comparison, if anything."""
    # pow(X, 2) != 4
    if side.functor in _OTHER_FUNCTIONS and side.functor not in relations:
        return (
            f"{side.text} is a nested term, and is not computed. Braces have no {side.functor} either; write it with "
            "their operators, as {X * X}, or give its values as facts"
        )
    # wall(X) != 0, but not T != pair(I, J), which does compare terms
    may_be_equal = other.is_variable or other.functor == side.functor
    compares_terms = sign in ("==", "!=") and may_be_equal and side.functor not in relations
    if side.functor and not compares_terms:
        return (
            f"{side.text} is a nested term, and not the value of an item or a function. Write "
            f"'if {side.text}' or 'if not {side.text}' to test an item, and put arithmetic in braces, as {{abs(X)}}"
        )
    # n != 3
    if side.is_name and not other.is_variable and not other.functor:
        return f"{side.text} is a name, and has no value; a variable has a capital as its first letter"
    # X != limit, where limit is an item. The item goal is exempt, as X == goal usually means a state of that name.
    if side.is_name and side.text != "goal" and relations.get(side.text) == 0:
        return (
            f"{side.text} is a name, and not the value of that item. For an integer that a condition can "
            f"read, make it an argument, as in {side.text}(N)"
        )
    return None


def lower_case_warnings(names: Sequence[str], variables: Sequence[str], line: int) -> Iterator[str]:
    """Warn of an argument such as the x in `n(X) * w(x)`, given each use of a name and of a variable in one rule."""
    for name in names:
        variable = name[0].upper() + name[1:]
        uses = variables.count(variable)
        # A variable that is used once joins nothing, which is a second sign of a slip.
        if uses == 1 or (uses and variable in _USUAL_VARIABLES):
            yield f"line {line}: {name} is a name, and not the variable {variable}; if that is intended, write '{name}'"


def tiny_factor_warnings(text: str, line: int) -> Iterator[str]:
    """Warn of a number that is too small for a float to hold all its digits."""
    digits, _, exponent = text.lower().partition("e")
    if Decimal(digits) and float(text) < sys.float_info.min:
        log = float(Decimal(digits).ln()) + float(exponent or 0) * math.log(10)
        outcome = "loses digits" if float(text) else "is read as 0, which deletes its rule"
        yield f"line {line}: the factor {text} is too small for a float, and {outcome}; write its log, {{{log!r}}}"


def misspelling_warnings(spec: Spec, given: Collection[str]) -> Iterator[str]:
    """Warn of each relation that looks like a slip for another. `given` names the relations that have facts.

    To leave a relation without facts is no slip in itself: many specs have tables that only some inputs need.
    """
    filled = [name for name in spec.written_relations if name in spec.derived or name in given]
    for name in spec.written_relations:
        if name in filled:
            continue
        empty = f"{name} has neither rules nor facts, so it is empty"
        if name in _FOREIGN_KEYWORDS:
            yield f"{empty}; arithmetic stands in braces, as {{abs(X)}}, and a negation is written 'not item(X)'"
            continue
        meant = _most_alike(name, filled, spec.arities)
        if meant:
            yield f"{empty}. Is it a slip for {meant}? If not, pass {{{name!r}: {{}}}}"
    # That nothing reads a relation is common, as it may be a result. So here the names must be much more alike.
    read = {"goal"}.union(*_reads(spec).values())
    for name in (name for name in filled if name not in read):
        for other in (other for other in filled if other in read):
            if spec.arities[name] == spec.arities[other] and _is_mistyped(name, other):
                yield f"no rule reads {name}. Is it a slip for {other}?"


def missing_facts_warnings(spec: Spec, given: Collection[str], relation: str) -> Iterator[str]:
    """Warn if a relation that is asked about can have no item, whatever the facts of the relations `given`."""
    if relation not in spec.arities:
        yield f"no rule mentions {relation!r}, so it has no items; the rules use {', '.join(spec.written_relations)}"
        return
    missing = {name for name in spec.written_relations if name not in spec.derived and name not in given}
    if relation not in spec.derived or not missing or relation in _derivable(spec, given, missing):
        return
    reads = _reads(spec)
    below = [relation]
    for name in below:  # a breadth-first search, in which the list is the queue
        below += sorted(reads.get(name, set()).difference(below))
    causes = [name for name in below if name in missing]
    if causes:
        no_facts: dict[str, object] = {name: {} for name in causes}
        yield (
            f"{relation} is empty, as there are neither rules nor facts for {', '.join(causes)}; "
            f"if that is intended, pass {no_facts}"
        )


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
    """Return the one of `others` that shares most letters with a name, if any shares enough."""
    shares = {}
    for other in others:
        share = SequenceMatcher(None, name, other).ratio()
        same_arity = arities[name] == arities[other]
        other_letters = (1 - share) * (len(name) + len(other))
        if share >= (_ALIKE if same_arity else _NEARLY_THE_SAME) and round(other_letters) <= _MOST_OTHER_LETTERS:
            shares[other] = share
    return max(shares, key=shares.__getitem__, default=None)


def _is_mistyped(name: str, other: str) -> bool:
    """Return whether two names differ by a swap of neighbouring letters, or by an extra letter inside the word.

    A letter in place of another does not count, since `left1` and `left2` are often both meant.
    """
    shorter, longer = sorted((name, other), key=len)
    inner = range(1, len(longer) - 1)
    without_one = [longer[:at] + longer[at + 1 :] for at in inner]
    swapped = [longer[:at] + longer[at + 1] + longer[at] + longer[at + 2 :] for at in inner]
    return shorter in without_one or shorter in swapped
