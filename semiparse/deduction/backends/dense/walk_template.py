"""The walk from an item down its best derivation. It follows the edge kernel, whose function `run` it calls.

A node is a row of integers: the number of its relation, a count, and its arguments as the arrays number them.
`walk.py` describes the tables.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from semiparse.deduction.compiler.placeholders import ZERO, inline, separate

run: Callable[[Any, int, int, int], int] = ZERO

# --- kernel ---

RELATION, COUNT, ARGS = range(3)  # the columns of a node
PENDING, WRITTEN, INSTANCES = range(3)  # the entries of `used`
DONE, OUTPUT_FULL, STACK_FULL, TOO_MANY_INSTANCES, ROWS_NEEDED, STUCK = range(6)
BEFORE, SAME, AFTER, UNKNOWN = range(-1, 3)
COLUMN, SHIFT, CODES = range(3)  # the last axis of `spelling`
PLACE, OFFSET = range(2)  # the last axis of `tail_args`


@inline
def write_tail(t: Any, found: np.ndarray, instance: int, tail: int, nodes: np.ndarray, at: int) -> None:
    """Write one antecedent of an instance as the node `nodes[at]`."""
    rule = found[instance, 0]
    relation = t.tail_relations[rule, tail]
    nodes[at, RELATION] = relation
    for column in range(t.arities[relation]):
        variable = found[instance, t.tail_args[rule, tail, column, PLACE]]
        nodes[at, ARGS + column] = variable + t.tail_args[rule, tail, column, OFFSET]


@separate
def listed_at(listed: Any, node: np.ndarray, arity: int) -> int:
    """Return where a node is among the listed facts, which are sorted by their arguments; -1 if it is not there."""
    low = listed.first[node[RELATION]]
    high = listed.first[node[RELATION] + 1]
    while low < high:
        middle = (low + high) >> 1
        column = 0
        while column < arity and listed.args[middle, column] == node[ARGS + column]:
            column += 1
        if column == arity:
            return int(middle)
        if listed.args[middle, column] < node[ARGS + column]:
            low = middle + 1
        else:
            high = middle
    return -1


@inline
def order_of(a: int, b: int) -> int:
    """Return where one integer stands beside another."""
    return BEFORE if a < b else AFTER if a > b else SAME


@inline
def users_argument(t: Any, node: np.ndarray, number: int) -> int:
    """Return the code of one argument of a node, as the user's rules have it."""
    spelling = t.spelling[node[RELATION], number]
    value = node[ARGS + spelling[COLUMN]] if spelling[COLUMN] >= 0 else 0
    if spelling[CODES] >= 0:
        value = t.codes[spelling[CODES] + value]
    return int(value + spelling[SHIFT])


@separate
def compare_nodes(t: Any, listed: Any, a: np.ndarray, b: np.ndarray) -> int:
    """Order two nodes by the names of their relations, and then by their arguments, or listed facts by their rows."""
    relation = a[RELATION]
    order = order_of(t.name_ranks[relation], t.name_ranks[b[RELATION]])
    number = 0
    while order == SAME and number < t.users_arities[relation]:
        order = order_of(users_argument(t, a, number), users_argument(t, b, number))
        number += 1
    if order == SAME or not t.goes_by_row[relation] or relation != b[RELATION]:
        return order
    if listed.first[relation] == listed.first[relation + 1]:
        return UNKNOWN
    arity = t.arities[relation]
    return order_of(listed.rows[listed_at(listed, a, arity)], listed.rows[listed_at(listed, b, arity)])


@separate
def compare_instances(t: Any, listed: Any, w: Any, a: int, b: int) -> int:
    """Order two instances that tie by their antecedents, from left to right."""
    a_count = t.tail_counts[w.found[a, 0]]
    b_count = t.tail_counts[w.found[b, 0]]
    for tail in range(min(a_count, b_count)):
        write_tail(t, w.found, a, tail, w.compared, 0)
        write_tail(t, w.found, b, tail, w.compared, 1)
        order = compare_nodes(t, listed, w.compared[0], w.compared[1])
        if order != SAME:
            return order
    return order_of(a_count, b_count)


def walk(c: Any, t: Any, listed: Any, w: Any) -> int:
    """Take nodes from the stack and write them out, each before its antecedents, and those from right to left.

    On the stack, a node's count says how many unit rules in a row have led to it. In the output, it says how many
    antecedents the node has. The walk stops before a node that needs more than it has, and can then be called again.
    """
    while w.used[PENDING]:
        top = w.used[PENDING] - 1
        node = w.stack[top]
        relation = node[RELATION]
        arity = t.arities[relation]
        if w.used[WRITTEN] == len(w.output):
            return OUTPUT_FULL
        best = -1
        if relation < t.derived:
            if node[COUNT] > t.longest_chain:  # the best edges lead round a cycle of weight 1
                return STUCK
            if top + t.tail_relations.shape[1] > len(w.stack):
                return STACK_FULL
            for column in range(arity):
                w.wanted[column] = node[ARGS + column]
            instances = run(c, relation, 0, 0)
            if instances > len(w.found):
                w.used[INSTANCES] = instances
                return TOO_MANY_INSTANCES
            given = listed_at(listed, node, arity) if t.has_facts[relation] else -1
            as_fact = listed.logs[given] if given >= 0 else -math.inf
            most = as_fact
            for instance in range(instances):
                most = max(most, w.weights[instance])
            if not math.isfinite(most):
                return STUCK
            least = most - (t.margin[0] + t.margin[1] * abs(most))
            # An item that is also a fact has no antecedents as such, so that way wins any tie.
            for instance in range(instances if as_fact < least else 0):
                if w.weights[instance] >= least:
                    order = compare_instances(t, listed, w, instance, best) if best >= 0 else BEFORE
                    if order == UNKNOWN:
                        return ROWS_NEEDED
                    if order == BEFORE:
                        best = instance

        tails = t.tail_counts[w.found[best, 0]] if best >= 0 else 0
        written = w.output[w.used[WRITTEN]]
        written[RELATION] = relation
        written[COUNT] = tails
        for column in range(arity):
            written[ARGS + column] = node[ARGS + column]
        w.used[WRITTEN] += 1

        units = node[COUNT] + 1 if best >= 0 and t.is_unit[w.found[best, 0]] else 0
        for tail in range(tails):
            write_tail(t, w.found, best, tail, w.stack, top + tail)
            w.stack[top + tail, COUNT] = units
        w.used[PENDING] = top + tails
    return DONE
