"""A model's vocabulary as a trie of bytes."""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np


class TokenTrie:
    """The nodes are numbered in pre-order, without the root. `tokens` has None for an id that stands for no text."""

    def __init__(self, tokens: tuple[bytes | None, ...]):
        self.tokens = tokens
        self.empty = [number for number, token in enumerate(tokens) if token == b""]
        order = sorted((number for number, token in enumerate(tokens) if token), key=lambda n: tokens[n] or b"")
        texts = [tokens[number] or b"" for number in order]
        lengths = np.array([len(text) for text in texts], np.int64)
        shared = np.array([_common_length(*pair) for pair in pairwise([b"", *texts])], np.int64)
        ends = np.cumsum(lengths - shared)
        self.ids = np.array(order, np.int32)
        self.labels = np.frombuffer(b"".join(text[n:] for text, n in zip(texts, shared.tolist())), np.uint8).copy()
        size, self.longest = len(self.labels), int(lengths.max(initial=1))
        self.depths = (np.arange(1, size + 1) - np.repeat(ends - lengths, lengths - shared)).astype(np.int32)
        self.first_id = np.searchsorted(ends - 1, np.arange(size + 1)).astype(np.int32)
        """The tokens that end at node n are ids[first_id[n] : first_id[n + 1]]."""
        self.after = np.empty(size, np.int32)
        """The first node that is not below each."""
        shallow = np.arange(size)
        for depth in range(self.longest, 0, -1):
            here = self.depths[shallow] == depth
            self.after[shallow[here]] = np.append(shallow[1:], size)[here]
            shallow = shallow[~here]
        self.roots = np.flatnonzero(self.depths == 1).astype(np.int32)

    @cached_property
    def _by_text(self) -> dict[bytes, int]:
        return {token: number for number, token in enumerate(self.tokens) if token}

    def fewest(self, text: bytes) -> list[int] | None:
        """The fewest tokens that spell a text; None if none do."""
        best = {len(text): (0, 0)}  # by place: how many tokens are still needed, and where the first of them ends
        for start in reversed(range(len(text))):
            ends = range(start + 1, min(len(text), start + self.longest) + 1)
            if ways := [(best[end][0] + 1, end) for end in ends if end in best and text[start:end] in self._by_text]:
                best[start] = min(ways)
        found, start = [], 0
        while start in best and start < len(text):
            found.append(self._by_text[text[start : best[start][1]]])
            start = best[start][1]
        return found if 0 in best else None


def _common_length(first: bytes, second: bytes) -> int:
    length = min(len(first), len(second))
    difference = int.from_bytes(first[:length]) ^ int.from_bytes(second[:length])
    return length - (difference.bit_length() + 7) // 8


@lru_cache(maxsize=2)
def trie_of(tokens: tuple[bytes | None, ...]) -> TokenTrie:
    """The trie of a vocabulary. A program has many grammars for one model, so the last ones are kept."""
    return TokenTrie(tokens)
