"""Bounds on the value of integer arithmetic in braces, from bounds on its variables."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add, floordiv, lshift, mul, rshift, sub
from typing import NamedTuple

from semiparse.deduction.language.arithmetic import Expression
from semiparse.deduction.language.spec import LARGEST_INTEGER, Term


class _Interval(NamedTuple):
    """The integers from `low` to `high`, both included."""

    low: int
    high: int


_ANY = _Interval(-(2**63), 2**63)  # anything further is an error
_MONOTONE: dict[type[ast.AST], Callable[[int, int], int]] = {ast.Add: add, ast.Sub: sub, ast.Mult: mul}


def values_of_term(term: Term, extents: Mapping[str, range]) -> range:
    """Return a range that holds each value of a sum. No extent may be empty."""
    low = high = term.constant
    for name, coefficient in term.variables:
        ends = (coefficient * extents[name][0], coefficient * extents[name][-1])
        low += min(ends)
        high += max(ends)
    return range(low, high + 1)


def values_of_braces(expression: Expression, inputs: Sequence[range]) -> range:
    """Return a range that holds each value of some braces that is no error. No input may be empty."""
    known = {name: _Interval(values[0], values[-1]) for name, values in zip(expression.variables, inputs)}
    found = _interval(expression.tree, known)
    low = min(max(found.low, -LARGEST_INTEGER), LARGEST_INTEGER)
    high = min(max(found.high, low), LARGEST_INTEGER)
    return range(low, high + 1)


def _interval(node: ast.expr, known: Mapping[str, _Interval]) -> _Interval:
    match node:
        case ast.Name(name):
            return known[name]
        case ast.UnaryOp(sign, operand):
            inner = _interval(operand, known)
            return _Interval(-inner.high, -inner.low) if isinstance(sign, ast.USub) else inner
        case ast.Call(ast.Name(name), args):
            return _of_call(name, [_interval(arg, known) for arg in args])
        case ast.BinOp(left, sign, right):
            found = _of_operator(sign, _interval(left, known), _interval(right, known))
            return _Interval(max(found.low, _ANY.low), min(found.high, _ANY.high))
    value = ast.literal_eval(node)
    return _Interval(value, value)


def _of_call(name: str, parts: list[_Interval]) -> _Interval:
    if name == "abs":
        (inner,) = parts
        return _Interval(max(0, inner.low, -inner.high), max(-inner.low, inner.high))
    if name == "mod":
        return _of_operator(ast.Mod(), *parts)
    pick = min if name == "min" else max
    return reduce(lambda a, b: _Interval(pick(a.low, b.low), pick(a.high, b.high)), parts)


def _of_operator(sign: ast.operator, a: _Interval, b: _Interval) -> _Interval:
    match sign:
        case ast.Mod():  # a remainder has the sign of its divisor
            return _Interval(min(0, b.low + 1), max(0, b.high - 1))
        case ast.FloorDiv():
            divisors = [divisor for divisor in (*b, -1, 1) if divisor and b.low <= divisor <= b.high]
            return _at_corners(floordiv, a, divisors or [1])
        case ast.LShift() | ast.RShift():
            shifts = [min(max(shift, 0), 64) for shift in b]
            return _at_corners(lshift if isinstance(sign, ast.LShift) else rshift, a, shifts)
        case ast.BitAnd():
            highs = [side.high for side in (a, b) if side.low >= 0]
            return _Interval(0, min(highs)) if highs else _ANY
        case ast.BitOr():
            all_bits = 2 ** max(a.high, b.high).bit_length() - 1
            return _Interval(max(a.low, b.low), all_bits) if min(a.low, b.low) >= 0 else _ANY
    return _at_corners(_MONOTONE[type(sign)], a, b)


def _at_corners(operation: Callable[[int, int], int], lefts: Sequence[int], rights: Sequence[int]) -> _Interval:
    """Return the extremes of an operation that only rises or only falls in each argument."""
    values = [operation(left, right) for left in lefts for right in rights]
    return _Interval(min(values), max(values))
