"""Find the ways in which the productions of a form can lie over the states of an automaton.

The engine does the work. Each layout gets a rule that derives its instances from the bottom up, and rules that keep
only those which a whole derivation uses.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from semiparse.deduction.backends.ground.interpreter import Interpreter
from semiparse.deduction.backends.ground.joins import JoinGrounder
from semiparse.deduction.choice import compiles_intersection
from semiparse.deduction.language.syntax import parse_spec
from semiparse.grammars.form import WORD, Form, Production, Token, word_tapes
from semiparse.limits import Limits

_Components = tuple[tuple[int, ...], ...]


class Places(NamedTuple):
    """Which of an instance's states are the ends of the head's components, of each child's, and of each word."""

    head: list[int]
    children: list[list[int]]
    words: list[list[int]]
    size: int


def _places(components: _Components, rank: int) -> Places:
    head, children, words, size = list[int](), [list[int]() for _ in range(rank)], list[list[int]](), 0
    for component in components:
        head += [size, size + len(component)]
        for start, token in enumerate(component, size):
            if token == WORD:
                words.append([start, start + 1])
            else:
                children[token] += [start, start + 1]
        size += len(component) + 1
    return Places(head, children, words, size)


def words_on(tape: int, production: Production) -> list[Token]:
    """Return the words that a production has on one tape."""
    return [word for word, own in zip(production.words, word_tapes(production.layout)) if own == tape]


def live_instances(
    form: Form, tape: int, readings: Iterable[tuple[Token, int, int]], states: int, ends: Iterable[int], limits: Limits
) -> Iterator[tuple[Places, np.ndarray]]:
    """Yield, for each layout, a row for each instance: the number of its production, and then its states.

    `readings` says from which state to which each word can be read. Sentences lead from state 0 to one of `ends`.
    """
    codes, kinds = dict[Token, int](), defaultdict[tuple[_Components, int], list[list[int]]](list)
    words = [(codes.setdefault(token, len(codes)), source, target) for token, source, target in readings]
    for number, production in enumerate(form.productions):
        own = [codes.get(word, -1) for word in words_on(tape, production)] if production.words else []
        if -1 not in own:
            kinds[production.layout[tape], len(production.children)].append(
                [number, production.head, *production.children, *own]
            )
    places = [_places(*kind) for kind in kinds]
    if not places:
        return
    spec = parse_spec("\n".join(line for n, each in enumerate(places) for line in _rules(n, each)) + _START)
    facts: Mapping[str, object] = {
        "word": words,
        "state": list(range(states)),
        "root": [(form.roots[None][0], end) for end in ends],
        **{f"rule{n}": rows for n, rows in enumerate(kinds.values())},
    }
    is_large = compiles_intersection(len(form.productions), states)
    grounder = (JoinGrounder if is_large else Interpreter)(spec, {}, limits)
    for name in facts.keys() & spec.arities.keys():
        grounder.add(name, np.array(facts[name], np.int64).reshape(-1, spec.arities[name]))
    grounder.run(0)
    for n, each in enumerate(places):
        rows = grounder.rows(f"kept{n}")[1]
        yield each, rows[np.lexsort(rows.T[::-1])]


_START = "\nwanted2(A, 0, Q) += root(A, Q)."


def _rules(number: int, places: Places) -> Iterator[str]:
    def atom(name: str, first: str, states: Iterable[int]) -> str:
        return f"{name}({', '.join([first, *(f'P{n}' for n in states)])})"

    symbols = ["A", *(f"B{n}" for n in range(len(places.children))), *(f"W{n}" for n in range(len(places.words)))]
    rule = f"rule{number}(R, {', '.join(symbols)})"
    # An instance carries its head, so that what is wanted finds its instances by one lookup.
    found = atom(f"found{number}", "R, A", range(places.size))
    kept = atom(f"kept{number}", "R", range(places.size))
    parts = [(f"item{len(ends)}", ends) for ends in places.children] + [("word", ends) for ends in places.words]
    # One part is joined at a time. With few states, all items are neighbours, and joining two of them is quadratic.
    begun, reached = rule, set[int]()
    for n, (name, ends) in enumerate(parts, 1):
        reached.update(ends)
        longer = atom(f"begun{number}_{n}", ", ".join(["R, A", *symbols[n + 1 :]]), sorted(reached))
        yield f"{longer} += {begun} * {atom(name, symbols[n], ends)}."
        begun = longer
    empty = [f"state(P{start})" for start, end in zip(places.head[::2], places.head[1::2]) if start == end]
    yield f"{found} += {' * '.join([begun, *empty])}."
    yield f"{atom(f'item{len(places.head)}', 'A', places.head)} += {found}."
    yield f"{kept} += {atom(f'wanted{len(places.head)}', 'A', places.head)} * {found}."
    for n, ends in enumerate(places.children):
        yield f"{atom(f'wanted{len(ends)}', f'B{n}', ends)} += {kept} * {rule}."
