"""From a treebank's trees to a TAG: the steps of this package, in order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

from semiparse.errors import InputError, warn_caller
from semiparse.formats.head_rules import EVERY_LABEL, HeadRules, read_head_rules
from semiparse.formats.text import PathLike
from semiparse.grammars.tag import TAG
from semiparse.training.tag_induction.assembly import assembled
from semiparse.training.tag_induction.estimation import Estimate
from semiparse.training.tag_induction.heads import ENGLISH, category, function_tags
from semiparse.training.tag_induction.spines import Cutter
from semiparse.training.tag_induction.templates import uses_in
from semiparse.training.treebank import cleaned, has_crossing, lowered_punctuation, warn_of_left_out
from semiparse.trees import Leaf, Tree

_MOST_WITHOUT_A_RULE = 0.2  # a share of the phrases


def induce_tag(
    trees: Iterable[Tree], head_rules: PathLike | None, lexical: bool, wrap: bool, rare: int, keeps_tags: bool
) -> TAG:
    """Return a smoothed TAG for some trees. The arguments are those of `induce`."""
    rules = read_head_rules(ENGLISH if head_rules is None else head_rules)
    usable = _cleaned_trees(trees)
    _warn_of_labels_without_a_rule(usable, rules)
    if head_rules is not None:
        _warn_of_forgotten_hyphens(usable, rules)
    cutter = Cutter(rules, keeps_tags, wrap)
    uses = [use for tree in usable for use in uses_in(cutter.cut(tree))]
    if wrap and not any(use.template.kind == "pair" for use in uses):
        message = "no tree wraps, since no phrase has two modifiers that the head rules name as a pair"
        warn_caller(message)
    return assembled(Estimate(uses, lexical, rare))


def _cleaned_trees(trees: Iterable[Tree]) -> list[Tree]:
    """Return the trees that have words, without traces. They keep their function tags, which head rules may ask for."""
    usable = []
    total = 0
    for total, given in enumerate(trees, 1):
        tree = cleaned(given, function_tags=True)
        if tree is None:
            continue
        if isinstance(given.leaves()[0], Leaf):
            tree = lowered_punctuation(tree)
        if has_crossing(tree):
            advice = "pass --raise-crossing (raise_crossing=True)"
            raise InputError(f"tree {total} has branches that cross, which a TAG cannot derive; {advice}")
        for node in tree.subtrees():
            if not node.label:
                raise InputError(f"a node inside a tree has no label: {str(node):.80}")
        usable.append(tree)
    if not usable:
        raise InputError("the treebank has no tree to learn from")
    warn_of_left_out(total - len(usable), total)
    return usable


def _warn_of_labels_without_a_rule(trees: Sequence[Tree], rules: HeadRules) -> None:
    """Warn if the head rules seem to be for another treebank."""
    if EVERY_LABEL in rules.searches:
        return
    phrases = Counter(category(node) for tree in trees for node in tree.subtrees() if len(node.children) > 1)
    del phrases["ROOT"]
    lacking = Counter({label: count for label, count in phrases.items() if label not in rules.searches})
    if lacking.total() > _MOST_WITHOUT_A_RULE * phrases.total():
        labels = ", ".join(label for label, _ in lacking.most_common(5))
        message = (
            f"{lacking.total() / phrases.total():.0%} of the phrases have no head rule, such as {labels}, so their "
            "first child is taken as the head; give rules for this treebank with --head-rules (head_rules=)"
        )
        warn_caller(message)


def _warn_of_forgotten_hyphens(trees: Sequence[Tree], rules: HeadRules) -> None:
    """Warn if the head rules name a label that the treebank has only as a function tag."""
    nodes = [node for tree in trees for node in tree.subtrees()]
    labels = set(map(category, nodes))
    tags = {tag for node in nodes for tag in function_tags(node)}
    named = [search.labels for searches in rules.searches.values() for search in searches]
    for name in chain(*named, *rules.arguments.values(), *rules.modifiers.values()):
        if name not in labels and f"-{name}" in tags:
            message = (
                f"the head rules name {name}, which is no label of the treebank; for the function tag write -{name}"
            )
            warn_caller(message)
            return
