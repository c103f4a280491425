"""Match the layouts of a grammar to the inference rules of a spec, and write rules for any that it lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from semiparse.deduction.language.building import SpecBuilder, atom
from semiparse.deduction.language.spec import Atom, Declaration, Span, Spec
from semiparse.deduction.language.syntax import parse_spec
from semiparse.errors import SpecError
from semiparse.grammars.form import WORD, Layout, Shape, child_shape, identity, shape_of


class Kind(NamedTuple):
    """What one inference rule handles: a canonical layout, and the shape of its potential if it has one."""

    layout: Layout
    potential: Shape | None = None


class Inferences(NamedTuple):
    """A spec, and which of its relations plays which part."""

    spec: Spec
    tables: dict[Kind, str]
    """The relation that holds the rules of each kind, as (head, antecedents in order, potential)."""
    items: dict[Shape, str]
    words: dict[int, str]
    """The input relation of each tape."""
    lengths: tuple[str, ...]


def potential_relation(shape: Shape) -> str:
    """The relation whose facts weight the spans of one shape."""
    return "potential_" + "_".join(map(str, shape))


def inferences_for(specs: Sequence[str], tapes: int, kinds: Iterable[Kind]) -> Inferences:
    """Choose the inference rules that parse productions of the given layouts.

    That is the first of `specs` that covers them all. If none does, the missing rules are generated, and added to the
    last.
    """
    kinds = sorted(set(kinds), key=repr)
    for text in specs:
        known = _written_in(text, tapes)
        if all(Kind(kind.layout) in known.tables for kind in kinds):
            break
    missing = tuple(kind for kind in kinds if kind not in known.tables)
    return _with_rules_for(text, tapes, missing) if missing else known


@cache
def _written_in(text: str, tapes: int) -> Inferences:
    return _parts_of(parse_spec(text), tapes)


@cache
def _with_rules_for(text: str, tapes: int, missing: tuple[Kind, ...]) -> Inferences:
    known = _written_in(text, tapes)
    writer = _RuleWriter(known)
    for number, kind in enumerate(missing):
        writer.add(kind, table=f"{'weighted' if kind.potential else 'shape'}_{number}")
    return _parts_of(writer.builder.spec(), tapes)


def _parts_of(spec: Spec, tapes: int) -> Inferences:
    """Find which part each relation of a formalism's spec plays."""
    shapes = {
        name: tuple(sum(span.tape == tape for span in declaration.spans) for tape in range(tapes))
        for name, declaration in spec.declarations.items()
    }
    tables, words = {}, {}
    for rule in spec.rules:
        if rule.head.relation not in shapes:
            continue
        table, *parts = rule.body
        potential = shapes[parts.pop().relation] if parts[-1].relation.startswith("potential_") else None
        tiles = spec.tiling(rule.head, parts)
        if not tiles:
            raise SpecError(f"a formalism's rule must concatenate its antecedents, but {rule.text} does not", rule.line)
        shape = shapes[rule.head.relation]
        if parts[0].relation not in spec.derived:
            tiles, words[shape.index(1)] = [[WORD]], parts[0].relation
        remaining = map(tuple, tiles)
        tables[Kind(tuple(tuple(islice(remaining, n)) for n in shape), potential)] = table.relation
    lengths = ("length",) if tapes == 1 else ("source_length", "target_length")
    if missing := [name for name in ("goal", "start", "empty", *lengths) if name not in spec.arities]:
        raise SpecError(f"a formalism's spec must use the relation {missing[0]}, as the built-in ones do")
    if len(words) < tapes:
        raise SpecError("a formalism's spec needs a rule that reads a word for each tape, as the built-in ones have")
    items = {shape: name for name, shape in shapes.items() if name in spec.derived}
    return Inferences(spec, tables, items, words, lengths)


class _RuleWriter:
    """Adds a rule to a spec for each kind that it lacks, and declares the relations which that needs."""

    def __init__(self, known: Inferences):
        self.builder = SpecBuilder(after=known.spec)
        self.items = dict(known.items)

    def add(self, kind: Kind, table: str) -> None:
        # The positions are numbered from left to right, with one after each part of each component.
        head: list[int] = []
        children: dict[int, list[int]] = {}
        position = 0
        for component in (component for tape in kind.layout for component in tape):
            head += [position, position + len(component)]
            for start, child in enumerate(component, position):
                children.setdefault(child, []).extend([start, start + 1])
            position += len(component) + 1
        symbols = "BC"[: len(children)]
        body = [self._item(child_shape(kind.layout, n), symbols[n], positions) for n, positions in children.items()]
        if kind.potential:
            assert kind.layout == identity(shape_of(kind.layout))
            symbols += "G"
            name = potential_relation(kind.potential)
            self._declare(name, kind.potential)
            body.append(atom(name, "G", *_variables(head[: 2 * sum(kind.potential)])))
        self.builder.add(self._item(shape_of(kind.layout), "A", head), atom(table, "A", *symbols), *body)

    def _item(self, shape: Shape, symbol: str, positions: list[int]) -> Atom:
        if shape not in self.items:
            self.items[shape] = "item_" + "_".join(map(str, shape))
            self._declare(self.items[shape], shape)
        return atom(self.items[shape], symbol, *_variables(positions))

    def _declare(self, name: str, shape: Shape) -> None:
        tapes = [tape for tape, components in enumerate(shape) for _ in range(components)]
        spans = tuple(Span(tape, 1 + 2 * n, 2 + 2 * n) for n, tape in enumerate(tapes))
        self.builder.declare(name, Declaration(("A", *_variables(range(2 * len(spans)))), spans))


def _variables(positions: Iterable[int]) -> list[str]:
    return [f"P{position}" for position in positions]
