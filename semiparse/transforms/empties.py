"""Split each symbol by which of its components are empty, and drop those (Nederhof and Satta 2011, section 3).

A symbol that is left with no component is a constant: the mass of its derivations, which the TAG paper calls H.
"""

from __future__ import annotations

from functools import cache
from itertools import product

from semiparse.grammars.form import WORD, Form, Layout, Production
from semiparse.transforms.trim import reachable

Mask = tuple[bool, ...]
"""Whether each component has words."""


def split_empties(form: Form, by_component: bool = True) -> Form:
    """Without `by_component`, only wholly empty symbols are split off, and the others keep all their components."""
    result = Form(form.tapes)
    numbers, add = result.numbers, result.productions.append
    uses: list[list[tuple[Production, int]]] = [[] for _ in form.names]
    done: list[list[tuple[Mask, int]]] = [[] for _ in form.names]
    found: list[tuple[int, Mask]] = []

    def derive(production: Production, masks: tuple[Mask, ...], children: tuple[int, ...]) -> None:
        layout, mask = _without_empties(production.layout, masks, by_component)
        key = production.head, mask
        head = numbers.get(key)
        if head is None:
            found.append(key)
            head = result.symbol(key, form.names[production.head])
        add(Production(head, children, layout, production.words, production.origin))

    for production in form.productions:
        if not production.children:
            derive(production, (), ())
        for position, child in enumerate(production.children):
            uses[child].append((production, position))
    for new, (old, mask) in enumerate(found):
        # A combination is made when its last variant is found, at the first position that holds that one.
        earlier = list(done[old])
        done[old].append((mask, new))
        for production, position in uses[old]:
            children = production.children
            if len(children) == 1:
                derive(production, (mask,), (new,))
                continue
            options = [earlier if c == old and n < position else done[c] for n, c in enumerate(children)]
            options[position] = [(mask, new)]
            for combination in product(*options):
                derive(production, *zip(*combination))
    result.roots = {key: [new for root in roots for _, new in done[root]] for key, roots in form.roots.items()}
    return reachable(result)


@cache
def _without_empties(layout: Layout, masks: tuple[Mask, ...], by_component: bool) -> tuple[Layout, Mask]:
    solid = list(map(iter, masks))
    kept = tuple(tuple(tuple(t for t in c if t == WORD or next(solid[t])) for c in tape) for tape in layout)
    mask = tuple(bool(component) for tape in kept for component in tape)
    if by_component or not any(mask):
        return tuple(tuple(component for component in tape if component) for tape in kept), mask
    return kept, (True,) * len(mask)
