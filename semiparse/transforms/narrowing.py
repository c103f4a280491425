"""Merge the productions that one input cannot tell apart. That keeps the sums in every semiring, but no trees."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from semiparse.grammars.form import WORD, Form, Origin, Production, Token

Within = tuple[frozenset[Token], ...]
"""For each tape, the tokens that the input has."""


class Narrowed:
    """A word that the input lacks can stand only behind a prefix. There, any other would do as well, and the words
    after it do not matter. `form` has one production for all that are then alike, without weights. It has no gaps."""

    def __init__(self, form: Form, within: Within, modes: Sequence[str]):
        self.rules: dict[Production, list[int]] = defaultdict(list)
        foreign: dict[int, Token] = {}
        for head, children, layout, words, origin in form.productions:
            unread, kept, tapes = iter(words), list[Token](), list[tuple[tuple[int, ...], ...]]()
            for tape, components in enumerate(layout):
                tokens, behind = [], False
                for token in components[0] if components else ():
                    if token == WORD:
                        word = next(unread)
                        if behind:
                            continue
                        behind = word not in within[tape]
                        kept.append(foreign.setdefault(tape, word) if behind else word)
                    tokens.append(token)
                if behind and modes[tape] == "exact":
                    break
                tapes.append((tuple(tokens),) if components else ())
            else:
                self.rules[Production(head, children, tuple(tapes), tuple(kept))].append(origin.rule)
        self.form = form.with_productions(p._replace(origin=Origin(note=n)) for n, p in enumerate(self.rules))

    def with_weights(self, form: Form) -> Form:
        """Put the weights back into a transformed version of `self.form`.

        A narrowed production stands for several rules, so it gets the sum of their weights as one more factor.
        """
        result, nothing = form.with_productions(()), ((),) * form.tapes
        for number, rules in enumerate(self.rules.values()):
            result.productions += [Production(result.symbol(number), (), nothing, (), Origin(rule)) for rule in rules]
        for production in form.productions:
            factor = () if production.origin.note is None else (result.numbers[production.origin.note],)
            result.productions.append(production._replace(children=production.children + factor))
        return result
