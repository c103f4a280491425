"""Plain Numba loops for the example specs. Each allocates its own table, as a spec's run does."""

import numpy as np
from numba import njit


@njit(cache=True)
def edit_distance(a, b, delete, insert, replace):
    cost = np.zeros((len(a) + 1, len(b) + 1))
    for j in range(len(b)):
        cost[0, j + 1] = cost[0, j] + insert[b[j]]
    for i in range(len(a)):
        cost[i + 1, 0] = cost[i, 0] + delete[a[i]]
        for j in range(len(b)):
            cost[i + 1, j + 1] = min(
                cost[i, j + 1] + delete[a[i]], cost[i + 1, j] + insert[b[j]], cost[i, j] + replace[a[i], b[j]]
            )
    return cost[-1, -1]


@njit(cache=True)
def hmm(initial, move, emit, words):
    """The forward algorithm in plain floats, scaled at each word."""
    forward, log = np.zeros((len(words), len(initial))), 0.0
    for i, word in enumerate(words):
        for t in range(len(initial)):
            total = 0.0 if i else initial[t]
            for s in range(len(initial) if i else 0):
                total += forward[i - 1, s] * move[s, t]
            forward[i, t] = total * emit[t, word]
        scale = forward[i].sum()
        log += np.log(scale)
        forward[i] /= scale
    return log


@njit(cache=True)
def ctc(emit, labels):
    """In logs, as one frame's weights are too far apart for plain floats."""
    logs, forward = np.log(emit), np.full((len(emit), len(labels)), -np.inf)
    forward[0, 0], forward[0, 1] = logs[0, labels[0]], logs[0, labels[1]]
    for t in range(1, len(emit)):
        for s in range(len(labels)):
            total = forward[t - 1, s]
            if s:
                total = np.logaddexp(total, forward[t - 1, s - 1])
            if s > 1 and labels[s] != labels[s - 2]:
                total = np.logaddexp(total, forward[t - 1, s - 2])
            forward[t, s] = total + logs[t, labels[s]]
    return np.logaddexp(forward[-1, -1], forward[-1, -2])


@njit(cache=True)
def folding(bases, pairs):
    n = len(bases)
    folded, closed = np.eye(n + 1), np.zeros((n + 1, n + 1))
    for j in range(1, n + 1):
        for i in range(j - 1, -1, -1):
            if j - 1 - i > 3:
                closed[i, j] = folded[i + 1, j - 1] * pairs[bases[i], bases[j - 1]]
            total = folded[i, j - 1]
            for k in range(i, j):
                total += folded[i, k] * closed[k, j]
            folded[i, j] = total
    return np.log(folded[0, n])


@njit(cache=True)
def eisner(arc):
    n = len(arc) - 1
    left, right, leftward, rightward = np.eye(n + 1), np.eye(n + 1), np.zeros_like(arc), np.zeros_like(arc)
    for j in range(2, n + 1):
        for i in range(j - 1, 0, -1):
            facing = 0.0
            for k in range(i, j):
                facing += right[i, k] * left[k + 1, j]
            rightward[i, j], leftward[i, j] = facing * arc[i, j], facing * arc[j, i]
            to_right = to_left = 0.0
            for k in range(i, j):
                to_right += rightward[i, k + 1] * right[k + 1, j]
                to_left += left[i, k] * leftward[k, j]
            right[i, j], left[i, j] = to_right, to_left
    return np.log(np.sum(arc[0, 1:] * left[1, 1:] * right[1:, n]))


@njit(cache=True)
def knapsack(sizes, worths, capacity):
    best = np.full((len(sizes) + 1, capacity + 1), -np.inf)
    best[0, 0] = 0.0
    for i in range(len(sizes)):
        for w in range(capacity + 1):
            best[i + 1, w] = max(best[i, w], best[i, w - sizes[i]] + worths[i]) if w >= sizes[i] else best[i, w]
    return -best[-1].max()


@njit(cache=True)
def warping(cost):
    total = np.full((len(cost) + 1, cost.shape[1] + 1), np.inf)
    total[0, 0] = 0.0
    for i in range(len(cost)):
        for j in range(cost.shape[1]):
            total[i + 1, j + 1] = min(total[i, j], total[i, j + 1], total[i + 1, j]) - np.log(cost[i, j])
    return total[-1, -1]


@njit(cache=True)
def palindrome(letters):
    """As a cost: minus the length of the longest subsequence that is one."""
    n = len(letters)
    longest = np.zeros((n + 1, n + 1))
    for i in range(n - 1, -1, -1):
        longest[i, i + 1] = 1
        for j in range(i + 2, n + 1):
            best = max(longest[i + 1, j], longest[i, j - 1])
            longest[i, j] = max(best, longest[i + 1, j - 1] + 2) if letters[i] == letters[j - 1] else best
    return -longest[0, n]


@njit(cache=True)
def banded_distance(a, b, replace, width):
    """Column k holds j = i + k - width - 1, and the outermost two stay infinite."""
    n = len(a)
    cost = np.full((n + 1, 2 * width + 3), np.inf)
    cost[0, width + 1] = 0.0
    for i in range(n + 1):
        for j in range(max(0, i - width), min(n, i + width) + 1):
            k = j - i + width + 1
            best = min(cost[i, k], cost[i, k - 1] + 1)
            if i:
                best = min(best, cost[i - 1, k + 1] + 1)
            cost[i, k] = min(best, cost[i - 1, k] + replace[a[i - 1], b[j - 1]]) if i and j else best
    return cost[n, width + 1]
