"""Translation with synchronous grammars: word alignments, rule extraction, and decoding with an n-gram model."""

from semiparse.translation.alignment import alignment_of, bracketing_itg, link_posteriors
from semiparse.translation.extraction import extract
from semiparse.translation.ngrams import NgramModel
from semiparse.translation.translator import Translator

__all__ = ["NgramModel", "Translator", "alignment_of", "bracketing_itg", "extract", "link_posteriors"]
