"""A transform must not change which words are unknown, or how they are read."""

from __future__ import annotations

from collections.abc import Sequence

from semiparse.errors import warn_caller
from semiparse.grammars.base import Grammar, shared_form
from semiparse.grammars.form import WORD, Form, Production, words_of
from semiparse.grammars.unknown import UNKNOWN


def with_known_words(form: Form, weights: Sequence[float], source: Grammar) -> tuple[Form, list[float]]:
    """Return `form` and its weights, with an unreachable production for each word of `source` that it has lost.

    Without that production, the word would count as unknown, and be read as its class.
    """
    if not source.unknown:
        return form, list(weights)
    present, result = words_of(form), form.with_productions(form.productions)
    lost = [word for word in words_of(shared_form(source)) if word not in present]
    result.productions += [Production(result.symbol("known"), (), (((WORD,),),), (word,)) for word in lost]
    return result, [*weights, *[1.0] * len(lost)]


def rules_with_lost_words(grammar: Grammar, kept: Form) -> set[int]:
    """For each word that `kept` lacks, a rule of the grammar that holds it."""
    present = words_of(kept)
    holders = {w: p.origin.rule for p in shared_form(grammar).productions for w in p.words if w not in present}
    return set(holders.values()) - {-1} if grammar.unknown else set()


def warn_if_read_otherwise(source: Grammar, result: Grammar, keeps_tags: bool = False) -> None:
    """Say so if `result` reads some word of an input otherwise than `source` does."""
    if not source.unknown:
        return
    before, after = shared_form(source), shared_form(result)
    present = words_of(after)
    if lost := [str(word) for word in words_of(before) if word not in present]:
        message = (
            f"the new grammar has no rule for {len(lost):,} word(s), such as {lost[0]!r}, so they count as unknown"
        )
        warn_caller(message)
    classes = (p for p in before.productions if any(str(word).startswith(UNKNOWN) for word in p.words))
    plain = all(len(p.words) == 1 and not p.children and p.origin.rule >= 0 for p in classes)
    if source.unknown == "earleyx" and not plain and not keeps_tags:
        message = (
            'the "earleyx" model chooses the class of an unknown word for each tag, and this transform changes the '
            "tags of classes that stand beside other symbols; unknown words may now weigh otherwise"
        )
        warn_caller(message)
