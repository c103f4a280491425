"""Learning without torch: EM, grammars from treebanks, and bracket scores."""

from semiparse.training.em import CorpusCounts, Iteration, Trained, expected_counts, train
from semiparse.training.evaluation import BracketScores, bracket_scores
from semiparse.training.induction import induce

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
