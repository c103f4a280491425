"""Learning without torch: EM, grammars from treebanks, and bracket scores."""

from .em import CorpusCounts, Iteration, Trained, expected_counts, train
from .evaluation import BracketScores, bracket_scores
from .induction import induce

__all__ = [
    "BracketScores",
    "CorpusCounts",
    "Iteration",
    "Trained",
    "bracket_scores",
    "expected_counts",
    "induce",
    "train",
]
