"""The words that a state has been fed."""

from __future__ import annotations


class History:
    """The words fed so far, as a linked list, so that states share what they have in common."""

    __slots__ = ("__weakref__", "lengths", "parent", "tape", "word")

    def __init__(self, lengths: tuple[int, ...], parent: History | None = None, tape: int = -1, word: str = ""):
        self.lengths, self.parent, self.tape, self.word = lengths, parent, tape, word

    def __reduce__(self) -> tuple[object, ...]:
        fed, node = [], self
        while node.parent:
            fed.append((node.word, node.tape))
            node = node.parent
        return _replayed, (len(self.lengths), fed[::-1])

    def then(self, word: str, tape: int) -> History:
        """The history after one more word."""
        return History(tuple(n + (t == tape) for t, n in enumerate(self.lengths)), self, tape, word)

    def words(self, tape: int) -> tuple[str, ...]:
        """The words of one tape, from the first."""
        found, node = [], self
        while node.parent:
            found += [node.word] if node.tape == tape else []
            node = node.parent
        return tuple(reversed(found))


def _replayed(tapes: int, fed: list[tuple[str, int]]) -> History:
    history = History((0,) * tapes)
    for word, tape in fed:
        history = history.then(word, tape)
    return history
