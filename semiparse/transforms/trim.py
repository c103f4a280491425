"""Remove the productions that no complete derivation uses."""

from __future__ import annotations

from semiparse.grammars.clauses import Symbol
from semiparse.grammars.form import Form, Name


def productive(form: Form) -> Form:
    """The productions whose children all derive something."""
    missing = [len(production.children) for production in form.productions]
    uses: list[list[int]] = [[] for _ in form.names]
    for number, production in enumerate(form.productions):
        for child in production.children:
            uses[child].append(number)
    agenda = [production.head for production in form.productions if not production.children]
    while agenda:
        symbol = agenda.pop()
        waiting, uses[symbol] = uses[symbol], []
        for number in waiting:
            missing[number] -= 1
            if not missing[number]:
                agenda.append(form.productions[number].head)
    return form.with_productions(p for p, count in zip(form.productions, missing) if not count)


def reachable(form: Form) -> Form:
    """The productions of the symbols that a root leads to."""
    by_head = form.by_head()
    agenda = [root for roots in form.roots.values() for root in roots]
    seen = set(agenda)
    for symbol in agenda:
        for production in by_head[symbol]:
            for child in production.children:
                if child not in seen:
                    seen.add(child)
                    agenda.append(child)
    return form.with_productions(p for p in form.productions if p.head in seen)


def trim(form: Form) -> Form:
    """The productions that some complete derivation uses."""
    return reachable(productive(form))


def why_barren(form: Form) -> str | None:
    """If the start symbol of a grammar's own form derives nothing, a sentence that says why; otherwise None."""
    (root,) = form.roots[None]
    if any(production.head == root for production in productive(form).productions):
        return None
    used = reachable(form).productions
    keys, heads = list(form.numbers), {production.head for production in used}
    lacking = dict.fromkeys(symbol for symbol in (root, *(c for p in used for c in p.children)) if symbol not in heads)
    names = list(dict.fromkeys(_described(form.names[symbol], keys[symbol]) for symbol in lacking))
    if not names:
        return "the start symbol derives nothing, since its recursion never ends"
    more = f" and {len(names) - 10:,} others" * (len(names) > 10)
    return f"the start symbol derives nothing, and these symbols have no rule: {', '.join(names[:10])}{more}"


def _described(name: Name, key: object) -> str:
    key = key.key if isinstance(key, Symbol) else key
    return (
        "/".join(dict.fromkeys(name.label))
        if name.label
        else " ".join(map(str, key))
        if type(key) is tuple
        else str(key)
    )
