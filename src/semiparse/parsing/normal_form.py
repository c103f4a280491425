"""A grammar as the static facts of a spec: binarised, without empty strings, and ready for one kind of query."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from ..bulk import without_collection
from ..deduction.engine import estimate_work, exponents
from ..grammars.base import Grammar
from ..grammars.form import Form, Layout, Production, canonical, shape_of
from ..grammars.inference import Kind, inferences_for
from ..transforms.binarize import binarize, fuse
from ..transforms.contexts import invert_spine, invertible
from ..transforms.empties import split_empties
from ..transforms.equations import Equations
from ..transforms.prefix import CUT, ERASED, WHOLE, cut
from ..transforms.tapes import add_gates, mirror, project
from ..transforms.trim import trim
from .vocabulary import Vocabulary, tagged_form

MARKS = {
    "exact": (WHOLE,),
    "prefix": (CUT, ERASED),
    "suffix": (CUT, ERASED),
    "free": (ERASED,),
    "open": (WHOLE, CUT, ERASED),  # a language model's tape, which may end after any word
}


class Recipe(NamedTuple):
    modes: tuple[str, ...]
    """A key of `MARKS` for each tape."""
    assume_consistent: bool = False
    gates: Literal["", "length", "first tape", "all tapes"] = ""
    """Which facts on spans weight the user's nonterminals: one for all but glue, or one for each label."""
    tagged: bool = False


class Rows(NamedTuple):
    args: np.ndarray
    nodes: np.ndarray
    """Where the equations hold the weight of each."""


def normal_form(grammar: Grammar, recipe: Recipe) -> NormalForm:
    """Built once for each grammar: it does not depend on the semiring, nor on any weight but zero."""
    built: dict[Recipe, NormalForm] = vars(grammar).setdefault("_normal_forms", {})
    if recipe not in built:
        built[recipe] = NormalForm(grammar, recipe)
    return built[recipe]


def vocabulary(grammar: Grammar, tape: int, tagged: bool = False) -> Vocabulary:
    built: dict[Any, Vocabulary] = vars(grammar).setdefault("_vocabularies", {})
    if (tape, tagged) not in built:
        built[tape, tagged] = Vocabulary(tagged_form(grammar, tagged), tape, grammar.unknown)
    return built[tape, tagged]


