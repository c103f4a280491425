"""The arrays that the join kernel reads and writes. Most have a record in each element.

A *plan* finds the instances of one rule that a new item completes. It is a list of *steps*, one for each atom, and a
step is a list of *slots*. The values of the variables are in *registers*. For a new item of `path`,

    path(X, Z) += path(X, Y) * edge(Y, Z) if X != Z.

    PLAN  the head is `path`, with the sums X and Z
      STEP  TRIGGER                  SLOT  BIND X to column 1
                                     SLOT  BIND Y to column 2
      STEP  BY_KEY, an index of edge SLOT  CHECK Y against column 1 (the key)
                                     SLOT  BIND Z to column 2
                                     SLOT  UNEQUAL, of the sum X - Z

A record names a run of others by `first_...` and `end_...`, which is past it. Only `last_step` is within its run.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


def _record(unsigned: str = "", signed: str = "", floats: str = "") -> np.dtype:
    """Return a record with the named fields. The unsigned are narrow, and spare the test for a negative index."""
    wide = [(name, np.int64) for name in signed.split()] + [(name, np.float64) for name in floats.split()]
    return np.dtype([*wide, *((name, np.uint32) for name in unsigned.split())], align=True)


PLAN = _record(
    "first_step last_step relation first_sum arity weighted antecedents first_factor end_factor first_weight end_weight"
)
"""The head has `relation`, and `arity` sums. The slots from `first_factor` on compute the weights in braces.

The rule has so many `antecedents`, of which the first `weighted` are factors and the rest side conditions.
"""
STEP = _record("kind source position takes first_key end_key first_slot end_slot register")
"""`source` is the number of an index, or of a relation. A counting step has its bounds in the place of a key."""
SLOT = _record("action source register", signed="offset")
"""One thing that a step does. `source` is a column of the item, or the number of a sum, a relation or an expression."""
SUM = _record("arithmetic first_part end_part", signed="constant")
PART = _record("register", signed="coefficient")
OPERATION = _record("code result left right")
"""One operator in braces. Its operands and its result are places in `PlanTables.numbers`."""
EXPRESSION = _record("first_operation end_operation inputs result is_weight")
NUMBER = _record(signed="integer", floats="real")
KEY = _record("entry", signed="code")
"""A place in the hash table of all indexes: the code of a key, and the newest entry under it."""
ENTRY = _record("item next")
CURSOR = _record(signed="next last")
MARK = _record("status place parent revisions", signed="missing")
"""What is known of an item that is being weighed.

`missing` counts its instances that have yet to be added. `place` is its place in the heap, from 1. `parent` is the item
whose better value last improved it, which has happened `revisions` times.
"""
STATE = _record(
    signed=(
        # How much of each array is in use. `heaped` is -1 until the heap is built.
        "items entries keys edges ready heaped first_revision revisions "
        # The items below `indexed` are in their indexes, as those below `complete` must be before any join.
        "indexed complete first_open first_new "
        # Where the kernel has got to. `node` is 0 between two turns, and `step` between two plans.
        "mode next_node node plan step "
        # It returns when it has tried more candidates, which is its `work`, than its `budget` allows.
        "work instances budget "
        # The items that one generation of items derives are the next generation.
        "generations generation_end most_generations "
        # A sum in a head may be larger than any integer that was given or computed, by `leeway`.
        "largest_result leeway "
        # A range may have `widest` values at most. `failures` counts the braces that have had no value.
        "widest failures "
        # The semiring.
        "idempotent in_logs unweighted"
    ),
    floats="one",
)


class PlanTables(NamedTuple):
    """Join plans as tables."""

    first_plan: np.ndarray  # by the relation that triggers them
    plans: np.ndarray
    steps: np.ndarray
    slots: np.ndarray
    sums: np.ndarray
    parts: np.ndarray
    first_index: np.ndarray  # by relation
    indexes: np.ndarray  # the number of key columns, then the columns
    weights: np.ndarray  # the expressions that are factors of each plan
    expressions: np.ndarray
    operations: np.ndarray
    numbers: np.ndarray  # the constants in braces, with room for their inputs and results


class Store(NamedTuple):
    """The items found so far, with their indexes and weights, and the state of the join under way."""

    state: np.ndarray
    items: np.ndarray  # relation, arguments
    places: np.ndarray  # a hash table of the items' numbers
    keys: np.ndarray
    entries: np.ndarray
    edges: np.ndarray  # head, tails
    # For each item, where they are weighed in the kernel.
    values: np.ndarray
    marks: np.ndarray
    ready: np.ndarray  # a stack of items whose instances have all been added
    heap: np.ndarray  # items that have a value so far, the best first
    revised: np.ndarray  # a ring of finished items whose value has improved since
    # For one instance.
    registers: np.ndarray
    cursors: np.ndarray
    tails: np.ndarray
    row: np.ndarray
