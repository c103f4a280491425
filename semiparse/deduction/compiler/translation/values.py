"""What an expression yields: a type, and the IR values that hold it at run time."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from semiparse.deduction.compiler.translation.builder import BIT, DOUBLE, POINTER, WORD, Builder
from semiparse.deduction.compiler.types import (
    BOOL,
    EITHER,
    FLOAT,
    INT,
    UINT,
    Array,
    BundleType,
    Known,
    NeedsPython,
    OutsideSubset,
    Range,
    Record,
    Scalar,
    Tuple,
    Type,
    Vector,
    at_run_time,
    common,
    is_narrow_constant,
    number_in,
)


@dataclass(frozen=True)
class Value:
    """A value of the subset: a type, and a flat list of IR values, its *parts*. `layout` gives them for each type.

    A float has one part. A matrix has three: a pointer, the number of rows and the number of columns. A constant has
    none, as it lives in its type, `Known`.
    """

    type: Type
    parts: tuple[ir.Value, ...] = ()

    @property
    def only(self) -> ir.Value:
        """The one part of a number, a vector, a record or a bundle."""
        (part,) = self.parts
        return part


@dataclass(frozen=True)
class Primitive:
    """A function that kernels call, and that is written as IR. `write` takes a builder and the arguments' values."""

    write: Callable[..., Value]

    def __call__(self, *arguments: object) -> Any:
        raise TypeError("this function exists only in compiled kernels")

    def takes(self, count: int) -> bool:
        """Return whether it can be called with so many arguments."""
        return _takes(self.write, 1 + count)


