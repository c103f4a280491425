"""Plain Numba loops for one formalism each, as one would write them without an engine."""

import numpy as np
from numba import njit


@njit(cache=True)
def itg(lexical, rules, weights, source, target):
    """`lexical[A, e, f]` translates a word. A row of `rules` is (A, B, C, whether it is inverted)."""
    n, m = len(source), len(target)
    chart = np.zeros((n + 1, n + 1, m + 1, m + 1, len(lexical)))
    for i in range(n):
        for u in range(m):
            chart[i, i + 1, u, u + 1] = lexical[:, source[i], target[u]]
    for k in range(2, n + 1):
        for i in range(k - 2, -1, -1):
            for w in range(2, m + 1):
                for u in range(w - 2, -1, -1):
                    for rule in range(len(rules)):
                        a, b, c, inverted = rules[rule]
                        total = 0.0
                        for j in range(i + 1, k):
                            for v in range(u + 1, w):
                                if inverted:
                                    total += chart[i, j, v, w, b] * chart[j, k, u, v, c]
                                else:
                                    total += chart[i, j, u, v, b] * chart[j, k, v, w, c]
                        chart[i, k, u, w, a] += weights[rule] * total
    return chart[0, n, 0, m, 0]


@njit(cache=True)
def tag(initial, wrapping, left, right, words):
    """For the trees (S x), (S x (S S*) y), (S x (S S*)) and (S (S S*) y), weighted by their words.

    `bare[i, j, k, m]` is an auxiliary tree with its foot over j to k, and `stack` one with all that adjoins at its root.
    """
    n = len(words)
    bare, stack = np.zeros((n + 1, n + 1, n + 1, n + 1)), np.zeros((n + 1, n + 1, n + 1, n + 1))
    for j in range(n):
        for k in range(j + 1, n + 1):
            stack[j, j, k, k] = 1.0  # no adjunction
    for m in range(1, n + 1):
        for i in range(m - 1, -1, -1):
            for j in range(i, m):
                for k in range(m, j, -1):
                    if i < j:
                        bare[i, j, k, m] += left[words[i]] * stack[i + 1, j, k, m]
                    if k < m:
                        bare[i, j, k, m] += right[words[m - 1]] * stack[i, j, k, m - 1]
                    if i < j and k < m:
                        bare[i, j, k, m] += wrapping[words[i], words[m - 1]] * stack[i + 1, j, k, m - 1]
                    if i < j or k < m:
                        total = 0.0
                        for p in range(i, j + 1):
                            for q in range(k, m + 1):
                                total += stack[i, p, q, m] * bare[p, j, k, q]
                        stack[i, j, k, m] = total
    total = 0.0
    for j in range(n):
        total += stack[0, j, j + 1, n] * initial[words[j]]
    return total
