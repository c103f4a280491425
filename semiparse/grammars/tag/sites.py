"""What may happen at each node of a tree-adjoining grammar."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from semiparse.grammars.checks import RuleError
from semiparse.grammars.clauses import Word
from semiparse.grammars.tag.rules import Choice, ElementaryTree, Skeleton


class Site(NamedTuple):
    """A place where a tree may adjoin or substitute. All nodes without a table share one site for their label."""

    label: str
    adjunction: bool
    obligatory: bool = False
    table: tuple[int, int] | None = None
    """The tree and node that own the table."""

    def __str__(self) -> str:
        return self.label + ("@OA" if self.obligatory else "" if self.adjunction else "!")


class Option(NamedTuple):
    """One thing that may happen at a site."""

    tree: int | None
    """The rule index of the tree that is taken; None for no adjunction."""
    rule: int
    """The rule index of the `Choice`, or -1 where the site has no table."""


class Sites:
    """An index of a grammar's trees and tables. A tree is known by its index among the rules."""

    def __init__(self, rules: Sequence[ElementaryTree | Choice]):
        self.rules = rules
        self.trees = {index: rule for index, rule in enumerate(rules) if isinstance(rule, ElementaryTree)}
        self.skeletons = {index: Skeleton(tree.root) for index, tree in self.trees.items()}
        self.by_name: dict[str, int] = {}
        self.by_label: dict[tuple[str, bool], list[int]] = {}
        for index, skeleton in self.skeletons.items():
            if self.by_name.setdefault(self.trees[index].name, index) != index:
                raise RuleError(f"two trees are named {self.trees[index].name}; rename one", index)
            self.by_label.setdefault((self.trees[index].root.label, bool(skeleton.feet)), []).append(index)
        self.tables: dict[tuple[int, int], list[Option]] = defaultdict(list)
        for index, rule in enumerate(rules):
            if isinstance(rule, Choice):
                self._add_choice(index, rule)

    def _add_choice(self, index: int, choice: Choice) -> None:
        for name in (choice.tree, choice.taken):
            if name is not None and name not in self.by_name:
                raise RuleError(f"the table names the tree {name}, which the grammar lacks", index)
        tree = self.by_name[choice.tree]
        nodes = self.skeletons[tree].nodes
        number = next((n for n, node in enumerate(nodes) if node.name == choice.node), None)
        if number is None:
            raise RuleError(f"{choice.tree} has no node named {choice.node}; mark one with @{choice.node}", index)
        node, site = nodes[number], f"{choice.tree}.{choice.node}"
        adjunction = node.kind != "substitution"
        taken = None if choice.taken is None else self.by_name[choice.taken]
        if taken is None and (not adjunction or node.constraint == "OA"):
            raise RuleError(f"{site} must take a tree, so its table cannot list nil", index)
        if taken is not None and adjunction and node.constraint == "NA":
            raise RuleError(f"{site} is marked @NA, so its table can list only nil", index)
        if taken is not None and (self.trees[taken].root.label, bool(self.skeletons[taken].feet)) != (
            node.label,
            adjunction,
        ):
            kind = "auxiliary" if adjunction else "initial"
            raise RuleError(f"{site} takes {kind} trees with root {node.label}, and {choice.taken} is none", index)
        self.tables[tree, number].append(Option(taken, index))

    def start(self, label: str) -> Site:
        """The site at which a derivation begins."""
        return Site(label, adjunction=False)

    def at(self, tree: int, number: int) -> Site | None:
        """The site of a node; None where nothing can happen."""
        node = self.skeletons[tree].nodes[number]
        if (tree, number) in self.tables:
            return Site(node.label, node.kind != "substitution", table=(tree, number))
        if node.kind == "substitution":
            return Site(node.label, adjunction=False)
        if node.constraint == "OA":
            return Site(node.label, adjunction=True, obligatory=True)
        closed = node.constraint == "NA" or node.kind == "foot" or (node.label, True) not in self.by_label
        return None if closed else Site(node.label, adjunction=True)

    def name_of(self, site: Site) -> str:
        """What a grammar file calls a site: tree.node if it has a table, and otherwise its label and mark."""
        if site.table:
            tree, number = site.table
            return f"{self.trees[tree].name}.{self.skeletons[tree].nodes[number].name}"
        return str(site)

    def every_site(self) -> Iterator[Site]:
        """The sites of all nodes, each once."""
        sites = (self.at(tree, n) for tree, skeleton in self.skeletons.items() for n in range(len(skeleton.nodes)))
        return iter(dict.fromkeys(site for site in sites if site))

    def options(self, site: Site) -> list[Option]:
        """What may happen at a site."""
        if site.table:
            return self.tables[site.table]
        trees = [Option(tree, -1) for tree in self.by_label.get((site.label, site.adjunction), ())]
        return [*trees, Option(None, -1)] if site.adjunction and not site.obligatory else trees

    def stops(self, site: Site) -> list[int]:
        """The rule, or -1, of each way to take no tree at a site."""
        if not site.table:
            return [-1] * (site.adjunction and not site.obligatory)
        return [option.rule for option in self.live_options(site) if option.tree is None]

    def live_options(self, site: Site) -> list[Option]:
        """The options whose weight is not zero."""
        return [o for o in self.options(site) if all(self.rules[n].weight for n in o if n is not None and n >= 0)]


def tabulated(sites: Sites) -> list[ElementaryTree | Choice]:
    """The rules with a table at each adjunction site, which takes over the auxiliary trees' weights."""
    rules, added = list(sites.rules), []
    for tree, skeleton in sites.skeletons.items():
        nodes, name = list(skeleton.nodes), sites.trees[tree].name
        for number in reversed(range(len(nodes))):
            site, node = sites.at(tree, number), nodes[number]
            if site and site.adjunction and not site.table:
                mark = node.name or "n" + skeleton.address(number).replace(".", "_")
                while not node.name and any(other.name == mark for other in nodes):
                    mark += "_"
                node = node._replace(name=mark)
                added += [
                    Choice(name, mark, None if t is None else sites.trees[t].name) for t, _ in sites.options(site)
                ]
            nodes[number] = node._replace(
                children=[c if isinstance(c, Word) else nodes[c] for c in skeleton.children[number]]
            )
        rules[tree] = ElementaryTree(name, nodes[0], 1.0 if skeleton.feet else rules[tree].weight)
    moved = {
        sites.trees[tree].name: sites.rules[tree].weight for tree, skeleton in sites.skeletons.items() if skeleton.feet
    }
    return [
        r._replace(weight=_product(r.weight, moved.get(r.taken or "", 1.0))) if isinstance(r, Choice) else r
        for r in rules + added
    ]


def _product(a: float, b: float) -> float:
    """Where one weight is 1, the other stays as it was written."""
    return b if a == 1 else a if b == 1 else a * b
