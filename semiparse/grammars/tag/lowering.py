"""A tree-adjoining grammar as clauses. A node on the spine derives two strings, and any other node one.

Each node has a *bottom*, which is its children side by side, and a *top*, which is the bottom after adjunction. Trees
that adjoin at one another's roots form a stack. `stacking.py` says whether a stack is composed before it wraps the
bottom, or wraps it a tree at a time. Equal subtrees, which large grammars are full of, share their symbols.

In the rules below, `X around Y` puts Y in the gap of X, and a weight in brackets is that of a table's entry.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import cast

from semiparse.grammars.clauses import Clause, Components, Symbol, Word
from semiparse.grammars.tag.sites import Site, Sites
from semiparse.grammars.tag.stacking import Stacks

NODE, ADJOIN, TREE = range(3)
"""Kinds of note: a node's children; a bottom followed by the trees that wrap it; the use of an elementary tree."""
Note = tuple[int, int, int]
"""The kind, the tree, and the number of the node."""
Place = tuple[int, int]
"""A tree, and the number of one of its nodes."""

# The layouts of clauses, by the number of components of the first child.
_SAME: dict[int, Components] = {1: [[0]], 2: [[0], [0]]}
_WRAP: dict[int, Components] = {1: [[1, 0, 1]], 2: [[1, 0], [0, 1]]}  # the second child around the first
_NOTHING: Components = [[], []]


def substitution_symbol(site: Site) -> Symbol:
    """Return the symbol that derives whatever may substitute at `site`."""
    return Symbol(("substitution", site), proper=True)


def to_clauses(sites: Sites, start: Symbol) -> list[Clause]:
    """Return the clauses of all symbols that `start` leads to."""
    lowering = _Lowering(sites)
    agenda = [start]
    seen = {start}
    clauses = []
    for symbol in agenda:
        for clause in lowering.clauses_of(symbol):
            clauses.append(clause)
            for child in clause.children:
                if child not in seen:
                    seen.add(cast(Symbol, child))
                    agenda.append(cast(Symbol, child))
    return clauses


def why_not_cubic(sites: Sites) -> list[str]:
    """Return a sentence for each place that gives the clauses a symbol with words in two strings."""
    distinct_nodes = dict.fromkeys(_first_equal(sites).values())
    return list(Stacks(sites, distinct_nodes).causes_of_wrapping())


def _first_equal(sites: Sites) -> dict[Place, Place]:
    """Return for each node the first one with the same subtree, and the same choices throughout."""
    first: dict[Hashable, Place] = {}
    found: dict[Place, Place] = {}
    for tree, skeleton in sites.skeletons.items():
        for number, node in reversed(list(enumerate(skeleton.nodes))):
            children = tuple(c if isinstance(c, Word) else found[tree, c] for c in skeleton.children[number])
            is_auxiliary_root = number == 0 and bool(skeleton.feet)
            key = node.label, node.kind, sites.at(tree, number), children, is_auxiliary_root
            found[tree, number] = first.setdefault(key, (tree, number))
    return found


