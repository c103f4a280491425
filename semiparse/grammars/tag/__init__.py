"""Tree-adjoining grammars (Nederhof, Sarkar and Satta 1998, section 2), parsed as in Vijay-Shanker and Joshi (1985)."""

from semiparse.grammars.tag.grammar import SPEC, TAG
from semiparse.grammars.tag.rules import Choice, ElementaryTree, Node, SharedChoice

__all__ = ["Choice", "ElementaryTree", "Node", "SPEC", "SharedChoice", "TAG"]
