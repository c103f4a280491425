"""Linear context-free rewriting systems (Vijay-Shanker, Weir and Joshi 1987), where a phrase may have gaps."""

from semiparse.grammars.lcfrs.grammar import LCFRS, SPEC
from semiparse.grammars.lcfrs.rules import LCFRSRule

__all__ = ["LCFRS", "LCFRSRule", "SPEC"]
