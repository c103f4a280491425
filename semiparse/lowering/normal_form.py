"""A grammar as the static facts of a spec: binarised, without empty strings, and ready for one kind of query."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Literal, NamedTuple, cast

import numpy as np

from semiparse.deduction.choice import estimate_work, exponents
from semiparse.errors import InputError
from semiparse.grammars.base import Grammar, shared_form
from semiparse.grammars.builtin import specs_for
from semiparse.grammars.form import Form, Last, Layout, canonical, shape_of
from semiparse.grammars.marks import CUT, ERASED, WHOLE
from semiparse.grammars.tag.grammar import TAG
from semiparse.lowering.inference import Kind, inferences_for
from semiparse.lowering.vocabulary import Vocabulary
from semiparse.transforms.binarize import binarize, fuse
from semiparse.transforms.chain_ends import add_potentials_at_ends
from semiparse.transforms.contexts import BEGIN, invert_spine, invertible
from semiparse.transforms.empties import split_empties
from semiparse.transforms.equations import Equations
from semiparse.transforms.narrowing import Narrowed, Within
from semiparse.transforms.prefix import cut
from semiparse.transforms.skips import with_skips
from semiparse.transforms.tapes import add_potentials, mark_empty_components, mirror, project
from semiparse.transforms.trim import trim

MARKS = {
    "exact": (WHOLE,),
    "prefix": (CUT, ERASED),
    "suffix": (CUT, ERASED),
    "free": (ERASED,),
    "open": (WHOLE, CUT, ERASED),  # a language model's tape, which may end after any word
}


Potentials = Literal["", "length", "first tape", "all tapes", "derived tree"]
"""Which facts on spans weight the user's nonterminals: none; one that limits the length of all but glue; or one for
each label, on the spans of the first tape or of all, or on the nodes of a TAG's derived tree."""


class Purpose(NamedTuple):
    """The kind of query that a normal form serves."""

    modes: tuple[str, ...]
    """A key of `MARKS` for each tape."""
    assume_consistent: bool = False
    potentials: Potentials = ""
    tagged: bool = False
    """Whether a word is told apart by its part of speech."""
    every_tape: bool = False
    """Whether a free tape stays in the chart, as a user's strategy expects the formalism's own relations."""
    skips: bool = False
    """Whether the input is a lattice that keeps its empty arcs."""
    within: Within = ()
    """If only the weight of one input is wanted: its tokens, by tape."""
    at_ends: bool = False
    """Whether potentials weight only the top and the bottom of a chain of unit rules."""

    @property
    def kept(self) -> list[int]:
        """The grammar's tapes that the chart has. A free one is summed out."""
        return [tape for tape, mode in enumerate(self.modes) if mode != "free" or self.every_tape] or [0]


class RuleRows(NamedTuple):
    """The facts of one relation, without their weights."""

    args: np.ndarray
    nodes: np.ndarray
    """Where the equations hold the weight of each."""


