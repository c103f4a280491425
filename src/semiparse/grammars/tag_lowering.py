"""A tree-adjoining grammar in the shared form. A node on the spine derives two strings, and any other node one.

Each node has a *bottom*, its children side by side, and a *top*, the bottom after adjunction. Trees that adjoin at
one another's roots wrap the bottom one after another, and there are two ways to compute that:

- Compose the trees first, and wrap the node once. The composition is shared by all nodes.
- Wrap the node in each tree in turn. The trees then never meet each other, so if each has words on one side of its
  foot only, no symbol has two strings and parsing is cubic. It costs a symbol for each node and root site.

Equal subtrees, which large grammars are full of, share their symbols.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import Any

from .base import Word
from .form import HELPER, WORD, Form, Layout, Name, Origin, identity
from .tag_sites import Option, Site, Sites

NODE, ADJOIN, TREE = range(3)
"""Kinds of step: a node's children; a bottom followed by the trees that wrap it; the use of an elementary tree."""

_NOTHING: Layout = (((), ()),)
_WRAP: dict[int, Layout] = {1: (((1, 0, 1),),), 2: (((1, 0), (0, 1)),)}  # the second child around the first
_MOST_WRAPPING_RULES = 200_000


def lower(sites: Sites, start: str) -> Form:
    return _Lowering(sites).run(start)


def _first_equal(sites: Sites) -> dict[tuple[int, int], tuple[int, int]]:
    """For each tree and node, the first with the same subtree and the same choices throughout."""
    first: dict[Any, tuple[int, int]] = {}
    found: dict[tuple[int, int], tuple[int, int]] = {}
    for tree, skeleton in sites.skeletons.items():
        for number, node in reversed(list(enumerate(skeleton.nodes))):
            children = tuple(c if isinstance(c, Word) else found[tree, c] for c in skeleton.children[number])
            key = node.label, node.kind, sites.at(tree, number), children, not number and bool(skeleton.feet)
            found[tree, number] = first.setdefault(key, (tree, number))
    return found


class _Lowering:
    def __init__(self, sites: Sites):
        self.sites, self.form = sites, Form(tapes=1)
        self.moves = cache(self._moves)
        self.reach = cache(self._reach)
        self.pending: list[tuple[Any, ...]] = []
        self.one_sided = self._worth_wrapping_in_turn()
        self.first_equal = _first_equal(sites)

    def symbol(self, *key: Any, label: str | None = None, proper: bool = False) -> int:
        if key not in self.form.numbers:
            self.pending.append(key)
        return self.form.symbol(key, Name(None if label is None else (label,), proper=proper))

    def add(
        self, head: int, children: tuple[int, ...], layout: Layout, origin: Origin = HELPER, words: Any = ()
    ) -> None:
        self.form.add(head, children, layout, tuple(words), origin.rule, origin.step)

    def run(self, start: str) -> Form:
        self.form.roots[None] = [self.symbol("substitution", self.sites.start(start), proper=True)]
        for key in self.pending:
            getattr(self, key[0])(self.form.numbers[key], *key[1:])
        return self.form

    def node(self, tree: int, number: int) -> int:
        site, label = self.sites.at(tree, number), self.sites.skeletons[tree].nodes[number].label
        if site and not site.adjunction:
            return self.symbol("substitution", site, proper=True)
        return self.symbol("top" if site else "bottom", *self.first_equal[tree, number], label=label, proper=True)

    def fan_out(self, tree: int, number: int) -> int:
        return 1 + (number in self.sites.skeletons[tree].spine)

    # Each method below writes the productions of the symbols whose key starts with its name.

    def bottom(self, head: int, tree: int, number: int) -> None:
        skeleton = self.sites.skeletons[tree]
        components: list[list[int]] = [[], []] if number in skeleton.feet else [[]]
        children: list[int] = []
        for child in skeleton.children[number]:
            if isinstance(child, Word):
                components[-1] += [WORD] if child.text else []
                continue
            components[-1].append(len(children))
            components += [[len(children)]] if child in skeleton.spine else []
            children.append(self.node(tree, child))
        words = [child.text for child in skeleton.children[number] if isinstance(child, Word) and child.text]
        self.add(head, tuple(children), (tuple(map(tuple, components)),), Origin(step=(NODE, tree, number)), words)

    def use(self, head: int, tree: int) -> None:
        """A whole initial tree; or an auxiliary tree, less the adjunction at its root."""
        auxiliary, label = bool(self.sites.skeletons[tree].feet), self.sites.rules[tree].root.label
        root = self.symbol("bottom", tree, 0, label=label, proper=True) if auxiliary else self.node(tree, 0)
        self.add(head, (root,), identity((1 + auxiliary,)), Origin(tree, (TREE, tree, 0)))

    def substitution(self, head: int, site: Site) -> None:
        for tree, rule in self.sites.live_options(site):
            self.add(head, (self.symbol("use", tree),), identity((1,)), Origin(rule))

    def top(self, head: int, tree: int, number: int) -> None:
        site, fan_out = self.sites.at(tree, number), self.fan_out(tree, number)
        assert site
        step = (ADJOIN, tree, number)
        bottom = self.symbol("bottom", tree, number, proper=True)
        if len(self.reach(site)) > 2 and not self.one_sided:
            self.add(head, (bottom, self.symbol("composed", site, proper=True)), _WRAP[fan_out], Origin(step=step))
            return
        waiting = {s: self.form.symbol(("waiting", tree, number, s)) for s in (*self.reach(site), None)}
        self.add(waiting[site], (bottom,), identity((fan_out,)))
        self.add(head, (waiting[None],), identity((fan_out,)), Origin(step=step))
        for state in self.reach(site):
            for option in self.sites.live_options(state):
                if option.tree is None:
                    self.add(head, (waiting[state],), identity((fan_out,)), Origin(option.rule, step))
            for after in self.moves(state):
                self.add(waiting[after], (waiting[state], self.symbol("move", state, after)), _WRAP[fan_out])

    def composed(self, head: int, site: Site) -> None:
        """All that adjoins at a site: a tree, wrapped in all that adjoins at its root."""
        for option in self.sites.live_options(site):
            if option.tree is None:
                self.add(head, (), _NOTHING, Origin(option.rule))
        for after in self.moves(site):
            first = self.symbol("move", site, after)
            if after:
                self.add(head, (first, self.symbol("composed", after, proper=True)), _WRAP[2])
            else:
                self.add(head, (first,), identity((2,)))

    def move(self, head: int, site: Site, after: Site | None) -> None:
        """The trees that `site` takes and whose own root is the site `after`."""
        for tree, rule in self.moves(site)[after]:
            self.add(head, (self.symbol("use", tree),), identity((2,)), Origin(rule))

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
