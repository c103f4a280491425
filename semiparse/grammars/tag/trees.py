"""The derived tree and the derivation tree of a TAG derivation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, cast

from semiparse.grammars.clauses import Reading, Step, Word
from semiparse.grammars.tag.lowering import ADJOIN, NODE, Note
from semiparse.grammars.tag.rules import Skeleton, gorn
from semiparse.grammars.tag.sites import Sites
from semiparse.grammars.trees import Display, rooted
from semiparse.pictures.layout import ADJOINED, SUBSTITUTED
from semiparse.trees import Tree, bottom_up


@dataclass
class _Draft:
    """A node that adjunction may still change."""

    label: str
    children: list[_Draft | str] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    """The address at which an elementary tree is attached, from the bottom up, as far as it is known yet."""
    features: str = ""
    origin: str = ""
    """As in `Tree`."""


class _Part(NamedTuple):
    """What a step has built."""

    root: _Draft
    foot: _Draft | None
    attached: list[_Draft]
    """The elementary trees that went into this part, as nodes of the derivation tree."""
    own: list[_Draft]
    """The nodes of the elementary tree that is being built. Equal subtrees share a step, so it has no name yet."""


def derived_and_derivation_tree(
    sites: Sites, derivation: Step, display: Display, features: Mapping[int, str] | None = None
) -> Reading:
    """The tree that the elementary trees make up, and the tree of which one went in at which address.

    `features` has those of each node, by the id of the step that builds it.
    """

    def build(step: Step, results: list[list[_Part]]) -> list[_Part]:
        below = list(chain(*results))
        if step.note is None:
            return below
        kind, tree, number = cast(Note, step.note)
        if kind == NODE:
            part = _node(sites.skeletons[tree], number, below)
            part.root.features = features[id(step)] if features else ""
            return [part]
        return [_adjoined(below[0], below[1:]) if kind == ADJOIN else _used(sites.trees[tree].name, below[0])]

    (whole,) = derivation.fold(build)
    return Reading((_frozen(whole.root, display),), _frozen(whole.attached[0], {}))


def _node(skeleton: Skeleton, number: int, below: list[_Part]) -> _Part:
    node, parts = _Draft(skeleton.nodes[number].label), iter(below)
    for child in skeleton.children[number]:
        if isinstance(child, Word):
            node.children += [child.text] if child.text else []
            continue
        part = next(parts)
        node.children.append(part.root)
        for used in part.attached:  # equal subtrees share a step, so only the way up tells the address
            used.places.append(skeleton.places[child])
    foot = node if number in skeleton.feet else next((part.foot for part in below if part.foot), None)
    own = [node, *(made for part in below for made in part.own)]
    return _Part(node, foot, [used for part in below for used in part.attached], own)


def _adjoined(bottom: _Part, wrappers: list[_Part]) -> _Part:
    """Each of `wrappers` adjoins at the root of the one before it."""
    root, foot, attached, own = bottom
    host = None
    for wrapper in wrappers:
        assert wrapper.foot
        wrapper.foot.children = root.children
        root, foot = wrapper.root, wrapper.foot if foot is root else foot
        used = wrapper.attached[0]
        used.origin = ADJOINED
        if host:
            used.label += "@0"
            host.children.insert(0, used)
        else:
            attached.insert(0, used)
        host = used
    return _Part(root, foot, attached, own)


def _used(name: str, part: _Part) -> _Part:
    """A whole elementary tree, which becomes a node of the derivation tree."""
    for used in part.attached:
        used.label += f"@{gorn(used.places[::-1])}"
        used.origin = used.origin or SUBSTITUTED
    for node in part.own:
        node.origin = name
    return part._replace(attached=[_Draft(name, list(part.attached))], own=[])


def _frozen(draft: _Draft, display: Display) -> Tree:
    def build(part: _Draft | str, below: list[list[Tree | str]]) -> list[Tree | str]:
        if isinstance(part, str):
            return [part]
        children = list(chain(*below))
        label = part.label if part.features else display.get(part.label, part.label)
        return children if label is None else [Tree(label, children, features=part.features, origin=part.origin)]

    root = cast(_Draft | str, draft)
    return rooted(draft.label, bottom_up(root, lambda part: () if isinstance(part, str) else part.children, build))
