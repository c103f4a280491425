"""Turn the cut spine of a context-free prefix grammar upside down, which gives Stolcke's (1995) forward weights.

The outside weight of a cut item does not depend on where the prefix will end. So the backward pass that yields the
next-word distribution can itself be a set of productions, and is then computed once for each position: a cut symbol
now derives the words to the *left* of the place where it is wanted.
"""

from __future__ import annotations

from collections import defaultdict

from semiparse.grammars.form import WORD, Form, Last, Layout, Production, shape_of
from semiparse.grammars.marks import CUT, ERASED, WHOLE

BEGIN = Last("")
"""The word that stands before every sentence, so that no context is empty."""


def invertible(form: Form) -> bool:
    """Whether the form is context-free, with one tape and no gaps, as `invert_spine` needs."""
    return form.tapes == 1 and all(shape_of(layout) <= (1,) for layout in {p.layout for p in form.productions})


def _last_child(production: Production) -> int | None:
    """Return the child with which the words of a production end; None if it reads a word itself, or nothing."""
    (components,) = production.layout
    return production.children[components[0][-1]] if components and not production.words else None


def _right_edge(form: Form) -> set[int]:
    """Return the whole symbols that can only end a sentence, such as the states of a right-linear grammar.

    They are turned upside down as the cut ones are. Otherwise each would be built anew from every earlier position,
    whenever the weight of ending is asked for.
    """
    ending: dict[int, list[int]] = defaultdict(list)
    followed, solid = set[int](), set[int]()
    for production in form.productions:
        head, children, (components,), words, _ = production
        if components:
            solid.add(head)
        if components and not words:
            *before, last = components[0]
            ending[head].append(children[last])
            followed.update([children[n] for n in before])

    def ends_of(symbols: set[int]) -> set[int]:
        agenda = list(symbols)
        for symbol in agenda:
            agenda += (fresh := set(ending.get(symbol, ())) - symbols)
            symbols |= fresh
        return symbols

    return ends_of(solid.intersection(form.roots[WHOLE,])) - ends_of(followed)


def invert_spine(form: Form) -> Form:
    """`form` has no empty components. In the result, these roots span BEGIN and a prefix v:

    `Last(w)` has the prefix weight of v w, "end" the weight of v as a sentence, and "mass", if v is empty, the total.
    """
    result = Form(1, [], list(form.names))
    add = result.productions.append
    is_cut = [CUT in "".join(name.marks) for name in form.names]
    begin, end, on_edge = result.symbol(BEGIN), result.symbol("end"), _right_edge(form)
    add(Production(begin, (), (((WORD,),),), (BEGIN,)))
    for production in form.productions:
        head, children, layout, words, origin = production
        if head in on_edge and _last_child(production) not in on_edge:
            if ("rest", head) not in result.numbers:  # the sentence ends after the context and this production
                add(Production(end, (head, result.symbol(("rest", head))), (((0, 1),),)))
            add(production._replace(head=result.numbers["rest", head]))
        elif not is_cut[head] and head not in on_edge:
            add(production)
        elif words:
            result.roots[words[0]] = [expected := result.symbol(words[0])]
            add(Production(expected, (head,), (((0,),),), (), origin))
        else:
            *before, last = layout[0][0]
            swapped = (*children[:last], head, *children[last + 1 :])
            add(Production(children[last], swapped, (((last, *before),),), (), origin))
    solid = {production.head for production in form.productions if any(production.layout)}
    for root in (*form.roots[CUT,], *on_edge.intersection(form.roots[WHOLE,])):
        add(Production(root, (begin,), (((0,),),)))
    for key, mark in (("end", WHOLE), ("mass", ERASED)):
        result.roots[key] = [result.symbol(key)]
        for root in (root for root in form.roots[mark,] if root not in on_edge):
            layout_after_begin: Layout = (((0, 1) if root in solid else (0,),),)
            add(Production(result.symbol(key), (begin, root), layout_after_begin))
    return result
