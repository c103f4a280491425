"""Plain Numba loops for one formalism each, as one would write them without an engine.

Each is handed its chart, so that it does not pay for fresh memory.
"""

import numpy as np
from numba import njit


@njit(cache=True)
def itg(chart, lexical, rules, weights, source, target):
    """`lexical[A, e, f]` translates a word. A row of `rules` is (A, B, C, whether it is inverted)."""
    n, m = len(source), len(target)
    chart.fill(0.0)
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
def tag(chart, nodes, weights, words):
    """For a TAG with one label, whose auxiliary trees are spines with words beside them.

    A row of `nodes` is (the word before, the node below, the word after), with -1 for the foot and for no word.
    Children come first. A root has a word, and its tree's weight; the weights of the one-word initial trees follow.
    `bottom[node, i, j, k, m]` is a node with its foot over j to k, `top` the same after adjunction, and `trees` the
    sum over all auxiliary trees.
    """
    n, top, bottom, trees = len(words), chart[0], chart[1], chart[0, -1]
    for m in range(1, n + 1):
        for i in range(m - 1, -1, -1):
            for j in range(i, m):
                for k in range(m, j, -1):
                    trees[i, j, k, m] = 0.0
                    for roots in (True, False):  # an inner node may have no word of its own, so it comes second
                        for node in range(len(nodes)):
                            if (weights[node] > 0) != roots:
                                continue
                            before, below, after = nodes[node]
                            p, q, value = i + (before >= 0), m - (after >= 0), 0.0
                            fits = (before < 0 or before == words[i]) and (after < 0 or after == words[m - 1])
                            if fits and p <= j and q >= k:
                                value = top[below, p, j, k, q] if below >= 0 else 1.0 * (p == j and q == k)
                            bottom[node, i, j, k, m] = value
                            for p in range(i, j + 1):
                                for q in range(k, m + 1):
                                    value += trees[i, p, q, m] * bottom[node, p, j, k, q]
                            top[node, i, j, k, m] = value
                            trees[i, j, k, m] += weights[node] * value
    return sum([trees[0, j, j + 1, n] * weights[len(nodes) + words[j]] for j in range(n)])


@njit(cache=True)
def one_tag(chart, initial, wrapping, left, right, words):
    """For the trees (S x), (S x (S S*) y), (S x (S S*)) and (S (S S*) y) alone, which need two numbers a cell.

    `bare[i, j, k, m]` is an auxiliary tree with its foot over j to k, and `stack` one with all above its root.
    """
    n, bare, stack = len(words), chart[0], chart[1]
    for j in range(n):
        for k in range(j + 1, n + 1):
            bare[j, j, k, k], stack[j, j, k, k] = 0.0, 1.0  # no adjunction
    for m in range(1, n + 1):
        for i in range(m - 1, -1, -1):
            for j in range(i, m):
                for k in range(m, j, -1):
                    if i == j and k == m:
                        continue
                    value = left[words[i]] * stack[i + 1, j, k, m] if i < j else 0.0
                    if k < m:
                        value += right[words[m - 1]] * stack[i, j, k, m - 1]
                    if i < j and k < m:
                        value += wrapping[words[i], words[m - 1]] * stack[i + 1, j, k, m - 1]
                    bare[i, j, k, m], total = value, 0.0
                    for p in range(i, j + 1):
                        for q in range(k, m + 1):
                            total += stack[i, p, q, m] * bare[p, j, k, q]
                    stack[i, j, k, m] = total
    return np.sum(np.array([stack[0, j, j + 1, n] * initial[words[j]] for j in range(n)]))
