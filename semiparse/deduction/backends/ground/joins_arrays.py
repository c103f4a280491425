"""The arrays that the join kernel reads and writes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Plans(NamedTuple):
    """The join plans of a spec, as tables of integers."""

    plan_first: np.ndarray  # by the relation that triggers them
    plans: np.ndarray  # first step, last step, head relation, first sum of the head, its arity, weighted antecedents
    steps: np.ndarray
    slots: np.ndarray  # action, column or sum, register, offset
    sums: np.ndarray  # constant, whether it is arithmetic, first part, last part
    parts: np.ndarray  # register, coefficient
    index_first: np.ndarray  # by relation
    indexes: np.ndarray  # the number of key columns, then the columns


class Store(NamedTuple):
    """The items found so far, the hash table over them, the new edges, and the state of the join under way."""

    used: np.ndarray
    items: np.ndarray  # relation, arguments
    entries: np.ndarray
    buckets: np.ndarray
    edges: np.ndarray  # head, tails
    registers: np.ndarray
    cursors: np.ndarray
    codes: np.ndarray
    tails: np.ndarray
    head: np.ndarray
