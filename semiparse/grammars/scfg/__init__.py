"""Synchronous context-free grammars (Nederhof and Satta 2011, section 2), parsed as in Wu (1997)."""

from semiparse.grammars.scfg.grammar import SCFG, SPEC, factorize
from semiparse.grammars.scfg.rules import Link, SyncRule

__all__ = ["Link", "SCFG", "SPEC", "SyncRule", "factorize"]
