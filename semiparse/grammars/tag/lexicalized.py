"""A TAG given as unanchored trees and a lexicon, from which each sentence selects its own small grammar."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self, cast

from semiparse.errors import GrammarError
from semiparse.grammars.base import AnyRule, Selection
from semiparse.grammars.clauses import Word
from semiparse.grammars.tag.grammar import TAG
from semiparse.grammars.tag.rules import ElementaryTree, Node, Skeleton, rebuilt

ANCHOR = "◇"
"""The name of a node that takes a word is this mark followed by the name that the lexicon uses for it."""

_MOST_TREES = 100_000
_STEMS = {"ca": "can", "wo": "will", "sha": "shall"}
_PIECES = re.compile(r"""(^["(]|[.,;:?!")](?=[.,;:?!")]*$)|(?:'s|'re|'ve|'ll|'d|'m)(?=[.,;:?!")]*$))""")


class Entry(NamedTuple):
    """Trees, and for each of their anchors the lemma that fills it."""

    trees: tuple[str, ...]
    anchors: tuple[tuple[str, str], ...]


class Lexicon(NamedTuple):
    """Which trees each word may anchor."""

    analyses: Mapping[str, Sequence[tuple[str, str]]]
    """From a word to each (lemma, category) that it may be."""
    entries: Mapping[str, Sequence[Entry]]
    """By the lemma of any one anchor."""
    defaults: Mapping[str, Sequence[Entry]] = {}
    """By category, for a lemma without entries of that category."""
    guesses: tuple[str, ...] = ()
    """The categories of a word without analyses."""


def category(anchor: str) -> str:
    """An anchor's label without its subscript: Conj for Conj1."""
    return anchor.rstrip("0123456789")


class LexicalizedTAG(TAG):
    """A TAG whose `rules` are trees without their words. `for_input` anchors them, sentence by sentence."""

    def __init__(self, rules: Iterable[AnyRule], start: str | None = None, *, lexicon: Lexicon, **settings: Any):
        self._lexicon = lexicon
        super().__init__(rules, start, **settings)

    def settings(self) -> dict[str, object]:
        return {**super().settings(), "lexicon": self._lexicon}

    def with_weights(self, weights: Iterable[float]) -> Self:
        raise GrammarError("these trees have no words yet; weight the grammar that anchored(words) returns")

    def anchored(self, words: Iterable[str]) -> TAG:
        """The ordinary TAG of the trees whose anchors are all among `words`."""
        words = list(dict.fromkeys(words))
        forms: dict[tuple[str, str], list[str]] = {}
        for word in words:
            for analysis in self._analyses(word):
                forms.setdefault(analysis, []).append(word)
        chosen: dict[tuple[str, tuple[tuple[str, str], ...]], None] = {}
        for lemma, kind in forms:
            listed = self._lexicon.entries.get(lemma, ())
            entries = [e for e in listed if any(x == lemma and category(a) == kind for a, x in e.anchors)]
            if not any(len(entry.anchors) == 1 for entry in entries):
                entries += [Entry(e.trees, ((e.anchors[0][0], lemma),)) for e in self._lexicon.defaults.get(kind, ())]
            for entry in entries:
                fillers = [forms.get((x, category(a))) or ([x] if x in words else []) for a, x in entry.anchors]
                for filling in product(*fillers):
                    anchors = tuple(zip((anchor for anchor, _ in entry.anchors), filling))
                    chosen.update(dict.fromkeys((tree, anchors) for tree in entry.trees))
        chosen.update(dict.fromkeys((name, ()) for name, anchors in self._anchors.items() if not anchors))
        trees = {t.name: t for name, anchors in chosen if (t := self._anchor(name, anchors))}
        stub = ElementaryTree("no tree", Node(self.start), 0.0)  # so that there is a start symbol
        rules = [*trees.values(), stub] if not any(map(self._starts, trees.values())) else list(trees.values())
        return TAG(rules, self.start)

    def tokenize(self, text: str) -> list[str]:
        """Split off punctuation and clitics, as the lexicon has them: He's is He 's, and isn't is not."""
        words = []
        for word in text.split():
            parts = [word] if word in self._lexicon.analyses or not self._lexicon.guesses else _PIECES.split(word)
            for part in filter(None, parts):
                negated = part.endswith("n't") and part not in self._lexicon.analyses and len(part) > 3
                words += [_STEMS.get(part[:-3], part[:-3]), "not"] if negated else [part]
        return words

    def _starts(self, tree: ElementaryTree) -> bool:
        return tree.root.label == self.start and not Skeleton(tree.root).feet

    def _analyses(self, word: str) -> list[tuple[str, str]]:
        plain, analyses = unicodedata.normalize("NFC", word), self._lexicon.analyses
        found = list(analyses.get(plain, ()))
        if self._lexicon.guesses:  # a lexicon for running text, whose first word has a capital
            found += analyses.get(plain.lower(), ())
            if not found or (plain not in analyses and plain[:1].isupper()):
                found += [(plain, kind) for kind in self._lexicon.guesses]
        return list(dict.fromkeys(found))

    @cached_property
    def _anchors(self) -> dict[str, list[str]]:
        return {
            self._sites.trees[index].name: [n.name[1:] for n in skeleton.nodes if n.name and n.name[0] == ANCHOR]
            for index, skeleton in self._sites.skeletons.items()
        }

    def _anchor(self, name: str, anchors: tuple[tuple[str, str], ...]) -> ElementaryTree | None:
        """Anchors are matched by name, and failing that by category, in order. None if they do not fit the tree."""
        open_nodes, words = list(self._anchors.get(name, ())), {}
        if name not in self._anchors or len(open_nodes) != len(anchors):
            return None
        for anchor, word in sorted(anchors, key=lambda pair: pair[0] not in open_nodes):
            node = (
                anchor
                if anchor in open_nodes
                else next((n for n in open_nodes if category(n) == category(anchor)), None)
            )
            if node is None:
                return None
            open_nodes.remove(node)
            words[ANCHOR + node] = word

        def with_word(node: Node) -> Node:
            return node._replace(children=(Word(words[node.name]),) if node.name in words else node.children, name=None)

        template = self._sites.trees[self._sites.by_name[name]]
        root = rebuilt(template.root, with_word)
        filled = ",".join(words[ANCHOR + node] for node in self._anchors[name])
        return ElementaryTree(f"{name}[{filled}]" if filled else name, root, template.weight)

    @cached_property
    def _complete(self) -> TAG:
        size = sum(len(entry.trees) for entries in self._lexicon.entries.values() for entry in entries)
        if self._lexicon.guesses or size > _MOST_TREES:
            raise GrammarError(
                "this grammar is anchored sentence by sentence, so it can only parse whole sentences; "
                "for anything else choose a vocabulary with grammar.anchored(words) or --vocabulary FILE"
            )
        return self.anchored(self._lexicon.analyses)

    def for_input(self, words: Sequence[Collection[str] | None]) -> Selection:
        grammar = self._complete if words[0] is None else self.anchored(words[0])
        names = (cast(ElementaryTree, tree).name.partition("[")[0] for tree in grammar.rules)
        return Selection(grammar, [self._sites.by_name.get(name, -1) for name in names])
