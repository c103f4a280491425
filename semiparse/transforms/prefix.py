"""The prefix construction of Nederhof and Satta (2011, section 4), for any number of tapes and components.

The last word of the prefix falls in one component, which is *cut*. Those to its left stay *whole*, and those to its
right are *erased*: the paper's A, A-down and A-epsilon. Each derivation of a string with that prefix becomes exactly
one derivation of the prefix, so the weights are right in every semiring.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import cast

from semiparse.grammars.form import Form, Last, Name, Production, Token
from semiparse.grammars.marks import CUT, ERASED, WHOLE, Marks, variants


def cut(
    form: Form,
    starts: Iterable[Marks],
    assume_consistent: bool = False,
    mark_last: bool = True,
    everything: bool = False,
) -> Form:
    """The marked symbols that each of `starts` leads to; with `everything`, also those that none does.

    `mark_last` turns the last word w into `Last(w)`, so that cut items are built only where the input ends.
    """
    result = Form(form.tapes)
    numbers, add, by_head = result.numbers, result.productions.append, form.by_head()
    pending: list[tuple[int, Marks]] = []

    def symbol(key: tuple[int, Marks]) -> int:
        pending.append(key)
        name = form.names[key[0]]
        return result.symbol(key, Name(name.label, _shown(key[1]), name.proper))

    for marks in starts:
        result.roots[marks] = [symbol((root, marks)) for root in form.roots[None]]
    for old, productions in enumerate(by_head if everything else ()):
        for marks in product(*(_all_marks(len(tape)) for tape in productions[0].layout)) if productions else ():
            if (old, marks) not in numbers:
                symbol((old, marks))
    for head, (old, marks) in enumerate(pending):
        if assume_consistent and form.names[old].proper and set("".join(marks)) == {ERASED}:
            add(Production(head, (), tuple(((),) * len(tape) for tape in marks)))
            continue
        for _, children, layout, words, origin in by_head[old]:
            for new_layout, child_marks, staying in variants(layout, len(children), marks):
                new_children = tuple([numbers[k] if k in numbers else symbol(k) for k in zip(children, child_marks)])
                new_words: list[Token] = [
                    Last(cast(str, words[n])) if last and mark_last else words[n] for n, last in staying
                ]
                add(Production(head, new_children, new_layout, tuple(new_words), origin))
    return result


@cache
def _shown(marks: Marks) -> Marks:
    return tuple(tape if tape.strip(WHOLE) else "" for tape in marks)


def _all_marks(count: int) -> list[str]:
    gaps = [WHOLE * n + ERASED * (count - n) for n in range(count + 1)]
    return gaps + [WHOLE * n + CUT + ERASED * (count - n - 1) for n in range(count)]
