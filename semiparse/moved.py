"""Pickles name the module of each class that they hold. These aliases let those of earlier releases open."""

import sys
from importlib import import_module

_MOVED = {
    "deduction.routes": "deduction.explanation",
    "grammars.elementary": "grammars.tag.rules",
    "grammars.lexicalized": "grammars.tag.lexicalized",
    "parsing.language_model": "prediction.language_model",
    "parsing.mixture": "prediction.mixture",
    "parsing.states": "prediction.states",
    "transforms.permutations": "permutations",
}


def register_old_names() -> None:
    """Make each old name import the module that now holds its classes."""
    for old, new in _MOVED.items():
        sys.modules[f"semiparse.{old}"] = import_module(f"semiparse.{new}")
