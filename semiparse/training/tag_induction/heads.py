"""Apply head rules: find the head child of a phrase, and tell its arguments from its modifiers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from semiparse.formats.head_rules import EVERY_LABEL, HeadRules, HeadSearch
from semiparse.training.treebank import is_preterminal, is_punctuation, without_function_tags
from semiparse.trees import Tree

ENGLISH = Path(__file__).with_name("english.heads")


def category(node: Tree) -> str:
    """Return a node's label as head rules name it: in upper case, and without function tags."""
    label = node.label if is_preterminal(node) else without_function_tags(node.label)
    return label.upper()


def head_child(rules: HeadRules, phrase: Tree, children: Sequence[Tree]) -> int:
    """Return the place of the head among a phrase's children.

    If no rule finds one, it is the first child that is no punctuation, in the direction of the phrase's first rule.
    """
    searches = [*rules.searches.get(category(phrase), ()), *rules.searches.get(EVERY_LABEL, ())]
    last_resort = HeadSearch(from_right=bool(searches) and searches[0].from_right, labels=())
    for search in (*searches, last_resort):
        places = range(len(children))
        for place in reversed(places) if search.from_right else places:
            if _is_found(children[place], search):
                return place
    return len(children) - 1 if last_resort.from_right else 0


def _is_found(child: Tree, search: HeadSearch) -> bool:
    if search.labels:
        return _has_any(child, search.labels)
    return not (is_preterminal(child) and is_punctuation(child.leaves()[0]))


def is_argument(rules: HeadRules, phrase: Tree, child: Tree) -> bool:
    """Return whether a child, which is not the head, is an argument of its phrase."""
    keys = (category(phrase), EVERY_LABEL)
    as_argument = any(_has_any(child, rules.arguments.get(key, ())) for key in keys)
    as_modifier = any(_has_any(child, rules.modifiers.get(key, ())) for key in keys)
    return as_argument and not as_modifier


def is_pair(rules: HeadRules, phrase: Tree, opening: Tree, closing: Tree) -> bool:
    """Return whether two modifiers of a phrase belong together, as two brackets do."""
    pair = (category(opening), category(closing))
    return any(pair in rules.pairs.get(key, ()) for key in (category(phrase), EVERY_LABEL))


def _has_any(node: Tree, wanted: Sequence[str]) -> bool:
    """Return whether the node has one of some labels, or one of some function tags such as -SBJ."""
    return any(name in wanted for name in (category(node), node.label.upper(), *function_tags(node), EVERY_LABEL))


def function_tags(node: Tree) -> list[str]:
    """Return the function tags of a node, each in upper case and with its hyphen."""
    return re.findall(r"-[^-=|]+", node.label.upper()[len(category(node)) :])
