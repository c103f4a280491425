"""What the readers of lexicalised tree-adjoining grammars share."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from ..errors import SemiparseWarning
from ..grammars.elementary import ElementaryTree
from ..grammars.lexicalized import LexicalizedTAG, Lexicon
from ..grammars.tag import TAG
from .fields import built

_ANCHOR_AT_ONCE = 2_000  # trees; a larger lexicon is searched sentence by sentence


def warn_of_features() -> None:
    message = "feature structures are not unified, so the bare trees accept more than the grammar is meant to"
    warnings.warn(message, SemiparseWarning, stacklevel=3)


def lexicalized(trees: Sequence[ElementaryTree], lines: Sequence[int], start: str | None, lexicon: Lexicon) -> TAG:
    labels = {tree.root.label for tree in trees}
    start = start or next((label for label in ("S", "s") if label in labels), None)
    grammar = built(lambda: LexicalizedTAG(trees, start, lexicon=lexicon), lines)
    entries = (lexicon.entries.get(lemma, ()) for found in lexicon.analyses.values() for lemma, _ in found)
    small = not lexicon.guesses and sum(len(entry.trees) for group in entries for entry in group) <= _ANCHOR_AT_ONCE
    return grammar.anchored(lexicon.analyses) if small else grammar
