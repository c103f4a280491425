"""The arithmetic in braces, inside the join kernel.

It gives what Python gives, or else fails: wherever Python would raise an error, and near the ends of 64 bits.
"""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.ground.joins_arrays import PlanTables
from semiparse.deduction.compiler.placeholders import inline, separate

# --- kernel ---

ADD, SUBTRACT, MULTIPLY, LEAST, GREATEST, FLOOR_DIVIDE, MODULO, AND, OR, SHIFT_LEFT, SHIFT_RIGHT = range(11)
REAL_ADD, REAL_SUBTRACT, REAL_MULTIPLY, REAL_LEAST, REAL_GREATEST, DIVIDE, REAL_FLOOR, REAL_MODULO = range(11, 19)
TO_REAL, FAIL = range(19, 21)
LARGEST_INTEGER = 2**40
LARGEST_OPERAND = 2**63 - 2**11
EXACT_IN_A_FLOAT = 2.0**53
NO_INTEGER = -(2**63)


@inline
def on_integers(code: int, left: int, right: int) -> int:
    """Return the result of an operator on two integers, or NO_INTEGER."""
    if code <= SUBTRACT:
        right = right if code == ADD else -right
        return left + right if abs(left // 2 + right // 2) < LARGEST_OPERAND // 2 else NO_INTEGER
    if code == MULTIPLY:
        return left * right if abs(float(left) * float(right)) < LARGEST_OPERAND - 2**13 else NO_INTEGER
    if code <= GREATEST:
        return min(left, right) if code == LEAST else max(left, right)
    if code <= MODULO:
        if right == 0:
            return NO_INTEGER
        return left // right if code == FLOOR_DIVIDE else left % right
    if code <= OR:
        return left & right if code == AND else left | right
    if right < 0:
        return NO_INTEGER
    if code == SHIFT_RIGHT:
        return left >> min(right, 63)
    return left << min(right, 63) if abs(left) <= LARGEST_OPERAND >> min(right, 63) else NO_INTEGER


@inline
def on_reals(code: int, left: float, right: float) -> float:
    """Return the result of an operator on two floats. It is not finite if Python would raise an error."""
    if code <= REAL_SUBTRACT:
        return left + right if code == REAL_ADD else left - right
    if code == REAL_MULTIPLY:
        return left * right
    if code <= REAL_GREATEST:
        return min(left, right) if code == REAL_LEAST else max(left, right)
    if code == FAIL or right == 0.0:
        return np.inf
    if code == DIVIDE:
        return left / right
    if code == REAL_MODULO:
        return left % right
    # The division is exact but for rounding, as in Python's own `//`.
    quotient = (left - left % right) / right
    return float(int(abs(quotient) + 0.5)) * (1.0 if quotient > 0 else -1.0) if abs(quotient) < 2.0**40 else np.inf


@separate
def evaluate(plans: PlanTables, expression: int) -> bool:
    """Run the operations of one expression, whose inputs are in their places. Return False if one fails."""
    numbers = plans.numbers
    own = plans.expressions[expression]
    for n in range(own.first_operation, own.end_operation):
        operation = plans.operations[n]
        left = numbers[operation.left]
        right = numbers[operation.right]
        if operation.code < REAL_ADD:
            integer = on_integers(operation.code, left.integer, right.integer)
            if integer == NO_INTEGER:
                return False
            numbers[operation.result].integer = integer
        else:
            # Python keeps min(X, 0.5) an integer if it is X. Below 2^53, that makes no difference.
            real = float(left.integer) if operation.code == TO_REAL else on_reals(operation.code, left.real, right.real)
            if not abs(real) < EXACT_IN_A_FLOAT:
                return False
            numbers[operation.result].real = real
    return bool(own.is_weight or abs(numbers[own.result].integer) <= LARGEST_INTEGER)
