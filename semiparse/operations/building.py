"""Collect the weighted productions of a new grammar."""

from __future__ import annotations

from collections.abc import Sequence

from semiparse.errors import InputError
from semiparse.grammars.base import Grammar, checked_grammar
from semiparse.grammars.form import Form, Origin, Production, canonical
from semiparse.transforms.export import export
from semiparse.transforms.trim import trim
from semiparse.transforms.unknown_words import warn_if_read_otherwise


def check_tape(grammar: Grammar, tape: int) -> None:
    """Raise unless the first argument is a grammar that has this tape."""
    if tape not in range(checked_grammar(grammar).tapes) or not hasattr(tape, "__index__"):
        raise InputError(f"the grammar's tapes are {list(range(grammar.tapes))}, not {tape!r}")


def warn_if_tags_change(source: Grammar, result: Grammar) -> None:
    """Warn if unknown words may weigh otherwise, as they can where the LCFRS of a TAG has other parts of speech."""
    warn_if_read_otherwise(source, result, keeps_tags=type(result) is type(source))


class Builder:
    """A form in which each production has a weight of its own."""

    def __init__(self, tapes: int):
        self.form, self.weights = Form(tapes), list[float]()

    def add(self, production: Production, weight: float) -> None:
        """Add a production, with its children in the order in which they first stand."""
        layout, order = canonical(production.layout)
        children = tuple([production.children[n] for n in order])
        self.form.productions.append(
            Production(production.head, children, layout, production.words, Origin(len(self.weights)))
        )
        self.weights.append(weight)

    def grammar(self, like: Grammar, formalisms: Sequence[type[Grammar]] | None = None) -> Grammar:
        """Return the useful productions as a grammar with the settings of `like`, and if it can be of its class."""
        form = trim(self.form)
        weights = [self.weights[production.origin.rule] for production in form.productions]
        result = export(form, weights, like, formalisms)
        warn_if_tags_change(like, result)
        return result
