"""Context-free grammars, parsed by CKY."""

from semiparse.grammars.cfg.grammar import CFG, SPEC
from semiparse.grammars.cfg.rules import Rule

__all__ = ["CFG", "Rule", "SPEC"]
