"""The derived tree and the derivation tree of a TAG derivation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..trees import Tree, bottom_up
from .base import Reading, Word, single
from .elementary import gorn
from .form import Step
from .tag_lowering import ADJOIN, NODE
from .tag_sites import Sites


@dataclass
class _Draft:
    label: str
    children: list[Any] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    """The address at which an elementary tree is attached, from the bottom up, as far as it is known yet."""


class _Part(NamedTuple):
    root: _Draft
    foot: _Draft | None
    attached: list[_Draft]
    """The elementary trees that went into this part, as nodes of the derivation tree."""


def read(sites: Sites, derivation: Step, shown: Callable[[str, list[Any]], list[Any]]) -> Reading:
    def build(step: Step, below: list[_Part]) -> _Part:
        kind, tree, number = step.step
        skeleton = sites.skeletons[tree]
        if kind == NODE:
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
            return _Part(node, foot, [used for part in below for used in part.attached])
        if kind == ADJOIN:
            root, foot, attached = below[0]
            host = attached
            for wrapper in below[1:]:  # each adjoins at the root of the one before
                assert wrapper.foot
                wrapper.foot.children = root.children
                root, foot = wrapper.root, wrapper.foot if foot is root else foot
                used = wrapper.attached[0]
                used.label += "" if host is attached else "@0"
                host.insert(0, used)
                host = used.children
            return _Part(root, foot, attached)
        for used in below[0].attached:
            used.label += f"@{gorn(used.places[::-1])}"
        return below[0]._replace(attached=[_Draft(sites.rules[tree].name, below[0].attached)])

    def freeze(draft: _Draft, make: Callable[[str, list[Any]], list[Any]]) -> Tree:
        nodes = bottom_up(
            draft,
            lambda part: () if isinstance(part, str) else part.children,
            lambda part, below: [part] if isinstance(part, str) else make(part.label, [n for b in below for n in b]),
        )
        return single(draft.label, nodes)

    whole = bottom_up(derivation, lambda step: step.children, build)
    return Reading((freeze(whole.root, shown),), freeze(whole.attached[0], lambda label, below: [Tree(label, below)]))