class NormalForm:
    """The rules of a grammar as tables of facts. It depends on no semiring, and on no weight but zero.

    A fact weighs a sum over some of `productions`, each its rule's weight times the masses of its empty children.
    `equations` holds these sums.
    """

    def __init__(self, grammar: Grammar, purpose: Purpose, vocabularies: Sequence[Vocabulary]):
        self.grammar, self.purpose = grammar, purpose
        self.kept, self.vocabularies = purpose.kept, vocabularies
        self.labels = list(dict.fromkeys(name.label for name in shared_form(grammar).names if name.label))
        form = self._rewritten()
        self.inverted = purpose.modes == ("open",) and invertible(form)
        form = invert_spine(form) if self.inverted else fuse(form)
        self.names, self.roots, self.productions = form.names, form.roots, form.productions
        self._tabulate(form)

    def _rewritten(self) -> Form:
        form, modes = self.vocabularies[0].form, self.purpose.modes
        narrowed = Narrowed(form, self.purpose.within, modes) if self.purpose.within else None
        form = narrowed.form if narrowed else form
        if self.purpose.potentials == "length":
            exempt = {None, *self.grammar.glue}
            form = add_potentials(form, lambda symbol: None if form.names[symbol].label in exempt else 0)
        elif self.purpose.potentials == "derived tree":
            form = add_potentials(mark_empty_components(form, BEGIN), self._derived_nodes(form).get)
        elif self.purpose.potentials and not self.purpose.at_ends:
            form = add_potentials(form, self._label_numbers(form))
        for tape in (tape for tape, mode in enumerate(modes) if mode == "suffix"):
            form = mirror(form, tape)
        if len(self.kept) < form.tapes:
            form = project(form, self.kept[0])
        starts = list(product(*(MARKS[modes[tape]] for tape in self.kept)))
        if self.purpose.assume_consistent:  # a mass is 1 only where there is a derivation at all
            form = trim(form)
        form = binarize(form)
        if starts == [(WHOLE,) * form.tapes]:
            form.roots = {starts[0]: form.roots[None]}
        else:
            form = cut(form, starts, self.purpose.assume_consistent)
        form = split_empties(form)
        form = add_potentials_at_ends(form, self._label_numbers(form)) if self.purpose.at_ends else form
        form = narrowed.with_weights(form) if narrowed else form
        return with_skips(form) if self.purpose.skips else form

    def _label_numbers(self, form: Form) -> Callable[[int], int | None]:
        numbers = {label: number for number, label in enumerate(self.labels)}
        return lambda symbol: numbers.get(form.names[symbol].label or ())

    def _derived_nodes(self, form: Form) -> dict[int, int]:
        """Return the number of the label of each symbol that stands for a node of the derived tree."""
        if not isinstance(self.grammar, TAG):
            raise InputError("derived_spans needs a TAG without features")
        numbers = {label: number for number, (label,) in enumerate(self.labels)}
        labels = {p.head: self.grammar._derived_node(p.origin.note) for p in form.productions}
        return {symbol: numbers[label] for symbol, label in labels.items() if label is not None}

    def _tabulate(self, form: Form) -> None:
        """Unknown s is the mass of the empty symbol s. The weights of the facts follow."""
        facts: dict[Kind, dict[tuple[int, ...], int]] = defaultdict(dict)
        unknowns, heads, factors = len(form.names), [], list[Sequence[int]]()
        for production in form.productions:
            head, children, layout, words, origin = production
            kind, present, tape = _kind(layout, self.purpose.potentials if origin.potential >= 0 else "")
            if not present and not words:
                heads.append(head)
                factors.append(children)
                continue
            row = (head, self.vocabularies[tape].code(words[0])) if words else (head, *[children[n] for n in present])
            unknown = facts[kind].setdefault((*row, origin.potential) if kind.potential else row, unknowns)
            unknowns += unknown == unknowns
            heads.append(unknown)
            factors.append(
                [c for n, c in enumerate(children) if n not in present] if len(present) < len(children) else ()
            )
        rules = [production.origin.rule for production in form.productions]
        self.equations = Equations(len(self.grammar.rules), unknowns, heads, rules, factors)
        self.inferences = inferences_for(specs_for(self.grammar, form.tapes), form.tapes, facts)
        self.potential_shapes = sorted({kind.potential for kind in facts if kind.potential})

        empty = {*heads} & {root for roots in form.roots.values() for root in roots}
        by_table: dict[str, dict[tuple[int, ...], int]] = {
            table: facts.get(kind, {}) for kind, table in self.inferences.tables.items()
        }
        self.rows = {}
        by_table["empty"] = {(root,): root for root in sorted(empty)}
        for table, rows in by_table.items():
            args = np.array(list(rows), np.int64).reshape(len(rows), self.inferences.spec.arities[table])
            self.rows[table] = RuleRows(args, np.fromiter(rows.values(), np.int64, len(rows)) + self.equations.first)
        if self.inverted:
            self.predictions = self._split_predictions()
        self.sizes = {table: len(rows.args) for table, rows in self.rows.items()}
        self._exponents = [rule for rule in exponents(self.inferences.spec) if self.sizes[rule[0]]]

    def _split_predictions(self) -> RuleRows:
        """Take the rules that predict a word out of the chart, as few are asked for: (token, context), sorted."""
        token_of = np.full(len(self.names), -1)
        for key, (symbol,) in self.roots.items():
            token_of[symbol] = -1 if isinstance(key, str) else self.vocabularies[0].numbers[cast(Last, key).word]
        args, nodes = self.rows["unary"]
        tokens = token_of[args[:, 0]]
        self.rows["unary"] = RuleRows(args[tokens < 0], nodes[tokens < 0])
        order = np.argsort(tokens, kind="stable")[np.sum(tokens < 0) :]
        return RuleRows(np.column_stack([tokens[order], args[order, 1]]), nodes[order])

    @property
    def starts(self) -> np.ndarray:
        """The facts of `start`: each symbol that is asked about from the first position."""
        if self.inverted:
            return np.unique([*self.predictions.args[:, 1], *self.roots["end"], *self.roots["mass"]])[:, None]
        return np.array([root for group in self.roots.values() for root in group], np.int64)[:, None]

    def work(self, lengths: list[int]) -> float:
        """An upper bound on the rule instances for an input of these lengths."""
        return estimate_work(self._exponents, self.sizes, lengths)

    def lexical(self, tape: int) -> RuleRows:
        """The table of the rules that read a word of one of the chart's tapes."""
        return self.rows[next(t for k, t in self.inferences.tables.items() if k.layout[tape] == ((-1,),))]


@cache
def _kind(layout: Layout, potentials: str) -> tuple[Kind, tuple[int, ...], int]:
    """The kind of a production, its children that have words, and the first tape on which it has any."""
    plain, present = canonical(layout)
    shape = shape_of(layout)
    potential = shape if potentials == "all tapes" else (shape[0], *[0] * (len(shape) - 1))
    return Kind(plain, potential if potentials and any(potential) else None), present, 0 if shape[0] else len(shape) - 1
