"""Work out the arithmetic in braces for a whole array of inputs, by tensor operations.

An element may be an error, such as a division by zero. That counts only if a derivation uses it, so it is marked and
not raised.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from semiparse.deduction.language.arithmetic import Expression
from semiparse.deduction.language.spec import LARGEST_INTEGER
from semiparse.nn.logspace import widest

_Operation = Callable[[Tensor, Tensor], Tensor]
_SUMS_AND_PRODUCTS: dict[type[ast.AST], _Operation] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}
_DIVISIONS: dict[type[ast.AST], _Operation] = {
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}
_OVERFLOW = 2.0**63


class Numbers(NamedTuple):
    """Integers or floats, and for each whether it is an error. Both tensors broadcast to the shape of a table."""

    values: Tensor
    failed: Tensor


def evaluated(expression: Expression, inputs: Sequence[Numbers], device: torch.device) -> Numbers:
    """Return the value of some braces, given those of their variables."""
    found = _value(expression.tree, dict(zip(expression.variables, inputs)), device)
    if expression.is_weight:
        return Numbers(_as_floats(found.values), found.failed)
    return Numbers(found.values, found.failed | (found.values.abs() > LARGEST_INTEGER))


def _as_floats(values: Tensor) -> Tensor:
    return values.to(widest(values))


def _value(node: ast.expr, known: dict[str, Numbers], device: torch.device) -> Numbers:
    match node:
        case ast.Name(name):
            return known[name]
        case ast.UnaryOp(sign, operand):
            inner = _value(operand, known, device)
            return inner._replace(values=-inner.values) if isinstance(sign, ast.USub) else inner
        case ast.BinOp(left, sign, right):
            return _applied(sign, _value(left, known, device), _value(right, known, device))
        case ast.Call(ast.Name(name), args):
            return _called(name, [_value(arg, known, device) for arg in args])
    number = ast.literal_eval(node)
    never = torch.zeros((), dtype=torch.bool, device=device)
    is_integer = isinstance(number, int) and number < _OVERFLOW
    return Numbers(
        torch.tensor(
            number if is_integer else float(number), dtype=torch.long if is_integer else widest(never), device=device
        ),
        never,
    )


def _called(name: str, parts: list[Numbers]) -> Numbers:
    if name == "mod":
        return _applied(ast.Mod(), *parts)
    failed = reduce(torch.logical_or, [part.failed for part in parts])
    if name == "abs":
        return Numbers(parts[0].values.abs(), failed)
    return Numbers(reduce(torch.minimum if name == "min" else torch.maximum, [part.values for part in parts]), failed)


def _applied(sign: ast.operator, left: Numbers, right: Numbers) -> Numbers:
    a = left.values
    b = right.values
    has_floats = a.is_floating_point() or b.is_floating_point() or isinstance(sign, ast.Div)
    if has_floats:
        a = _as_floats(a)
        b = _as_floats(b)
    failed = left.failed | right.failed
    if type(sign) in _SUMS_AND_PRODUCTS:
        operation = _SUMS_AND_PRODUCTS[type(sign)]
        values = operation(a, b)
        if not has_floats:
            failed = failed | (operation(_as_floats(a), _as_floats(b)).abs() >= _OVERFLOW)
    elif type(sign) in _DIVISIONS:
        values = _DIVISIONS[type(sign)](a, b.where(b != 0, 1))
        failed = failed | (b == 0)
    elif has_floats:  # they have no bits
        values = torch.zeros_like(a)
        failed = torch.ones_like(failed)
    elif isinstance(sign, ast.LShift):
        values = a << b.clamp(0, 63)
        failed = failed | (b < 0) | (_as_floats(a).abs() * 2.0 ** _as_floats(b.clamp(0, 64)) >= _OVERFLOW)
    elif isinstance(sign, ast.RShift):
        values = a >> b.clamp(0, 63)
        failed = failed | (b < 0)
    else:
        values = a & b if isinstance(sign, ast.BitAnd) else a | b
    return Numbers(values, failed | ~values.isfinite() if has_floats else failed)
