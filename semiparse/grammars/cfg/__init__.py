"""Context-free grammars, parsed by CKY."""

from semiparse.grammars.cfg.grammar import CFG, SPEC
from semiparse.grammars.cfg.rules import Rule
from semiparse.grammars.cfg.text import TextGrammar

__all__ = ["TextGrammar", "CFG", "Rule", "SPEC"]
