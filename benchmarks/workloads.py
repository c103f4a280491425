"""Seeded grammars in which every span is ambiguous, and sentences for them."""

from itertools import product

import numpy as np

import semiparse as sp

WORDS = "abcd"


def sentence(length, seed=0):
    return np.random.default_rng(seed).integers(len(WORDS), size=length)


def spelt(numbers):
    return [WORDS[number] for number in numbers]


def itg(size):
    """An inversion transduction grammar with `size` nonterminals, and the same as arrays."""
    rng = np.random.default_rng(0)
    lexical = 0.6 * rng.dirichlet(np.ones(len(WORDS) ** 2), size).reshape(size, len(WORDS), len(WORDS))
    rules = np.array(
        [(a, b, (a + b) % size, inverted) for a in range(size) for b in range(size) for inverted in (0, 1)]
    )
    weights = np.full(len(rules), 0.2 / size)
    lines = [
        f"X{a} -> X{b}:1 X{c}:2 ||| {f'X{c}:2 X{b}:1' if inverted else f'X{b}:1 X{c}:2'} [{w}]"
        for (a, b, c, inverted), w in zip(rules, weights)
    ]
    lines += [f"X{a} -> '{WORDS[e]}' ||| '{WORDS[f]}' [{w}]" for (a, e, f), w in np.ndenumerate(lexical)]
    return sp.loads("\n".join(lines)), (lexical, rules, weights)


def tag(wrapping=True, copies=1):
    """Trees that adjoin at one another's roots and inner nodes, and the same as arrays."""
    rng, size = np.random.default_rng(0), len(WORDS)
    initial, both, left, right = (rng.random(shape) * 0.01 for shape in (size, (size, size), size, size))
    trees = [(f"(S '{x}')", w) for x, w in zip(WORDS, initial)]
    trees += [(f"(S '{x}' (S S*))", w) for x, w in zip(WORDS, left)] + [
        (f"(S (S S*) '{y}')", w) for y, w in zip(WORDS, right)
    ]
    trees += [(f"(S '{x}' (S S*) '{y}')", w) for (x, y), w in zip(product(WORDS, WORDS), both.flat)] * wrapping
    trees = trees if wrapping else [(tree.replace("(S S*)", "S*"), w) for tree, w in trees]
    return sp.loads("\n".join(f"t{n}: {tree} [{w / copies}]" for n, (tree, w) in enumerate(trees * copies))), (
        initial,
        both,
        left,
        right,
    )


def cfg(size):
    rng = np.random.default_rng(0)
    rules = [(f"X{a}", [f"X{b}" for b in rng.integers(size, size=2)], 0.04) for a in range(size) for _ in range(10)]
    return sp.CFG(rules + [(f"X{a}", [sp.Word(word)], 0.15) for a in range(size) for word in WORDS])


def lcfrs(size):
    lines = []
    for a in range(size):
        b = (a + 1) % size
        lines += [
            f"S{a}(X1 Y1 X2 Y2) -> A{a}(X1, X2) A{b}(Y1, Y2) [0.2]",
            f"A{a}(X1 Y1, X2 Y2) -> A{a}(X1, X2) A{b}(Y1, Y2) [0.2]",
        ]
        lines += [f"A{a}(X, Y) -> S{a}(X) S{b}(Y) [0.8]", *(f"S{a}('{word}') -> [0.2]" for word in WORDS)]
    return sp.loads("\n".join(lines))
