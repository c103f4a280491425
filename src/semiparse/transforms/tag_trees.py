"""The transforms that give a TAG back as trees."""

from __future__ import annotations

from typing import Any

from ..grammars.base import Word
from ..grammars.elementary import Choice, ElementaryTree, Node
from ..grammars.form import WORD, Layout
from ..grammars.tag import TAG
from ..grammars.tag_sites import Site, Sites
from ..trees import bottom_up
from .prefix import CUT, ERASED, Variant, variants


def prefix_trees(grammar: TAG) -> TAG:
    """A copy of each tree for each place where the cut can fall. A site's label carries the marks of what it takes."""
    sites = grammar._sites
    labels = {node.label for skeleton in sites.skeletons.values() for node in skeleton.nodes}
    separator = "."
    while any(separator in label for label in labels):
        separator += "."
    start = grammar.start + separator + "prefix"
    rules: list[Any] = []
    copies: dict[tuple[int, str, str], list[str]] = {}
    tables = []
    wanted: dict[tuple[Site, str], None] = {}

    def copy(tree: int, marks: str, label: str) -> list[str]:
        if (tree, marks, label) not in copies:
            layout, numbers = _flatten(sites, tree)
            copies[tree, marks, label] = []
            for variant in variants(layout, len(numbers), (marks,)):
                name = f"{sites.rules[tree].name}_{len(rules)}"
                site_marks = {number: marked[0] for number, marked in zip(numbers, variant.children)}
                root = _marked_tree(sites, tree, variant, site_marks, label, separator)
                rules.append(ElementaryTree(name, root, grammar.rules[tree].weight))
                copies[tree, marks, label].append(name)
                for number, marked in site_marks.items():
                    site: Any = sites.at(tree, number)
                    if (site, marked) not in wanted:
                        wanted[site, marked] = None
                        agenda.append((site, marked))
                    if site.table:
                        tables.append((name, f"n{number}", site, marked))
        return copies[tree, marks, label]

    agenda: list[tuple[Site, str]] = []
    for tree, _ in sites.options(sites.start(grammar.start)):
        for marks in (CUT, ERASED):
            copy(int(tree or 0), marks, start)
    for site, marks in agenda:
        for tree, _ in sites.options(site):
            if tree is not None:
                copy(tree, marks, site.label + separator + marks)
    for name, node, site, marks in tables:
        choices = [
            Choice(name, node, taken, grammar.rules[rule].weight)
            for tree, rule in sites.options(site)
            for taken in (copies[tree, marks, site.label + separator + marks] if tree is not None else [None])
            if taken or CUT not in marks
        ]
        dead_end = ElementaryTree(f"{name}_{node}", _dead_end(site, site.label + separator + marks), 0.0)
        rules += choices or [dead_end, Choice(name, node, dead_end.name, 0.0)]  # an empty table cannot be written
    return TAG(rules, start, unknown=grammar.unknown)


def _dead_end(site: Site, label: str) -> Node:
    return Node(label, [Node(label, kind="foot")] if site.adjunction else [], constraint="NA")


def _flatten(sites: Sites, tree: int) -> tuple[Layout, list[int]]:
    """A tree as one production, whose children are its sites."""
    skeleton = sites.skeletons[tree]
    components: list[list[int]] = [[]]
    numbers: list[int] = []
    pending: list[tuple[Any, bool]] = [(0, True)]
    while pending:
        part, entering = pending.pop()
        if isinstance(part, Word):
            components[-1] += [WORD] if part.text else []
            continue
        if site := sites.at(tree, part):
            numbers += [part] if entering else []
            components[-1].append(numbers.index(part))
            pending += [(part, False)] if entering and site.adjunction else []
        if entering:
            components += [[]] if part in skeleton.feet else []
            pending += [(child, True) for child in reversed(skeleton.children[part])]
    return (tuple(map(tuple, components)),), numbers


def _marked_tree(sites: Sites, tree: int, variant: Variant, marks: dict[int, str], label: str, separator: str) -> Node:
    skeleton, words = sites.skeletons[tree], iter(range(10**9))

    def build(part: int | Word, below: list[Any]) -> Node | Word:
        if isinstance(part, Word):
            return part if part.text and next(words) < len(variant.words) else Word("")
        node, site = skeleton.nodes[part], sites.at(tree, part)
        children = [Node(label, kind="foot")] if node.kind == "foot" else below
        if not site:
            return children[0] if node.kind == "foot" else Node(node.label, children, constraint="NA")
        marked, name = node.label + separator + marks[part], f"n{part}" if site.table else None
        if not site.adjunction:
            return Node(marked, kind="substitution", name=name)
        obligatory = not site.table and (site.obligatory or CUT in marks[part])
        return Node(marked, children, name=name, constraint="OA" if obligatory else None)

    root = bottom_up(0, lambda part: () if isinstance(part, Word) else skeleton.children[part], build)
    return Node(label, [root], constraint="NA")


def binarize_trees(grammar: TAG) -> TAG:
    labels = {node.label for skeleton in grammar._sites.skeletons.values() for node in skeleton.nodes}
    helper = "_" * (1 + max(len(label) for label in {"", *labels} if not label.strip("_")))

    def build(node: Any, below: list[Any]) -> Any:
        while len(below) > 2:
            below[:2] = [Node(helper, below[:2], constraint="NA")]
        return node if isinstance(node, Word) else node._replace(children=below)

    def binary(root: Node) -> Any:
        return bottom_up(root, lambda node: getattr(node, "children", ()), build)

    rules = [rule if isinstance(rule, Choice) else rule._replace(root=binary(rule.root)) for rule in grammar.rules]
    return grammar._with(rules, display={**grammar.display, helper: None})
