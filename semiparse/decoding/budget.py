"""How many tokens are still needed to finish a sentence.

To find the very fewest would take a search through the whole vocabulary at each step. So this counts the fewest tokens
that spell one of the shortest completions. Most of the time it is enough to know that completion's length in bytes.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from semiparse.decoding.recognizer import Threads
from semiparse.decoding.tokens import TokenTrie
from semiparse.decoding.walk import Walker
from semiparse.decoding.walk_template import BEST, OTHER_BEST

_NO_TOKEN, _IN_NO_TOKEN = 2**20, 2**34
_LONGEST_PLAN = 2**16  # bytes


def byte_costs(trie: TokenTrie) -> list[int]:
    """1 for a byte that is a token. The others cost so much that a completion has them only if it must."""
    costs = np.full(256, _IN_NO_TOKEN)
    costs[trie.labels] = _NO_TOKEN
    costs[trie.labels[trie.roots[trie.first_id[trie.roots] < trie.first_id[trie.roots + 1]]]] = 1
    return list(costs.tolist())


class Budget:
    """`spare` is always a number of tokens that may still be used, without the one that ends the text."""

    def __init__(self, walker: Walker):
        self.walker, self.recognizer, self.trie = walker, walker.recognizer, walker.trie
        self._plan = lru_cache(2**14)(self._plan_from)
        self._worst, self._tokens_after = lru_cache(2**12)(self._most_bytes_after), lru_cache(64)(self._count_tokens)

    def _plan_from(self, state: int, column: int) -> list[int] | None:
        cost = int(-self.recognizer.completions(state, column))
        length = cost % _NO_TOKEN + cost % _IN_NO_TOKEN // _NO_TOKEN
        if cost >= _IN_NO_TOKEN or length > _LONGEST_PLAN:
            return None
        return self.trie.fewest(self.recognizer.cheapest_completion(state, column))

    def _needed(self, state: int, column: int) -> float:
        plan, cost = self._plan(state, column), -self.recognizer.completions(state, column)
        return len(plan) if plan is not None else cost if cost < _NO_TOKEN else math.inf

    def needed(self, threads: Threads) -> float:
        """So many tokens suffice."""
        if self.recognizer.as_sentence(threads) > -math.inf:
            return 0
        return min(self._needed(state, column) for state, column, _ in threads)

    def is_ample(self, threads: Threads, spare: int) -> bool:
        """Whether the text can be finished byte by byte."""
        return -self.recognizer.value(threads) <= min(spare, _NO_TOKEN - 1)

    def plan(self, threads: Threads, spare: int) -> list[int] | None:
        """Tokens that finish the text in time, if some are found."""
        plans = (self._plan(state, column) for state, column, _ in threads)
        return next((plan for plan in plans if plan is not None and len(plan) <= spare), None)

    def in_time(self, threads: Threads, spare: int) -> np.ndarray | None:
        """Whether each token is known to leave enough of the spare ones; None if all do that the grammar allows."""
        if spare and self._worst(threads) <= min(spare, _NO_TOKEN) - 1:
            return None
        return self._tokens_after(threads) < spare

    def _most_bytes_after(self, threads: Threads) -> float:
        values = self.walker.values(threads, BEST, self.recognizer.completions)
        return -float(values.min(where=values > -math.inf, initial=0.0))

    def _count_tokens(self, threads: Threads) -> np.ndarray:
        return -self.walker.values(threads, OTHER_BEST, lambda *thread: -self._needed(*thread)).astype(np.float32)
