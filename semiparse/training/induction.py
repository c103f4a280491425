"""Read a probabilistic grammar off a treebank, by relative frequency."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from semiparse.errors import InputError, SemiparseWarning
from semiparse.expected import finite_number, flag, several, whole_number
from semiparse.formats.text import PathLike
from semiparse.grammars.base import Grammar
from semiparse.grammars.cfg import CFG
from semiparse.grammars.clauses import Clause, Word
from semiparse.grammars.lcfrs import LCFRS
from semiparse.grammars.unknown import UNKNOWN, signature
from semiparse.memory import within_memory
from semiparse.training.latent import induce_latent
from semiparse.training.treebank import cleaned, lowered_punctuation, markovized, positions, without_crossings
from semiparse.transforms.distributions import normalize
from semiparse.trees import Leaf, Tree

Event = tuple[str, tuple[tuple[int | Word, ...], ...], tuple[str, ...]]
"""A left side, its components as words and numbers of children, and the children."""

_PRACTICAL_FAN_OUT = 2


@within_memory
def induce(
    trees: Iterable[Tree],
    *,
    horizontal: int | None = None,
    vertical: int = 1,
    rare: int = 1,
    function_tags: bool = False,
    max_fan_out: int | None = None,
    split_merge: int | None = None,
    grammars: int = 1,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    raise_crossing: bool = False,
) -> Any:
    """A `CFG` with the start symbol ROOT; an `LCFRS` if the trees are from a format in which branches may cross.

    `horizontal` and `vertical` markovise (Klein and Manning 2003); parses are still shown in the treebank's labels.
    Words seen `rare` times or fewer are counted as their signature, which makes the model for unknown words.
    With `raise_crossing`, children that cross others move up until none does, and the result is always a `CFG`.
    Trees that need more than `max_fan_out` components are left out, with a warning.

    `split_merge` learns latent states instead, in so many cycles (Petrov et al. 2006). The result is a mixture of
    `grammars` that start from different noise. Each cycle is saved to `checkpoint`, from which a later call resumes.
    """
    several("trees", trees, "trees")
    whole_number("vertical", vertical, least=1)
    whole_number("horizontal", horizontal or 0, least=0)
    finite_number("rare", rare, may_be_zero=True)
    flag("function_tags", function_tags)
    flag("raise_crossing", raise_crossing)
    if raise_crossing:
        trees = (without_crossings(tree, function_tags) for tree in trees)
    if split_merge is not None:
        if horizontal is not None or vertical > 1 or max_fan_out or min(split_merge, grammars - 1, seed) < 0:
            raise InputError("split_merge takes a count of cycles, and replaces horizontal, vertical and max_fan_out")
        return induce_latent(trees, split_merge, grammars, rare, function_tags, seed, checkpoint, progress)
    if grammars != 1 or checkpoint:
        raise InputError("grammars and checkpoint are for split_merge")
    events, display = Counter[Event](), dict[str, str | None]()
    crossing, total, skipped = False, 0, 0
    for given in trees:
        total += 1
        if (tree := cleaned(given, function_tags)) is None:
            skipped += 1
            continue
        if isinstance(given.leaves()[0], Leaf):
            crossing, tree = True, lowered_punctuation(tree)
        found = list(_events(markovized(tree, horizontal, vertical, display), display))
        if max_fan_out and any(len(components) > max_fan_out for _, components, _ in found):
            skipped += 1
        else:
            events.update(found)
    if not events:
        raise InputError("the treebank has no tree to learn from")
    if skipped:
        warnings.warn(
            f"{skipped:,} of {total:,} trees are left out: they have no words, or too many gaps",
            SemiparseWarning,
            stacklevel=3,
        )
    if (fan_out := max(len(components) for _, components, _ in events)) > max(_PRACTICAL_FAN_OUT, max_fan_out or 0):
        message = (
            f"some phrases fall into {fan_out} parts, which makes parsing impractical beyond short sentences; "
            f"leave their trees out with --max-fan-out {_PRACTICAL_FAN_OUT} (max_fan_out=)"
        )
        warnings.warn(message, SemiparseWarning, stacklevel=3)
    words = _word_counts(events)
    events = _with_signatures(events, words, rare) if rare else events
    ordered = sorted(events.items(), key=lambda pair: (pair[0][0] != "ROOT", pair[0][0], -pair[1]))
    heads = {lhs for lhs, _, _ in events}
    settings: dict[str, Any] = {
        "display": {k: v for k, v in display.items() if k in heads},
        "unknown": "signature" if rare else None,
        "spelling": sorted(word for word, count in words.items() if count <= rare),
    }
    formalism: type[Grammar] = LCFRS if crossing else CFG
    rules = [formalism.rule_from(Clause(lhs, rhs, components), count) for (lhs, components, rhs), count in ordered]
    return normalize(formalism(rules, "ROOT", **settings))


def _events(tree: Tree, display: dict[str, str | None]) -> Iterator[Event]:
    under = positions(tree)

    def name(node: Tree) -> str:
        """As in disco-dop, a label with k > 1 components ends in _k."""
        own = under[id(node)]
        count = 1 + sum(after > before + 1 for before, after in zip(own, own[1:]))
        if count > 1:
            display[f"{node.label}_{count}"] = display.get(node.label, node.label)
        return node.label if count == 1 else f"{node.label}_{count}"

    for node in tree.subtrees():
        if not node.label:
            raise InputError(f"a node inside a tree has no label: {str(node):.80}")
        phrases = [child for child in node.children if isinstance(child, Tree)]
        owner: dict[int, int | Word] = {p: n for n, child in enumerate(phrases) for p in under[id(child)]}
        owner.update({child.position: Word(str(child)) for child in node.children if isinstance(child, Leaf)})
        components: list[list[int | Word]] = []
        for position in under[id(node)]:
            if position - 1 not in owner:
                components.append([])
            if isinstance(owner[position], Word) or owner[position] != owner.get(position - 1):
                components[-1].append(owner[position])
        yield name(node), tuple(map(tuple, components)), tuple(map(name, phrases))


def _word_counts(events: Counter[Event]) -> Counter[str]:
    words = Counter[str]()
    for (_, components, _), count in events.items():
        for part in (part for component in components for part in component if isinstance(part, Word)):
            words[part.text] += count
    return words


def _with_signatures(events: Counter[Event], words: Counter[str], rare: int) -> Counter[Event]:
    """Rare words become their signature, and the rarest signatures UNK, which so stands for those never seen."""
    signatures = Counter[str]()
    for word, count in words.items():
        signatures[signature(word)] += count * (count <= rare)
    least = max(rare, min((count for count in signatures.values() if count), default=0))

    def replaced(part: int | Word) -> int | Word:
        if not isinstance(part, Word) or words[part.text] > rare:
            return part
        return Word(UNKNOWN if signatures[signature(part.text)] <= least else signature(part.text))

    result = Counter[Event]()
    for (lhs, components, rhs), count in events.items():
        result[lhs, tuple(tuple(map(replaced, component)) for component in components), rhs] += count
    return result
