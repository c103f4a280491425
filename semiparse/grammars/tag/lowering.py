"""A tree-adjoining grammar as clauses. A node on the spine derives two strings, and any other node one.

Each node has a *bottom*, its children side by side, and a *top*, the bottom after adjunction. Trees that adjoin at
one another's roots wrap the bottom one after another, and there are two ways to compute that:

- Compose the trees first, and wrap the node once. The composition is shared by all nodes.
- Wrap the node in each tree in turn. The trees then never meet each other, so if each has words on one side of its
  foot only, no symbol has two strings and parsing is cubic. It costs a symbol for each node and root site.

Equal subtrees, which large grammars are full of, share their symbols.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cache
from typing import cast

from semiparse.grammars.clauses import Clause, Components, Symbol, Word
from semiparse.grammars.tag.sites import Option, Site, Sites

NODE, ADJOIN, TREE = range(3)
"""Kinds of note: a node's children; a bottom followed by the trees that wrap it; the use of an elementary tree."""
Note = tuple[int, int, int]
"""The kind, the tree, and the number of the node."""

# By the number of components of the first child.
_SAME: dict[int, Components] = {1: [[0]], 2: [[0], [0]]}
_WRAP: dict[int, Components] = {1: [[1, 0, 1]], 2: [[1, 0], [0, 1]]}  # the second child around the first
_MOST_WRAPPING_RULES = 200_000


def substitution_symbol(site: Site) -> Symbol:
    """The symbol that derives whatever may substitute at `site`."""
    return Symbol(("substitution", site), proper=True)


def to_clauses(sites: Sites, start: Symbol) -> list[Clause]:
    """The clauses of all symbols that `start` leads to."""
    lowering = _Lowering(sites)
    agenda, seen, clauses = [start], {start}, []
    for symbol in agenda:
        method, *arguments = cast(tuple[object, ...], symbol.key)
        for clause in getattr(lowering, str(method))(symbol, *arguments):
            clauses.append(clause)
            agenda += [child for child in dict.fromkeys(clause.children) if child not in seen]
            seen.update(clause.children)
    return clauses


def _first_equal(sites: Sites) -> dict[tuple[int, int], tuple[int, int]]:
    """For each tree and node, the first with the same subtree and the same choices throughout."""
    first: dict[Hashable, tuple[int, int]] = {}
    found: dict[tuple[int, int], tuple[int, int]] = {}
    for tree, skeleton in sites.skeletons.items():
        for number, node in reversed(list(enumerate(skeleton.nodes))):
            children = tuple(c if isinstance(c, Word) else found[tree, c] for c in skeleton.children[number])
            key = node.label, node.kind, sites.at(tree, number), children, not number and bool(skeleton.feet)
            found[tree, number] = first.setdefault(key, (tree, number))
    return found


