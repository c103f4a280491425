"""The names that `source.py` defines for each spec. They stand here so that the templates can be read and checked.

The relations of items are numbered from 0, and each tuple below has an entry for each of them.
"""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.sweep.arrays import Column, Inputs, Rules, Trace
from semiparse.deduction.compiler.placeholders import Index
from semiparse.semirings.base import Value

RELATIONS: tuple[int, ...] = ()
SYMBOLS: tuple[int, ...] = ()
"""How many of the stored arguments are symbols. The others are positions, from left to right."""
STORED: tuple[int, ...] = ()
"""How many arguments are stored: all but the right end, which is the column."""
STRIDE: tuple[int, ...] = ()
"""The length of a row in a finished column."""
HAS_UNITS: tuple[bool, ...] = ()
"""Whether the relation has unit rules, and so its symbols have entries."""
SKIPS_AGENDA: tuple[bool, ...] = ()
"""Whether its items only feed side conditions. Those ask if an item exists, and so need not wait for its weight."""
INDEXES: tuple[int, ...] = ()
"""By how many keys a finished column indexes the relation."""
HEADER = 0
"""The length of a finished column's header."""
PHRASE = -1
"""The relation along which right recursion runs; -1 if there is none."""
LINKED = -1
"""The relation of the items that wait for such a phrase; -1 if there is none."""


def start_rules(rules: Rules, column: Column) -> None:
    """Apply the rules that read tables alone, such as `wanted(S, 0) += start(S).`"""


def use_fact(rules: Rules, column: Column, inputs: Inputs, position: Index, fact: Index, value: Value) -> None:
    """Apply every rule whose last antecedent is a fact of the input."""


def use_item(rules: Rules, column: Column, inputs: Inputs, position: Index, item: Index, value: Value) -> None:
    """Apply every rule whose last antecedent is an item of this column."""


def note_fact(rules: Rules, column: Column, inputs: Inputs, position: Index, fact: Index, trace: Trace) -> None:
    """Note each weighted rule instance that `use_fact` finds, as a way to derive its head."""


def note_item(
    rules: Rules, column: Column, inputs: Inputs, position: Index, item: Index, trace: Trace, shortcuts: bool
) -> None:
    """Do the same for `use_item`. With `shortcuts`, a way along a chain leads to its top."""


def guards_hold(rules: Rules, column: Column, relation: int, symbol: Index, start: Index) -> bool:
    """Return whether the side conditions of a relation's unit rules hold for a symbol at some start."""
    raise NotImplementedError


def index_row(block: np.ndarray, relation: int, at: Index, row: Index) -> None:
    """Enter a row, whose arguments begin at `block[at]`, in each index over its relation."""


def find_row(column: Column, relation: int, block: np.ndarray, at: Index) -> None:
    """Enter the item of a finished column whose arguments begin at `block[at]` in the column at hand."""


def sole_use(rules: Rules, column: Column, symbol: Index, start: Index) -> tuple[int, Index, Index, Value]:
    """Count the rule instances that could consume a phrase, wherever it ends: 0, 1, or 2 for several.

    If there is just one, also return the symbol and the start of its head, and the product of its other factors.
    """
    raise NotImplementedError
