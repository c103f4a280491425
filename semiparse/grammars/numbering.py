"""From clauses to the numbered productions of the shared form, and back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from semiparse.errors import GrammarError
from semiparse.grammars.clauses import Clause, Components, Nonterminal, Symbol, Word
from semiparse.grammars.form import WORD, Form, Layout, Name, Production, Shape, child_shape, shape_of, tokens

_NO_CHILD = -2  # stands for a child's number that would otherwise be taken for a word


def form_of(clauses: Iterable[Clause], start: Nonterminal, tapes: int, weights: Sequence[float]) -> Form:
    """Number the symbols of `clauses`, and leave out those of weight zero. A malformed clause is a `GrammarError`."""
    form = Form(tapes)
    numbers = form.numbers

    def number(symbol: Nonterminal) -> int:
        return numbers[symbol] if symbol in numbers else form.symbol(symbol, _name_of(symbol, tapes))

    form.roots[None] = [number(start)]
    shapes = {form.roots[None][0]: (1,) * tapes}
    for clause in clauses:
        try:
            head, children, components, rule, note, target = clause
            if not -1 <= rule < len(weights):
                raise ValueError(f"the grammar has no rule number {rule}")
            if rule >= 0 and not weights[rule]:
                continue
            if target and tapes == 1:
                raise ValueError("it has a target, but the formalism has one tape")
            written, words = layout_and_words((components, target)[:tapes])
            layout, wanted = _checked_layout(written, len(children))
            below = tuple(map(number, children))
            above = number(head)
            for symbol, shape in zip((above, *below), wanted):
                if shapes.setdefault(symbol, shape) != shape:
                    raise ValueError(
                        f"it gives {list(numbers)[symbol]!r} {_counted(shape)} component(s), "
                        f"where the start or an earlier clause needs {_counted(shapes[symbol])}"
                    )
        except (TypeError, ValueError) as error:
            raise GrammarError(f"lower() gave a faulty clause, {clause!r:.300}: {error}") from None
        form.add(above, below, layout, words, rule, note)
    return form


def _counted(shape: Shape) -> str:
    return " and ".join(map(str, shape))


def _name_of(symbol: Nonterminal, tapes: int) -> Name:
    label, proper = (symbol.label, symbol.proper) if isinstance(symbol, Symbol) else (symbol, True)
    if isinstance(label, str):
        return Name((label,) * tapes, (), proper)
    if label is None or (type(label) is tuple and len(label) == tapes and all(type(n) is str for n in label)):
        return Name(label, (), proper)
    raise ValueError(f"{label!r} is no name; wrap any other value as Symbol(value, label)")


def layout_and_words(tapes: Sequence[Components]) -> tuple[Layout, tuple[str, ...]]:
    """The layout of a clause whose components on each tape are given, and its words."""
    words, layout = [], []
    for components in tapes:
        tape = []
        for component in components:
            parts = []
            for part in component:
                if not isinstance(part, Word):
                    parts.append(_NO_CHILD if part == WORD else part)
                elif part.text:
                    parts.append(WORD)
                    words.append(part.text)
            tape.append(tuple(parts))
        layout.append(tuple(tape))
    return tuple(layout), tuple(words)


@lru_cache(maxsize=2**14)
def _checked_layout(layout: Layout, rank: int) -> tuple[Layout, tuple[Shape, ...]]:
    """The one shared copy of a layout, and the shapes of its head and children."""
    if {*tokens(layout)} - {WORD} != {*range(rank)}:
        raise ValueError("its components must hold only Words and the numbers of its children, and use each child")
    return layout, (shape_of(layout), *(child_shape(layout, child) for child in range(rank)))


def clause_of(production: Production, name: Callable[[int], Nonterminal]) -> Clause:
    """The clause of a production, in which `name` stands for each symbol. It bears no rule."""
    words = iter(production.words)
    source, *target = (
        [[Word(str(next(words))) if token == WORD else token for token in component] for component in tape]
        for tape in production.layout
    )
    children = [name(child) for child in production.children]
    return Clause(name(production.head), children, source, target=target[0] if target else ())
