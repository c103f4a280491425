"""A TAG in which no node has more than two children."""

from __future__ import annotations

from semiparse.grammars.tag.rules import ElementaryTree, Node, TagRule, rebuilt
from semiparse.grammars.tag.sites import Sites


def binary_trees(sites: Sites) -> tuple[list[TagRule], str]:
    """Return the rules with two children at most under each node, and the label of the nodes that this adds."""
    labels = {node.label for skeleton in sites.skeletons.values() for node in skeleton.nodes}
    helper = "_" * (1 + max(len(label) for label in {"", *labels} if not label.strip("_")))

    def binary(node: Node) -> Node:
        children = list(node.children)
        while len(children) > 2:
            children[:2] = [Node(helper, children[:2], constraint="NA")]
        return node._replace(children=children)

    rules = list(sites.rules)
    for index, tree in sites.trees.items():
        rules[index] = ElementaryTree(tree.name, rebuilt(tree.root, binary), tree.weight)
    return rules, helper
