"""Match the layouts of a grammar to the inference rules of a spec, and write rules for any that it lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import count, islice
from typing import NamedTuple

from semiparse.deduction.language.spec import Spec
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
    text = next((s for s in specs if all(Kind(kind.layout) in _read(s, tapes).tables for kind in kinds)), specs[-1])
    known = _read(text, tapes)
    items, lines = dict(known.items), list[str]()
    for number, kind in enumerate(kind for kind in kinds if kind not in known.tables):
        lines.append(_write(kind, f"{'weighted' if kind.potential else 'shape'}_{number}", items, lines))
    return _read(text + "\n" + "\n".join(dict.fromkeys(lines)), tapes) if lines else known


@cache
def _read(text: str, tapes: int) -> Inferences:
    spec = parse_spec(text)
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


def _write(kind: Kind, table: str, items: dict[Shape, str], declarations: list[str]) -> str:
    def declare(name: str, shape: Shape) -> str:
        numbers = count()
        spans = [f"P{next(numbers)}:P{next(numbers)}@{tape}" for tape, n in enumerate(shape) for _ in range(n)]
        declarations.append(f"span {name}(A, {', '.join(spans)}).")
        return name

    def atom(shape: Shape, symbol: str, positions: list[int]) -> str:
        if shape not in items:
            items[shape] = declare("item_" + "_".join(map(str, shape)), shape)
        return f"{items[shape]}({symbol}, {', '.join(f'P{n}' for n in positions)})"

    head: list[int] = []
    children: dict[int, list[int]] = {}
    position = 0
    for component in (component for tape in kind.layout for component in tape):
        head += [position, position + len(component)]
        for offset, child in enumerate(component):
            children.setdefault(child, []).extend([position + offset, position + offset + 1])
        position += len(component) + 1
    symbols = "BC"[: len(children)]
    body = [atom(child_shape(kind.layout, n), symbols[n], positions) for n, positions in children.items()]
    if kind.potential:
        assert kind.layout == identity(shape_of(kind.layout))
        symbols += "G"
        positions = ", ".join(f"P{n}" for n in head[: 2 * sum(kind.potential)])
        body.append(f"{declare(potential_relation(kind.potential), kind.potential)}(G, {positions})")
    return f"{atom(shape_of(kind.layout), 'A', head)} += {table}(A, {', '.join(symbols)}) * {' * '.join(body)}."
