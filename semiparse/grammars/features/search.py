"""Which combinations of feature structures an input can reach. The engine finds where two of them meet.

An item has a *state*: a clause with some parts still to come, or a finished symbol; either with a structure. The engine
asks what two adjacent states make, the unifier answers with a `step`, and so on until nothing is new.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import count

import numpy as np

from semiparse.deduction.candidates.joins import grounder_for
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.language.syntax import parse_spec
from semiparse.deduction.problem import Problem
from semiparse.grammars.features.states import NewFacts, States

Arrangement = tuple[tuple[int, ...], ...]
_LARGEST = 2**39


def relation_for(layout: Arrangement) -> str:
    """The relation of the states that wait for a part in this place."""
    return "waits_" + "_".join("".join(map(str, component)) for component in layout)


@cache
def _spec(layouts: tuple[Arrangement, ...]) -> Spec:
    lines = [
        "state1(Q, I, K) += word(Q, I, K).",
        "state1(Q, I, I) += empty1(Q) * position(I).",
        "state2(Q, I, I, K, K) += empty2(Q) * before(I, K).",
        "goal(Q) += state1(Q, I, K) * whole(I, K) * top(Q).",
    ]
    for size, span in (1, "I, K"), (2, "I, J, K, L"):
        lines += [
            f"done{size}(Y, Q, {span}) += state{size}(Q, {span}) * finished(Q, Y).",
            f"state{size}(Q, {span}) += state{size}(C, {span}) * first(C, Q).",
            f"state{size}(Q, {span}) += met{size}(P, C, {span}) * step(P, C, Q).",
            f"reached(Q) += done{size}(Y, Q, {span}).",
            f"asked(P, C) += met{size}(P, C, {span}).",
        ]
    for layout in layouts:
        whole, parts, positions, waits = list[int](), (list[int](), list[int]()), count(), relation_for(layout)
        for component in layout:
            whole.append(at := next(positions))
            for part in component:
                parts[part].extend([at, at := next(positions)])
            whole.append(at)
        head, left, right = (", ".join(f"P{n}" for n in span) for span in (whole, *parts))
        lines += [
            f"item_{waits}(Y, Q, {left}) += state{len(parts[0]) // 2}(Q, {left}) * {waits}(Q, Y).",
            f"met{len(layout)}(P, C, {head}) += item_{waits}(Y, P, {left}) * done{len(parts[1]) // 2}(Y, C, {right}).",
        ]
    return parse_spec("\n".join(lines))


def search(
    states: States, words: Sequence[str], in_order: bool, compiled: bool, keep_all: bool = False
) -> dict[str, list[list[int]]]:
    """The facts of `first`, `step`, `empty1`, `empty2` and `top` that some derivation of the input uses.

    Unless the words are `in_order`, any of them may come any number of times: all positions are then 0.
    With `keep_all`, it is enough that some phrase uses a fact.
    """
    spec, end = _spec(tuple(sorted(states.layouts))), len(words) * in_order
    grounder = grounder_for(Problem(spec, compiled, limits=states.limits), {})
    arcs = {(states.of_word(word), n * in_order, (n + 1) * in_order): None for n, word in enumerate(words)}
    positions = range(end + 1)
    given: NewFacts = {"word": list(arcs), "whole": [(0, end)], "position": [(n,) for n in positions]}
    given["before"] = [(i, k) for i in positions for k in positions[i:]] if "empty2" in states.new else []
    rounds, seen = [], 0
    while given := {name: rows for name, rows in (given | states.take_new()).items() if rows}:
        for name, rows in given.items():
            grounder.add(relation_for(name) if isinstance(name, tuple) else name, np.array(rows, np.int64))
        rounds.append(grounder.run(_LARGEST))
        asked, reached = (grounder.rows(name, seen)[1] for name in ("asked", "reached"))
        seen, given = grounder.size, {}
        states.answer(asked.tolist(), reached[:, 0].tolist())
    heads, tails = map(np.concatenate, zip(*rounds))
    used = _below(grounder.rows("goal")[0], heads, tails, grounder.size) | keep_all
    tables = {name: grounder.rows(name) for name in ("first", "step", "empty1", "empty2", "top")}
    return {name: args[used[nodes]].tolist() for name, (nodes, args) in tables.items()}


def _below(goals: np.ndarray, heads: np.ndarray, tails: np.ndarray, size: int) -> np.ndarray:
    """Whether each item is used in deriving one of the goals."""
    used, fresh = np.zeros(size, bool), np.zeros(size, bool)
    fresh[goals] = True
    while fresh.any():
        used |= fresh
        found, fresh = tails[fresh[heads]], np.zeros(size, bool)
        fresh[found] = True
        fresh &= ~used
    return used
