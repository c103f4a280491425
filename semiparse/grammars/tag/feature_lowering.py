"""A feature-based TAG as feature clauses (Vijay-Shanker and Joshi 1988).

Each node has a top and a bottom structure. Substitution unifies the tops. Adjunction unifies the node's top with the
root's, and its bottom with the foot's. Where nothing adjoins, top and bottom unify with each other.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from semiparse.errors import GrammarError
from semiparse.grammars.clauses import Word
from semiparse.grammars.features.clauses import FeatureClause, Store
from semiparse.grammars.features.structures import Reference, Structure, Unifier
from semiparse.grammars.tag.lowering import ADJOIN, NODE, TREE
from semiparse.grammars.tag.rules import Skeleton
from semiparse.grammars.tag.sites import Site, Sites

_SAME = {1: ((0,),), 2: ((0,), (0,))}
_WRAP = {1: ((1, 0, 1),), 2: ((1, 0), (0, 1))}


class _Templates(NamedTuple):
    """The structures of one tree's clauses, by node."""

    bottom: list[int]
    top: list[int]
    """It serves with adjunction and without, as the last two roots of either are the node's top and bottom."""
    use: int


class FeatureLowering:
    """A tree's structure has a top and a bottom for each node, in the order of its `Skeleton`."""

    def __init__(self, store: Store):
        self.store = store
        self._known: dict[object, _Templates] = {}

    def _templates(self, skeleton: Skeleton, number: int) -> _Templates:
        """A part of a tree carries only the values that it shares with the rest."""
        if (key := (number, tuple(skeleton.parents), tuple(node.kind for node in skeleton.nodes))) in self._known:
            return self._known[key]
        whole, unifier, nodes = self.store.structures[number], Unifier(), range(len(skeleton.nodes))
        unifier.add(whole)
        tops, bottoms = whole.roots[::2], whole.roots[1::2]
        exposed = [tops[0], *(bottoms[foot] for foot in skeleton.feet)]
        own, paths = [whole.below([tops[n], bottoms[n]]) for n in nodes], list(map(skeleton.path, nodes))

        names = {value: feature for content in whole.nodes if isinstance(content, tuple) for feature, value in content}

        def shared(inside: list[int]) -> list[Reference]:
            """One value that holds them, each under the name of its feature, so that a clash can say which it is."""
            rest, found = (
                whole.below(exposed).union(*(own[n] for n in nodes if n not in inside)),
                dict[str, Reference](),
            )
            for value in sorted(rest & set().union(*(own[n] for n in inside))):
                found[next(name for n in count() if (name := names.get(value, "") + " " * n) not in found)] = value
            return [unifier.node(found)]

        def template(*roots: Reference) -> int:
            return self.store.number(unifier.structure(roots))

        of_top = [
            [tops[n]] if skeleton.nodes[n].kind == "substitution" else shared([m for m in nodes if n in paths[m]])
            for n in nodes
        ]
        of_bottom = [[bottoms[n], *shared([m for m in nodes if n in paths[m][:-1]])] for n in nodes]
        below = [
            [value for c in skeleton.children[n][::-1] if isinstance(c, int) for value in of_top[c]] for n in nodes
        ]
        return self._known.setdefault(
            key,
            _Templates(
                [template(*of_bottom[n], *below[n]) for n in nodes],
                [template(*of_top[n], tops[n], bottoms[n], *of_bottom[n]) for n in nodes],
                template(*exposed, *of_top[0]),
            ),
        )

    def clauses(
        self, sites: Sites, structures: dict[int, int], start: str, condition: Structure
    ) -> Iterator[FeatureClause]:
        """`structures` has the number of each tree's structure. The start symbol is the empty tuple."""
        if sites.shared:
            raise GrammarError("a TAG with features cannot have shared tables")
        wanted = {sites.start(start): None}
        yield FeatureClause(
            (), (sites.start(start),), _SAME[1], self.store.number(condition), place="the start condition"
        )
        for tree, skeleton in sites.skeletons.items():
            if sites.rules[tree].weight:
                for clause in self._of_tree(sites, tree, skeleton, self._templates(skeleton, structures[tree])):
                    wanted.update({child: None for child in clause.children if isinstance(child, Site)})
                    yield clause
        for site in wanted:
            size = 1 + site.adjunction
            passing = self.store.number(Structure((*range(size), *range(size)), (None,) * size))
            for taken, rule in sites.nonzero_options(site):
                if taken is not None:
                    yield FeatureClause(site, (("use", taken),), _SAME[size], passing, rule)

    def _of_tree(self, sites: Sites, tree: int, skeleton: Skeleton, templates: _Templates) -> Iterator[FeatureClause]:
        name, size = sites.trees[tree].name, 1 + bool(skeleton.feet)
        yield FeatureClause(
            ("use", tree),
            (("top", tree, 0),),
            _SAME[size],
            templates.use,
            tree,
            (TREE, tree, 0),
            None,
            f"the root of {name}",
        )
        for number, node in enumerate(skeleton.nodes):
            if node.kind == "substitution":
                continue
            components: list[list[int | Word]] = [[], []] if number in skeleton.feet else [[]]
            children: list[object] = []
            for child in skeleton.children[number]:
                if isinstance(child, Word):
                    components[-1] += [child] if child.text else []
                    continue
                components[-1].append(len(children))
                components += [[len(children)]] if child in skeleton.spine else []
                children.append(
                    sites.at(tree, child) if skeleton.nodes[child].kind == "substitution" else ("top", tree, child)
                )
            top, bottom, size = ("top", tree, number), ("bottom", tree, number), len(components)
            place, site = f"the node {node.label} ({skeleton.address(number)}) of {name}", sites.at(tree, number)
            layout = tuple(map(tuple, components))
            yield FeatureClause(
                bottom,
                tuple(children),
                layout,
                templates.bottom[number],
                -1,
                (NODE, tree, number),
                None,
                place,
                tag=node.label,
            )
            rest = templates.top[number], -1, (ADJOIN, tree, number), node.label, place
            if site:
                yield FeatureClause(top, (bottom, site), _WRAP[size], *rest)
            for rule in sites.nil_rules(site) if site else [-1]:
                yield FeatureClause(top, (bottom,), _SAME[size], rest[0], rule, *rest[2:], closes=True)