@cache
def _takes(function: Callable[..., Value], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def layout(type_: Type) -> list[ir.Type]:
    """Return the IR type of each part of a value."""
    match type_:
        case Known():
            return []
        case Scalar() if type_ == EITHER:
            return [DOUBLE, WORD, BIT]  # the nearest float, the integer if it is one, and whether it is
        case Scalar():
            return [BIT if type_ == BOOL else DOUBLE if type_ == FLOAT else WORD]
        case Tuple(items):
            return [part for item in items for part in layout(item)]
        case Range():
            return [WORD, WORD, WORD]  # start, stop and step
        case Array(_, ndim):
            return [POINTER] + [WORD] * ndim  # the data, and the length of each axis
        case Record() | BundleType():
            return [POINTER]
        case Vector(dtype):
            return [ir.VectorType(stored_as(dtype), type_.lanes)]


def stored_as(dtype: np.dtype) -> ir.Type:
    """Return the IR type of a number in memory."""
    if dtype.isnative and dtype.kind in "biu":
        return ir.IntType(8 * dtype.itemsize)
    if dtype == np.float64:
        return DOUBLE
    if dtype == np.float32:
        return ir.FloatType()
    raise OutsideSubset(f"a kernel cannot hold elements of type {dtype}")


def known(thing: object) -> Value:
    """Return the value of an object that is known at compile time."""
    if type(thing) is tuple:
        return tuple_of(map(known, thing))
    try:
        hash(thing)
    except TypeError:
        raise OutsideSubset(f"a {type(thing).__name__} may change, and so cannot be a constant") from None
    return Value(Known(thing))


def scalar(type_: Type, part: ir.Value) -> Value:
    """Return a value that has one part."""
    return Value(type_, (part,))


def tuple_of(items: Iterable[Value]) -> Value:
    """Return the tuple of some values."""
    items = list(items)
    return Value(Tuple(tuple(item.type for item in items)), tuple(part for item in items for part in item.parts))


def items_of(value: Value) -> list[Value]:
    """Return the items of a tuple."""
    if not isinstance(value.type, Tuple):
        raise OutsideSubset(f"expected a tuple, and not {value.type}")
    parts = iter(value.parts)
    return [Value(item, tuple(next(parts) for _ in layout(item))) for item in value.type.items]


def convert(builder: Builder, value: Value, target: Type) -> Value:
    """Return the same value in another type. This is refused unless it is sure to be exact."""
    if isinstance(value.type, Tuple) and isinstance(target, Tuple) and len(value.type.items) == len(target.items):
        return tuple_of(convert(builder, item, wanted) for item, wanted in zip(items_of(value), target.items))
    if value.type == target:
        return value
    if target == EITHER:
        return _as_either(builder, value)
    if builder.checks_integers and is_narrow_constant(value.type):
        raise NeedsPython(f"NumPy would compute with {value.type} in fewer than 64 bits; convert it with int()")
    if builder.checks_integers and target == UINT and at_run_time(value.type) != UINT:
        raise NeedsPython(f"{value.type} does not wrap, and is used where uint64 is; convert one of them explicitly")
    number = number_in(value.type)
    if number is not None and isinstance(target, Scalar) and _holds(target, number):
        return constant_as(target, number)
    if isinstance(number, int) and target == INT:
        raise NeedsPython(f"the integer {number} does not fit into 64 bits with a sign")
    if value.type == BOOL and target in (INT, UINT):
        return scalar(target, builder.zext(value.only, WORD))
    raise OutsideSubset(f"{value.type} is used where {target} is; convert one of them explicitly")


def _as_either(builder: Builder, value: Value) -> Value:
    if at_run_time(value.type) == FLOAT:
        return Value(EITHER, (as_float(builder, value), WORD(0), BIT(0)))
    if at_run_time(value.type) == UINT:
        raise OutsideSubset("uint64 is used where float64 is; convert one of them explicitly")
    integer = convert(builder, value, INT)
    return Value(EITHER, (as_float(builder, integer), integer.only, BIT(1)))


def by_cases(builder: Builder, write: Callable[..., Value], *operands: Value) -> Value:
    """Return `write(*operands)`, where no operand that it is given has the type `EITHER`.

    As in Python, the arithmetic is that of integers if all operands are integers at run time, and otherwise of floats.
    """
    if all(operand.type != EITHER for operand in operands):
        return write(*operands)
    floats = list(operands)
    integers = list(operands)
    all_are_integers = BIT(1)
    for position, operand in enumerate(operands):
        if operand.type == EITHER:
            nearest_float, integer, is_integer = operand.parts
            floats[position] = scalar(FLOAT, nearest_float)
            integers[position] = scalar(INT, integer)
            all_are_integers = builder.and_(all_are_integers, is_integer)
    if any(at_run_time(operand.type) == FLOAT for operand in operands):
        return write(*floats)
    try:
        return emit_if_else(builder, all_are_integers, lambda: write(*integers), lambda: write(*floats))
    except OutsideSubset as error:
        error.args = (f"{error.args[0]} (an operand may be an integer or a float, as it is given both)",)
        raise


def _holds(type_: Scalar, number: float) -> bool:
    if type_ == FLOAT:
        return isinstance(number, float)
    if type_ == BOOL:
        return isinstance(number, bool)
    least = 0 if type_ == UINT else -(2**63)
    return isinstance(number, int) and least <= number < least + 2**64


def constant_as(type_: Scalar, number: float) -> Value:
    """Return a constant as a value of a type that holds it."""
    if type_ == FLOAT:
        return scalar(FLOAT, DOUBLE(float(number)))
    if type_ == BOOL:
        return scalar(BOOL, BIT(int(number)))
    return scalar(type_, WORD(int(number) - 2**64 if number >= 2**63 else int(number)))  # IR has bits, and no sign


def materialise(builder: Builder, value: Value) -> Value:
    """Return a value with each constant number in it made into a part."""
    return convert(builder, value, at_run_time(value.type))


def as_number(builder: Builder, value: Value) -> Value:
    """Return an operand of arithmetic, of the type `INT`, `UINT` or `FLOAT`. A bool counts as 0 or 1.

    A value of the type `EITHER` counts as a float. Where that could change the result, use `by_cases` first.
    """
    if value.type == EITHER:
        return scalar(FLOAT, value.parts[0])
    type_ = at_run_time(value.type)
    if isinstance(type_, Known) and isinstance(type_.value, np.floating):
        raise OutsideSubset(f"a kernel computes in float64, and not in {type_.value.dtype}; convert it with float()")
    if not isinstance(type_, Scalar):
        raise OutsideSubset(f"expected a number, and not {value.type}")
    return convert(builder, value, INT if type_ == BOOL else type_)


def as_integer(builder: Builder, value: Value) -> Value:
    """Return an operand of the type `INT` or `UINT`."""
    number = as_number(builder, value)
    if number.type == FLOAT:
        raise OutsideSubset(f"expected an integer, and not {at_run_time(value.type)}")
    return number


def as_float(builder: Builder, value: Value) -> ir.Value:
    """Return the float that is nearest to a number."""
    constant = number_in(value.type)
    if isinstance(constant, int) and abs(constant) <= sys.float_info.max:  # it need not fit into 64 bits
        return DOUBLE(float(constant))
    number = as_number(builder, value)
    if number.type == FLOAT:
        return number.only
    return builder.uitofp(number.only, DOUBLE) if number.type == UINT else builder.sitofp(number.only, DOUBLE)


def truth(builder: Builder, value: Value) -> ir.Value:
    """Return the bit that says whether a number counts as true."""
    if at_run_time(value.type) == BOOL:
        return convert(builder, value, BOOL).only
    number = as_number(builder, value)
    if number.type == FLOAT:
        return builder.fcmp_unordered("!=", number.only, DOUBLE(0.0))  # NaN is true
    return builder.icmp_unsigned("!=", number.only, WORD(0))


def emit_select(builder: Builder, condition: ir.Value, first: Value, second: Value) -> Value:
    """Return the first value if the condition holds, and otherwise the second. Both have been computed."""
    type_ = common(first.type, second.type)
    pairs = zip(convert(builder, first, type_).parts, convert(builder, second, type_).parts)
    flags = builder.float_flags if type_ == FLOAT else ()
    return Value(type_, tuple(builder.select(condition, a, b, flags=flags) for a, b in pairs))


def emit_if_else(
    builder: Builder, condition: ir.Value, first: Callable[[], Value], second: Callable[[], Value]
) -> Value:
    """Return the value of `first() if condition else second()`. Only the side that is chosen runs."""
    starts = [builder.append_basic_block("then"), builder.append_basic_block("else")]
    merge = builder.append_basic_block("merge")
    builder.cbranch(condition, *starts)
    sides = []
    for start, side in zip(starts, (first, second)):
        builder.position_at_end(start)
        value = side()
        sides.append((value, builder.block))

    # Only now is the type known, so each side is revisited to convert its value.
    type_ = common(*(value.type for value, _ in sides))
    builder.position_at_end(merge)
    # Without these flags LLVM does not know `a if a > b else b` for a maximum, and leaves a loop over it scalar.
    flags = builder.float_flags if type_ == FLOAT else ()
    phis = tuple(builder.phi(ir_type, flags=flags) for ir_type in layout(type_))
    for value, end in sides:
        builder.position_at_end(end)
        for phi, part in zip(phis, convert(builder, value, type_).parts):
            phi.add_incoming(part, end)
        builder.branch(merge)
    builder.position_at_end(merge)
    return Value(type_, phis)
