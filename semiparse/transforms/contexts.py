"""Turn the cut spine of a context-free prefix grammar upside down, which gives Stolcke's (1995) forward weights.

The outside weight of a cut item does not depend on where the prefix will end. So the backward pass that yields the
next-word distribution can itself be a set of productions, and is then computed once for each position: a cut symbol
now derives the words to the *left* of the place where it is wanted.
"""

from __future__ import annotations

from semiparse.grammars.form import WORD, Form, Last, Layout, Production, shape_of
from semiparse.grammars.marks import CUT, ERASED, WHOLE

BEGIN = Last("")
"""The word that stands before every sentence, so that no context is empty."""


def invertible(form: Form) -> bool:
    """Whether the form is context-free, with one tape and no gaps, as `invert_spine` needs."""
    return form.tapes == 1 and all(shape_of(layout) <= (1,) for layout in {p.layout for p in form.productions})


def invert_spine(form: Form) -> Form:
    """`form` has no empty components. In the result, these roots span BEGIN and a prefix v:

    `Last(w)` has the prefix weight of v w, "end" the weight of v as a sentence, and "mass", if v is empty, the total.
    """
    result = Form(1, [], list(form.names))
    add = result.productions.append
    is_cut = [CUT in "".join(name.marks) for name in form.names]
    begin = result.symbol(BEGIN)
    add(Production(begin, (), (((WORD,),),), (BEGIN,)))
    for production in form.productions:
        head, children, layout, words, origin = production
        if not is_cut[head]:
            add(production)
        elif words:
            result.roots[words[0]] = [expected := result.symbol(words[0])]
            add(Production(expected, (head,), (((0,),),), (), origin))
        else:
            *before, last = layout[0][0]
            swapped = (*children[:last], head, *children[last + 1 :])
            add(Production(children[last], swapped, (((last, *before),),), (), origin))
    solid = {production.head for production in form.productions if any(production.layout)}
    for root in form.roots[CUT,]:
        add(Production(root, (begin,), (((0,),),)))
    for key, mark in (("end", WHOLE), ("mass", ERASED)):
        result.roots[key] = [result.symbol(key)]
        for root in form.roots[mark,]:
            layout_after_begin: Layout = (((0, 1) if root in solid else (0,),),)
            add(Production(result.symbol(key), (begin, root), layout_after_begin))
    return result