class _Lowering:
    """Writes the clauses of one symbol at a time. A symbol's key has its kind, and then the arguments for that."""

    def __init__(self, sites: Sites):
        self.sites = sites
        self.first_equal = _first_equal(sites)
        self.stacks = Stacks(sites, dict.fromkeys(self.first_equal.values()))
        self.use_of = {tree: Symbol(("use", tree)) for tree in sites.trees}
        self.writers: dict[str, Callable[..., Iterator[Clause]]] = {
            "substitution": self._substitution,
            "use": self._use,
            "bottom": self._bottom,
            "top": self._top,
            "stack": self._stack,
            "stack on": self._stack_on,
            "move": self._move,
            "wrapped": lambda *_: iter(()),  # `_wrapped_in_turn` has written these already
        }

    def clauses_of(self, symbol: Symbol) -> Iterator[Clause]:
        kind, *arguments = cast(tuple[str, ...], symbol.key)
        return self.writers[kind](symbol, *arguments)

    def _symbol_of_node(self, tree: int, number: int) -> Symbol:
        site = self.sites.at(tree, number)
        if site and not site.adjunction:
            return substitution_symbol(site)
        label = self.sites.skeletons[tree].nodes[number].label
        return Symbol(("top" if site else "bottom", *self.first_equal[tree, number]), label, proper=True)

    def _substitution(self, head: Symbol, site: Site) -> Iterator[Clause]:
        # substitution(site) -> use(tree) [choice]
        for tree, rule in self.sites.live_options(site):
            yield Clause(head, [self.use_of[cast(int, tree)]], _SAME[1], rule)
        # substitution(site) -> substitution(shared table) [choice]
        for shared, rule in self.sites.live_backoffs(site):
            yield Clause(head, [substitution_symbol(shared)], _SAME[1], rule)

    def _use(self, head: Symbol, tree: int) -> Iterator[Clause]:
        """Derive a whole initial tree; or an auxiliary tree, less the adjunction at its root."""
        if self.sites.skeletons[tree].feet:
            root = Symbol(("bottom", tree, 0), self.sites.trees[tree].root.label, proper=True)
            yield Clause(head, [root], _SAME[2], tree, (TREE, tree, 0))
        else:
            yield Clause(head, [self._symbol_of_node(tree, 0)], _SAME[1], tree, (TREE, tree, 0))

    def _bottom(self, head: Symbol, tree: int, number: int) -> Iterator[Clause]:
        """Put a node's children side by side. The foot, and each child above it, starts the second component."""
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
            children.append(self._symbol_of_node(tree, child))
        yield Clause(head, children, components, note=(NODE, tree, number))

    def _top(self, head: Symbol, tree: int, number: int) -> Iterator[Clause]:
        """Wrap a node's bottom in all that adjoins there."""
        site = cast(Site, self.sites.at(tree, number))
        fan_out = 2 if number in self.sites.skeletons[tree].spine else 1
        bottom = Symbol(("bottom", tree, number), proper=True)
        if site in self.stacks.composed:
            # top(node) -> stack(site) around bottom(node)
            yield Clause(head, [bottom, _stack_symbol(site)], _WRAP[fan_out], note=(ADJOIN, tree, number))
        else:
            yield from self._wrapped_in_turn(head, (tree, number), bottom, fan_out)

    def _wrapped_in_turn(self, top: Symbol, node: Place, bottom: Symbol, fan_out: int) -> Iterator[Clause]:
        """Here wrapped(site) is the node inside the trees so far, and `site` is to choose the next one."""
        first_site = cast(Site, self.sites.at(*node))
        reach = self.stacks.reach(first_site)
        wrapped = {site: Symbol(("wrapped", node, site)) for site in (*reach, None)}
        same = _SAME[fan_out]
        note = (ADJOIN, *node)

        # wrapped(the node's site) -> bottom(node)
        yield Clause(wrapped[first_site], [bottom], same)
        # top(node) -> wrapped(None), where the last tree allows no adjunction at its root
        yield Clause(top, [wrapped[None]], same, note=note)
        for site in reach:
            # top(node) -> wrapped(site) [nil]
            for rule in self.sites.stops(site):
                yield Clause(top, [wrapped[site]], same, rule, note)
            # wrapped(shared table) -> wrapped(site) [choice]
            for shared, rule in self.sites.live_backoffs(site):
                yield Clause(wrapped[shared], [wrapped[site]], same, rule)
            # wrapped(root site) -> move(site, root site) around wrapped(site)
            for root_site in self.stacks.moves[site]:
                move = Symbol(("move", site, root_site))
                yield Clause(wrapped[root_site], [wrapped[site], move], _WRAP[fan_out])

    def _stack(self, head: Symbol, site: Site) -> Iterator[Clause]:
        """Compose all that adjoins at a site: a tree, inside all that adjoins at its root."""
        # stack(site) -> nothing [nil]
        for rule in self.sites.stops(site):
            yield Clause(head, [], _NOTHING, rule)
        # stack(site) -> stack(shared table) [choice]
        for shared, rule in self.sites.live_backoffs(site):
            yield Clause(head, [_stack_symbol(shared)], _SAME[2], rule)
        for root_site, options in self.stacks.moves[site].items():
            if root_site is None:
                # stack(site) -> use(tree) [choice]
                yield from self._move(head, site, None)
            elif len(options) == 1:
                # stack(site) -> stack on(tree) [choice]. Every site that takes the tree shares that costly symbol.
                tree, rule = options[0]
                yield Clause(head, [Symbol(("stack on", tree))], _SAME[2], rule)
            else:
                # stack(site) -> stack(root site) around move(site, root site). The trees are summed before they wrap.
                move = Symbol(("move", site, root_site))
                yield Clause(head, [move, _stack_symbol(root_site)], _WRAP[2])

    def _stack_on(self, head: Symbol, tree: int) -> Iterator[Clause]:
        # stack on(tree) -> stack(the site at its root) around use(tree)
        root_site = cast(Site, self.sites.at(tree, 0))
        yield Clause(head, [self.use_of[tree], _stack_symbol(root_site)], _WRAP[2])

    def _move(self, head: Symbol, site: Site, root_site: Site | None) -> Iterator[Clause]:
        # move(site, root site) -> use(tree) [choice], for each tree of the site that has `root_site` at its root
        for tree, rule in self.stacks.moves[site][root_site]:
            yield Clause(head, [self.use_of[cast(int, tree)]], _SAME[2], rule)


def _stack_symbol(site: Site) -> Symbol:
    return Symbol(("stack", site), proper=True)
