"""Constrain and weight the tokens of a neural language model with a grammar.

`division` splits a grammar into *lexemes*, which do not embed themselves, and a context-free rest. `lexer` runs the
lexemes as automata over bytes, and `columns` the rest on the sweep kernel. `recognizer` joins the two, and `walk` takes
them through the trie of a vocabulary. `constraint` is what users see.
"""

from semiparse.decoding.constraint import Constraint, ConstraintState
from semiparse.decoding.processor import LogitsProcessor
from semiparse.decoding.sampling import Particle, sample

__all__ = ["Constraint", "ConstraintState", "LogitsProcessor", "Particle", "sample"]
