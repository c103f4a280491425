"""Small rewritings of a form that prepare it for one kind of query."""

from __future__ import annotations

from collections.abc import Callable

from semiparse.grammars.form import WORD, Form, Origin, Production, Token, identity, shape_of, word_tapes


def project(form: Form, tape: int) -> Form:
    """Keep one tape, and so sum over the other. Done before binarising, it leaves a monolingual grammar."""
    productions = [
        Production(
            head, children, (layout[tape],), tuple([w for w, t in zip(words, word_tapes(layout)) if t == tape]), o
        )
        for head, children, layout, words, o in form.productions
    ]
    return Form(1, productions, form.names, form.roots)


def mirror(form: Form, tape: int) -> Form:
    """Reverse the strings of one tape, which turns suffixes into prefixes."""

    def reverse(production: Production) -> Production:
        layout, tapes = production.layout, word_tapes(production.layout)
        backwards = iter([word for word, t in zip(production.words, tapes) if t == tape][::-1])
        return production._replace(
            layout=(*layout[:tape], tuple(component[::-1] for component in layout[tape][::-1]), *layout[tape + 1 :]),
            words=tuple(next(backwards) if t == tape else word for word, t in zip(production.words, tapes)),
        )

    return form.with_productions(map(reverse, form.productions))


def mark_empty_components(form: Form, mark: Token) -> Form:
    """Put a word into each component that a production with a gap and no words leaves empty, as a TAG's foot does.

    If the input reads that word without moving on, an item then tells where its gap lies, though no word borders it.
    """

    def marked(p: Production) -> Production:
        (components,) = p.layout
        if len(components) < 2 or any(components):
            return p
        return p._replace(layout=(((WORD,),) * len(components),), words=(mark,) * len(components))

    return form.with_productions(map(marked, form.productions))


def add_potentials(form: Form, potential_of: Callable[[int], int | None]) -> Form:
    """Route each symbol that `potential_of` numbers through a unit production, which a fact on its span weights."""
    result = form.with_productions(())
    for production in form.productions:
        head, potential = production.head, potential_of(production.head)
        if potential is not None:
            if head not in result.numbers:
                layout = identity(shape_of(production.layout))
                result.productions.append(
                    Production(head, (result.symbol(head),), layout, (), Origin(potential=potential))
                )
            production = production._replace(head=result.numbers[head])
        result.productions.append(production)
    return result
