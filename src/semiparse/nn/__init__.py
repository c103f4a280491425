"""Weights that torch can differentiate. This is the only package that imports torch."""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError("semiparse.nn needs torch: pip install 'semiparse[torch]'") from error

from .dense import DensePCFG
from .grammar import TrainableGrammar, log_weight
from .program import TrainableProgram, program_log_weight

__all__ = ["DensePCFG", "TrainableGrammar", "TrainableProgram", "log_weight", "program_log_weight"]
