"""Weight only the two ends of each chain of unit productions, so that no weight on a span lies on a cycle.

The symbols with a label in one chain are the phrases over one span. Each symbol is split by how far up its chain is:
whether it has no such phrase yet, just one, or more. The first gets its weight at once, and the last when the chain
ends.
"""

from __future__ import annotations

from collections.abc import Callable

from semiparse.grammars.form import Form, Layout, Name, Origin, Production, canonical, identity, shape_of
from semiparse.transforms.trim import trim

_BARE, _BOTTOM, _ABOVE, _BEGUN = "no phrase yet", "the lowest phrase", "a higher phrase", "some phrase"


def add_potentials_at_ends(form: Form, potential_of: Callable[[int], int | None]) -> Form:
    """Do as `add_potentials`, for the top and the bottom phrase of each chain. The form's empty symbols are split off.

    Each symbol keeps its number where its chain ends. Its label goes to the symbols that stand for its phrase.
    """
    result, potentials = form.with_productions(()), list(map(potential_of, range(len(form.names))))
    layouts: dict[int, Layout] = {p.head: identity(shape_of(p.layout)) for p in form.productions if any(p.layout)}

    def at(stage: str, symbol: int) -> int:
        return result.symbol((stage, symbol), form.names[symbol] if stage in (_BOTTOM, _ABOVE) else Name())

    for symbol, layout in layouts.items():
        if (potential := potentials[symbol]) is not None:
            result.names[symbol], weighted = Name(), Origin(potential=potential)
            bottom, above, begun = (at(stage, symbol) for stage in (_BOTTOM, _ABOVE, _BEGUN))
            result.productions += [
                Production(bottom, (at(_BARE, symbol),), layout, (), weighted),
                Production(symbol, (above,), layout, (), weighted),
                *(
                    Production(head, (child,), layout)
                    for head, child in ((symbol, bottom), (begun, bottom), (begun, above))
                ),
            ]
    in_chains = {p.children[place] for p in form.productions if (place := _unit_child(p)) is not None}
    for production in form.productions:
        head, place = production.head, _unit_child(production)
        is_helper = potentials[head] is None or head not in layouts
        if place is None:
            heads = [head] * is_helper + [at(_BARE, head)] * (not is_helper or head in in_chains)
            result.productions += [production._replace(head=each) for each in heads]
            continue
        child = production.children[place]
        steps = (
            [(head, child), (at(_BEGUN, head), at(_BEGUN, child))]
            if is_helper
            else [(at(_ABOVE, head), at(_BEGUN, child))]
        )
        steps += [(at(_BARE, head), at(_BARE, child))] * (potentials[child] is None)
        for new_head, new_child in steps:
            children = (*production.children[:place], new_child, *production.children[place + 1 :])
            result.productions.append(production._replace(head=new_head, children=children))
    return trim(result)


def _unit_child(production: Production) -> int | None:
    """Return the place of the child that derives all of the head's words, if there is one."""
    layout, present = canonical(production.layout)
    return present[0] if present and layout == identity(shape_of(layout)) else None
