"""Weighted combinatory categorial grammar (Steedman 2000), with application and first-degree composition."""

import semiparse as sp
from semiparse_ccg.categories import Category, Function, Primitive
from semiparse_ccg.grammar import CCG, Combinator, Entry
from semiparse_ccg.lexicon import is_lexicon, read_lexicon, write_lexicon

FORMAT = sp.Format("ccg", read_lexicon, write_lexicon, CCG, suffixes=(".ccg",), recognizes=is_lexicon)

__all__ = ["CCG", "FORMAT", "Category", "Combinator", "Entry", "Function", "Primitive"]