class NormalForm:
    """A fact weighs a sum over `productions`, each its rule's weight times the masses of its empty children."""

    @without_collection()
    def __init__(self, grammar: Grammar, recipe: Recipe):
        self.grammar, self.recipe = grammar, recipe
        self.kept = [tape for tape, mode in enumerate(recipe.modes) if mode != "free"] or [0]
        """The grammar's tapes that the chart has. A free one is summed out."""
        self.vocabularies = [vocabulary(grammar, tape, recipe.tagged) for tape in self.kept]
        self.labels = list(dict.fromkeys(name.label for name in grammar._form.names if name.label))
        form = self._rewritten()
        self.inverted = recipe.modes == ("open",) and invertible(form)
        form = invert_spine(form) if self.inverted else fuse(form)
        self.names, self.roots, self.productions = form.names, form.roots, form.productions
        self._tabulate(form)

    def _rewritten(self) -> Form:
        form, modes = tagged_form(self.grammar, self.recipe.tagged), self.recipe.modes
        if self.recipe.gates == "length":
            exempt = {None, *vars(self.grammar)["glue"]}
            form = add_gates(form, lambda symbol: None if form.names[symbol].label in exempt else 0)
        elif self.recipe.gates:
            numbers = {label: number for number, label in enumerate(self.labels)}
            form = add_gates(form, lambda symbol: numbers.get(form.names[symbol].label or ()))
        for tape in (tape for tape, mode in enumerate(modes) if mode == "suffix"):
            form = mirror(form, tape)
        if len(self.kept) < form.tapes:
            form = project(form, self.kept[0])
        starts = list(product(*(MARKS[modes[tape]] for tape in self.kept)))
        if self.recipe.assume_consistent:  # a mass is 1 only where there is a derivation at all
            form = trim(form)
        form = binarize(form)
        if starts == [(WHOLE,) * form.tapes]:
            form.roots = {starts[0]: form.roots[None]}
        else:
            form = cut(form, starts, self.recipe.assume_consistent)
        return split_empties(form)

    def _tabulate(self, form: Form) -> None:
        """Unknown s is the mass of the empty symbol s. The weights of the facts follow."""
        facts: dict[Kind, dict[tuple[int, ...], int]] = defaultdict(dict)
        unknowns, heads, factors = len(form.names), [], list[Any]()
        for production in form.productions:
            head, children, layout, words, origin = production
            kind, present, tape = _kind(layout, self.recipe.gates if origin.gate >= 0 else "")
            if not present and not words:
                heads.append(head)
                factors.append(children)
                continue
            row = (head, self.vocabularies[tape].code(words[0])) if words else (head, *[children[n] for n in present])
            unknown = facts[kind].setdefault((*row, origin.gate) if kind.gate else row, unknowns)
            unknowns += unknown == unknowns
            heads.append(unknown)
            factors.append(
                [c for n, c in enumerate(children) if n not in present] if len(present) < len(children) else ()
            )
        rules = [production.origin.rule for production in form.productions]
        self.equations = Equations(len(self.grammar.rules), unknowns, heads, rules, factors)
        self.inferences = inferences_for(self.grammar._spec, form.tapes, facts)
        self.gate_shapes = sorted({kind.gate for kind in facts if kind.gate})

        empty = {*heads} & {root for roots in form.roots.values() for root in roots}
        by_table: dict[str, Any] = {table: facts.get(kind, {}) for kind, table in self.inferences.tables.items()}
        self.rows = {}
        for table, rows in {**by_table, "empty": {(root,): root for root in sorted(empty)}}.items():
            args = np.array(list(rows), np.int64).reshape(len(rows), self.inferences.spec.arities[table])
            self.rows[table] = Rows(args, np.fromiter(rows.values(), np.int64, len(rows)) + self.equations.first)
        if self.inverted:
            self.predictions = self._split_predictions()
        self.sizes = {table: len(rows.args) for table, rows in self.rows.items()}
        self._exponents = [rule for rule in exponents(self.inferences.spec) if self.sizes[rule[0]]]

    def _split_predictions(self) -> Rows:
        """Take the rules that predict a word out of the chart, as few are asked for: (token, context), sorted."""
        token_of = np.full(len(self.names), -1)
        for key, (symbol,) in self.roots.items():
            token_of[symbol] = -1 if isinstance(key, str) else self.vocabularies[0].numbers[key.word]
        args, nodes = self.rows["unary"]
        tokens = token_of[args[:, 0]]
        self.rows["unary"] = Rows(args[tokens < 0], nodes[tokens < 0])
        order = np.argsort(tokens, kind="stable")[np.sum(tokens < 0) :]
        return Rows(np.column_stack([tokens[order], args[order, 1]]), nodes[order])

    def work(self, lengths: list[int]) -> float:
        return estimate_work(self._exponents, self.sizes, lengths)

    def lexical(self, tape: int) -> Rows:
        return self.rows[next(t for k, t in self.inferences.tables.items() if k.layout[tape] == ((-1,),))]


@cache
def _kind(layout: Layout, gates: str) -> tuple[Kind, tuple[int, ...], int]:
    """The kind of a production, its children that have words, and the first tape on which it has any."""
    plain, present = canonical(layout)
    shape = shape_of(layout)
    gate = shape if gates == "all tapes" else (shape[0], *[0] * (len(shape) - 1))
    return Kind(plain, gate if gates and any(gate) else None), present, 0 if shape[0] else len(shape) - 1


def arrival_order(production: Production, present: list[Any], absent: list[Any]) -> list[Any]:
    """What the children of a production gave, in its own order, from those with words and those without."""
    places, rest = canonical(production.layout)[1], iter(absent)
    return [present[places.index(n)] if n in places else next(rest) for n in range(len(production.children))]
