"""What the readers of lexicalised tree-adjoining grammars share."""

from __future__ import annotations

from collections.abc import Sequence

from semiparse.formats.fields import built
from semiparse.grammars.tag import TAG
from semiparse.grammars.tag.lexicalized import LexicalizedTAG, Lexicon
from semiparse.grammars.tag.rules import ElementaryTree

_ANCHOR_AT_ONCE = 2_000  # trees; a larger lexicon is searched sentence by sentence


def lexicalized(trees: Sequence[ElementaryTree], lines: Sequence[int], start: str | None, lexicon: Lexicon) -> TAG:
    """The TAG of some trees and their lexicon: anchored at once if that is small, and else sentence by sentence."""
    labels = {tree.root.label for tree in trees}
    start = start or next((label for label in ("S", "s") if label in labels), None)
    grammar = built(lambda: LexicalizedTAG(trees, start, lexicon=lexicon), lines)
    entries = (lexicon.entries.get(lemma, ()) for found in lexicon.analyses.values() for lemma, _ in found)
    small = not lexicon.guesses and sum(len(entry.trees) for group in entries for entry in group) <= _ANCHOR_AT_ONCE
    return grammar.anchored(lexicon.analyses) if small else grammar
