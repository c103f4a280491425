"""Let a grammar without gaps read a lattice's empty arcs as a word of their own, wherever two words meet."""

from __future__ import annotations

from semiparse.grammars.form import WORD, Form, Production, canonical
from semiparse.transforms.contexts import BEGIN

SKIP = BEGIN
"""The word on an empty arc. No input has both, so it can share the code of the word before a sentence."""


def with_skips(form: Form) -> Form:
    """`form` is binary, and has no empty components. Any run of SKIP between two words has one derivation.

    The run joins the left child of the production in which the two words meet. If that child is always a single word,
    it joins the right child instead, since a word with a run after it could begin and end anywhere.
    """
    result = form.with_productions(())
    add, skip = result.productions.append, result.symbol(SKIP)
    add(Production(skip, (), (((WORD,),),), (SKIP,)))
    phrasal = {production.head for production in form.productions if not production.words}

    def padded(symbol: int, after: bool) -> int:
        if (symbol, after) not in result.numbers:
            helper = result.symbol((symbol, after))
            add(Production(helper, (symbol,), (((0,),),)))
            add(Production(helper, (helper, skip) if after else (skip, helper), (((0, 1),),)))
        return result.numbers[symbol, after]

    for production in form.productions:
        if len(present := canonical(production.layout)[1]) == 2:
            children = list(production.children)
            after = children[present[0]] in phrasal
            place = present[0 if after else 1]
            children[place] = padded(children[place], after)
            production = production._replace(children=tuple(children))
        add(production)
    return result
