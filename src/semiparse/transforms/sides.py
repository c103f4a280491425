"""One side of a synchronous grammar."""

from __future__ import annotations

from ..grammars.cfg import CFG
from ..grammars.scfg import SCFG
from .export import rule_weights
from .tapes import project


def one_side(grammar: SCFG, tape: int) -> CFG:
    """A CFG that gives each string of `tape` its total weight. Its nonterminals are numbers."""
    form = project(grammar._form, tape)
    rules = [
        CFG._rule_from((str(p.head),), [(str(child),) for child in p.children], p.layout, p.words, weight)
        for p, weight in zip(form.productions, rule_weights(form, grammar))
    ]
    return CFG([(str(form.roots[None][0]), (), 0.0), *rules])
