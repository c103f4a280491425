"""A TAG from a treebank as the papers describe it, and as others extract it (Xia 1999).

Each phrase of a spine is one site, with a table of its own. Modifiers from both sides adjoin there, and at one
another's roots, so derived trees wrap. Its leaves are parts of speech. `induce --tag` avoids all this.
"""

from collections import Counter, defaultdict

import semiparse as sp
from semiparse.formats.head_rules import read_head_rules
from semiparse.grammars.tag.rules import Skeleton
from semiparse.training.tag_induction.heads import ENGLISH
from semiparse.training.tag_induction.spines import NEXT, Cutter
from semiparse.training.treebank import cleaned


def textbook_tag(trees):
    """Return the smoothed grammar of some trees."""
    cutter = Cutter(read_head_rules(ENGLISH), function_tags=False, wrap=False)
    names = {}  # for the root of each elementary tree
    choices = Counter()

    def add(piece, host_label=None, side=None):
        """Count the choices of a piece and of all below it, and return the name of its tree."""
        name = names.setdefault(_root(piece.spine, host_label, side), f"t{len(names)}")
        for number, level in enumerate(piece.spine.levels):
            site = (name, f"n{number}")
            for position, attached in sorted(piece.attached.items(), key=lambda pair: pair[0].side != "right"):
                if position == NEXT or position.level != number:
                    continue
                if position.role == "argument":
                    choices[name, f"{position.side}{number}_{position.number}", add(attached)] += 1
                    continue
                while attached:
                    modifier = add(attached, level.label, position.side)
                    choices[*site, modifier] += 1
                    site = (modifier, "root")
                    attached = attached.attached.get(NEXT)
            choices[*site, None] += 1
        return name

    for tree in trees:
        choices["start", "top", add(cutter.cut(cleaned(tree, function_tags=True)))] += 1
    start = sp.ElementaryTree("start", sp.Node("START", [sp.Node("ROOT", kind="substitution", name="top")]))
    elementary = [start, *(sp.ElementaryTree(name, root) for root, name in names.items())]
    return sp.TAG([*elementary, *_tables(elementary, choices)])


def _tables(elementary, choices):
    """Each site backs off to the table of its label, by Witten and Bell's method."""
    shared_table = {
        (tree.name, node.name): f"{'at' if node.kind == 'inner' else 'for'}-{node.label}"
        for tree in elementary
        for node in Skeleton(tree.root).nodes
    }
    own = defaultdict(Counter)
    shared = defaultdict(Counter)
    for (tree, node, taken), count in choices.items():
        own[tree, node][taken] += count
        own[tree, node][shared_table[tree, node]] += 1
        shared[shared_table[tree, node]][taken] += 1
    for site, counts in own.items():
        yield from (sp.Choice(*site, taken, count / counts.total()) for taken, count in counts.items())
    for table, counts in shared.items():
        yield from (sp.SharedChoice(table, taken, count / counts.total()) for taken, count in counts.items())


def _root(spine, host_label, side):
    node = sp.Node(spine.tag, (sp.Word(spine.tag),), constraint="NA")
    for number, level in enumerate(spine.levels):
        left, right = (
            [sp.Node(label, kind="substitution", name=f"{own}{number}_{n}") for n, label in enumerate(labels)]
            for own, labels in (("left", level.left), ("right", level.right))
        )
        node = sp.Node(level.label, (*reversed(left), node, *right), name=f"n{number}")
    if host_label is None:
        return node
    foot = sp.Node(host_label, kind="foot")
    return sp.Node(host_label, (node, foot) if side == "left" else (foot, node), name="root")