class _Lowering:
    """A symbol's key names the method that writes its clauses, and holds that method's arguments."""

    def __init__(self, sites: Sites):
        self.sites = sites
        self.moves = cache(self._moves)
        self.reach = cache(self._reach)
        self.one_sided = self._worth_wrapping_in_turn()
        self.first_equal = _first_equal(sites)

    def _node(self, tree: int, number: int) -> Symbol:
        site, label = self.sites.at(tree, number), self.sites.skeletons[tree].nodes[number].label
        if site and not site.adjunction:
            return substitution_symbol(site)
        return Symbol(("top" if site else "bottom", *self.first_equal[tree, number]), label, proper=True)

    def bottom(self, head: Symbol, tree: int, number: int) -> Iterator[Clause]:
        """A node's children side by side. The foot, and each child above it, starts the second component."""
        skeleton = self.sites.skeletons[tree]
        components: list[list[int | Word]] = [[], []] if number in skeleton.feet else [[]]
        children: list[Symbol] = []
        for child in skeleton.children[number]:
            if isinstance(child, Word):
                components[-1].append(child)
                continue
            components[-1].append(len(children))
            if child in skeleton.spine:
                components.append([len(children)])
            children.append(self._node(tree, child))
        yield Clause(head, children, components, note=(NODE, tree, number))

    def use(self, head: Symbol, tree: int) -> Iterator[Clause]:
        """A whole initial tree; or an auxiliary tree, less the adjunction at its root."""
        auxiliary, label = bool(self.sites.skeletons[tree].feet), self.sites.trees[tree].root.label
        root = Symbol(("bottom", tree, 0), label, proper=True) if auxiliary else self._node(tree, 0)
        yield Clause(head, [root], _SAME[1 + auxiliary], tree, (TREE, tree, 0))

    def substitution(self, head: Symbol, site: Site) -> Iterator[Clause]:
        """Each initial tree that a site takes."""
        for tree, rule in self.sites.live_options(site):
            yield Clause(head, [Symbol(("use", tree))], _SAME[1], rule)

    def top(self, head: Symbol, tree: int, number: int) -> Iterator[Clause]:
        """A node's bottom, wrapped in all that adjoins there."""
        site, fan_out = self.sites.at(tree, number), 1 + (number in self.sites.skeletons[tree].spine)
        assert site
        note, bottom = (ADJOIN, tree, number), Symbol(("bottom", tree, number), proper=True)
        if len(self.reach(site)) > 2 and not self.one_sided:
            yield Clause(head, [bottom, Symbol(("composed", site), proper=True)], _WRAP[fan_out], note=note)
            return
        waiting = {state: Symbol(("waiting", tree, number, state)) for state in (*self.reach(site), None)}
        yield Clause(waiting[site], [bottom], _SAME[fan_out])
        yield Clause(head, [waiting[None]], _SAME[fan_out], note=note)
        for state in self.reach(site):
            for rule in self.sites.stops(state):
                yield Clause(head, [waiting[state]], _SAME[fan_out], rule, note)
            for after in self.moves(state):
                yield Clause(waiting[after], [waiting[state], Symbol(("move", state, after))], _WRAP[fan_out])

    def waiting(self, head: Symbol, tree: int, number: int, site: Site | None) -> Iterator[Clause]:
        """A node that is wrapped in some trees, of which the outermost has `site` at its root. `top` writes these."""
        return iter(())

    def composed(self, head: Symbol, site: Site) -> Iterator[Clause]:
        """All that adjoins at a site: a tree, wrapped in all that adjoins at its root."""
        for rule in self.sites.stops(site):
            yield Clause(head, [], [[], []], rule)
        for after in self.moves(site):
            first = Symbol(("move", site, after))
            if after:
                yield Clause(head, [first, Symbol(("composed", after), proper=True)], _WRAP[2])
            else:
                yield Clause(head, [first], _SAME[2])

    def move(self, head: Symbol, site: Site, after: Site | None) -> Iterator[Clause]:
        """The trees that `site` takes and whose own root is the site `after`."""
        for tree, rule in self.moves(site)[after]:
            yield Clause(head, [Symbol(("use", tree))], _SAME[2], rule)

    def _moves(self, site: Site) -> dict[Site | None, list[Option]]:
        moves = defaultdict(list)
        for option in self.sites.live_options(site):
            if option.tree is not None:
                moves[self.sites.at(option.tree, 0)].append(option)
        return moves

    def _reach(self, site: Site) -> list[Site]:
        reached, seen = [site], {site, None}
        for state in reached:
            fresh = [after for after in self.moves(state) if after and after not in seen]
            reached += fresh
            seen.update(fresh)
        return reached

    def _worth_wrapping_in_turn(self) -> bool:
        """Whether composing would make two-sided trees out of a grammar that has none."""
        sides = [skeleton.sides() for skeleton in self.sites.skeletons.values()]
        if any(len(found) > 1 for found in sides) or len(set().union(*sides)) < 2:
            return False
        size = 0
        for site in self.sites.every_site():
            size += sum(len(self.moves(state)) for state in self.reach(site)) if site.adjunction else 0
            if size > _MOST_WRAPPING_RULES:
                return False
        return True
