"""The transforms that give a TAG back as trees."""

from __future__ import annotations

from typing import cast

from semiparse.grammars.clauses import Word
from semiparse.grammars.form import WORD, Layout
from semiparse.grammars.marks import CUT, ERASED, Variant, variants
from semiparse.grammars.tag.rules import Choice, ElementaryTree, Node, rebuilt
from semiparse.grammars.tag.sites import Site, Sites
from semiparse.trees import bottom_up


def prefix_trees(sites: Sites, old_start: str) -> tuple[list[ElementaryTree | Choice], str]:
    """The rules and the start label of the prefix grammar (Nederhof, Sarkar and Satta 1998, section 4.2).

    Each tree is copied for each place where the cut can fall. A site's label carries the marks of what it takes.
    """
    labels = {node.label for skeleton in sites.skeletons.values() for node in skeleton.nodes}
    separator = "."
    while any(separator in label for label in labels):
        separator += "."
    start = old_start + separator + "prefix"
    rules: list[ElementaryTree | Choice] = []
    copies: dict[tuple[int, str, str], list[str]] = {}
    tables = []
    wanted: dict[tuple[Site, str], None] = {}

    def copy(tree: int, marks: str, label: str) -> list[str]:
        if (tree, marks, label) not in copies:
            layout, numbers = _flatten(sites, tree)
            copies[tree, marks, label] = []
            for variant in variants(layout, len(numbers), (marks,)):
                name = f"{sites.trees[tree].name}_{len(rules)}"
                site_marks = {number: marked[0] for number, marked in zip(numbers, variant.children)}
                root = _marked_tree(sites, tree, variant, site_marks, label, separator)
                rules.append(ElementaryTree(name, root, sites.rules[tree].weight))
                copies[tree, marks, label].append(name)
                for number, marked in site_marks.items():
                    site = cast(Site, sites.at(tree, number))
                    if (site, marked) not in wanted:
                        wanted[site, marked] = None
                        agenda.append((site, marked))
                    if site.table:
                        tables.append((name, f"n{number}", site, marked))
        return copies[tree, marks, label]

    agenda: list[tuple[Site, str]] = []
    for tree, _ in sites.options(sites.start(old_start)):
        for marks in (CUT, ERASED):
            copy(int(tree or 0), marks, start)
    for site, marks in agenda:
        for tree, _ in sites.options(site):
            if tree is not None:
                copy(tree, marks, site.label + separator + marks)
    for name, node, site, marks in tables:
        choices = [
            Choice(name, node, taken, sites.rules[rule].weight)
            for tree, rule in sites.options(site)
            for taken in (copies[tree, marks, site.label + separator + marks] if tree is not None else [None])
            if taken or CUT not in marks
        ]
        dead_end = ElementaryTree(f"{name}_{node}", _dead_end(site, site.label + separator + marks), 0.0)
        rules += choices or [dead_end, Choice(name, node, dead_end.name, 0.0)]  # an empty table cannot be written
    return rules, start


def _dead_end(site: Site, label: str) -> Node:
    return Node(label, [Node(label, kind="foot")] if site.adjunction else [], constraint="NA")


def _flatten(sites: Sites, tree: int) -> tuple[Layout, list[int]]:
    """A tree as one production, whose children are its sites."""
    skeleton = sites.skeletons[tree]
    components: list[list[int]] = [[]]
    numbers: list[int] = []
    pending: list[tuple[int | Word, bool]] = [(0, True)]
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

    def build(part: int | Word, below: list[Node | Word]) -> Node | Word:
        if isinstance(part, Word):
            return part if part.text and next(words) < len(variant.words) else Word("")
        node, site = skeleton.nodes[part], sites.at(tree, part)
        children: list[Node | Word] = [Node(label, kind="foot")] if node.kind == "foot" else below
        if not site:
            return children[0] if node.kind == "foot" else Node(node.label, children, constraint="NA")
        marked, name = node.label + separator + marks[part], f"n{part}" if site.table else None
        if not site.adjunction:
            return Node(marked, kind="substitution", name=name)
        obligatory = not site.table and (site.obligatory or CUT in marks[part])
        return Node(marked, children, name=name, constraint="OA" if obligatory else None)

    root = bottom_up(cast(int | Word, 0), lambda part: () if isinstance(part, Word) else skeleton.children[part], build)
    return Node(label, [root], constraint="NA")


def binary_trees(sites: Sites) -> tuple[list[ElementaryTree | Choice], str]:
    """The rules with two children at most under each node, and the label of the nodes that this adds."""
    labels = {node.label for skeleton in sites.skeletons.values() for node in skeleton.nodes}
    helper = "_" * (1 + max(len(label) for label in {"", *labels} if not label.strip("_")))

    def binary(node: Node) -> Node:
        children = list(node.children)
        while len(children) > 2:
            children[:2] = [Node(helper, children[:2], constraint="NA")]
        return node._replace(children=children)

    return [r if isinstance(r, Choice) else r._replace(root=rebuilt(r.root, binary)) for r in sites.rules], helper
