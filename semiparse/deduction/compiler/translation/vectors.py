"""Vectors of 64 bytes, which a processor adds or multiplies in one instruction or a few. Kernels import this module.

A vector takes Python's arithmetic operators, and a number on either side stands for a vector of copies. Where a
function takes `like`, that is a constant NumPy number, such as `np.float32(0)`, whose type the elements have.
"""

from __future__ import annotations

import numpy as np
from llvmlite import ir

from semiparse.deduction.compiler.translation.builder import INT32, POINTER, WORD, Builder
from semiparse.deduction.compiler.translation.memory import element
from semiparse.deduction.compiler.translation.values import (
    Primitive,
    Value,
    as_float,
    as_integer,
    known,
    layout,
    scalar,
    stored_as,
    tuple_of,
)
from semiparse.deduction.compiler.types import INT, VECTOR_BYTES, Known, OutsideSubset, Vector

BYTES = VECTOR_BYTES
_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", "<<": "shl", ">>": "ashr"}


def binary(builder: Builder, symbol: str, left: Value, right: Value) -> Value:
    """Return `left symbol right` in each lane. Integers wrap, and a shift must be by less than their width."""
    vector = _type_among(left, right)
    operands = [_spread(builder, operand, vector) for operand in (left, right)]
    if vector.dtype.kind == "f" and symbol in _ON_FLOATS:
        # "contract" lets a product and a sum become one instruction.
        return scalar(vector, getattr(builder, _ON_FLOATS[symbol])(*operands, flags=["contract"]))
    if vector.dtype.kind == "i" and symbol in _ON_INTEGERS:
        return scalar(vector, getattr(builder, _ON_INTEGERS[symbol])(*operands))
    raise OutsideSubset(f"{symbol} is not defined on a {vector}")


def _type_among(*operands: Value) -> Vector:
    for operand in operands:
        if isinstance(operand.type, Vector):
            return operand.type
    raise OutsideSubset(f"expected a vector, and not {operands[0].type}")


def _type_like(like: Value) -> Vector:
    number = like.type.value if isinstance(like.type, Known) else None
    if not isinstance(number, np.float32 | np.float64 | np.int32 | np.int64):
        raise OutsideSubset(f"expected a constant such as np.float32(0), and not {like.type}")
    return Vector(number.dtype)


def _twin(vector: Vector) -> Vector:
    """Return the vector of integers that is as long as one of floats, or the other way round."""
    kind = "i" if vector.dtype.kind == "f" else "f"
    return Vector(np.dtype(f"{kind}{vector.dtype.itemsize}"))


def _spread(builder: Builder, operand: Value, vector: Vector) -> ir.Value:
    """Return an operand as a vector of a given type. A number is copied into each lane."""
    if operand.type == vector:
        return operand.only
    if isinstance(operand.type, Known) and isinstance(operand.type.value, np.float32):
        operand = known(float(operand.type.value))
    if vector.dtype.kind == "f":
        number = builder.fptrunc(as_float(builder, operand), stored_as(vector.dtype))
    else:
        number = builder.trunc(as_integer(builder, operand).only, stored_as(vector.dtype))
    zeros = ir.Constant(*layout(vector), None)
    first = builder.insert_element(zeros, number, INT32(0))
    return builder.shuffle_vector(first, zeros, ir.Constant(ir.VectorType(INT32, vector.lanes), None))


def _where_less(builder: Builder, a: Value, b: Value, then: Value, otherwise: Value) -> Value:
    tested = _type_among(a, b)
    chosen = _type_among(then, otherwise)
    if tested.lanes != chosen.lanes:
        raise OutsideSubset(f"a {tested} and a {chosen} differ in length")
    compare = builder.fcmp_ordered if tested.dtype.kind == "f" else builder.icmp_signed
    is_less = compare("<", _spread(builder, a, tested), _spread(builder, b, tested))
    return scalar(chosen, builder.select(is_less, _spread(builder, then, chosen), _spread(builder, otherwise, chosen)))


def _loaded(builder: Builder, place: ir.Value, vector: Vector) -> ir.Value:
    (ir_type,) = layout(vector)
    return builder.load(builder.inttoptr(place, POINTER), typ=ir_type, align=1)


@Primitive
def greater(builder: Builder, a: Value, b: Value) -> Value:
    """In a kernel: the greater of `a` and `b` in each lane, and `b` where `a` is NaN."""
    return _where_less(builder, b, a, a, b)


@Primitive
def lesser(builder: Builder, a: Value, b: Value) -> Value:
    """In a kernel: the lesser of `a` and `b` in each lane, and `b` where `a` is NaN."""
    return _where_less(builder, a, b, a, b)


@Primitive
def where_above(builder: Builder, a: Value, limit: Value, then: Value, otherwise: Value) -> Value:
    """In a kernel: `then` in the lanes in which `a` is above the limit, and `otherwise` in the others."""
    return _where_less(builder, limit, a, then, otherwise)


@Primitive
def copies(builder: Builder, like: Value) -> Value:
    """In a kernel: a vector with the same constant in each lane."""
    vector = _type_like(like)
    return scalar(vector, _spread(builder, like, vector))


@Primitive
def same_bits(builder: Builder, vector: Value) -> Value:
    """In a kernel: the bits of floats as integers, or those of integers as floats."""
    twin = _twin(_type_among(vector))
    return scalar(twin, builder.bitcast(vector.only, *layout(twin)))


@Primitive
def same_values(builder: Builder, vector: Value) -> Value:
    """In a kernel: integers as floats, or floats as integers, rounded towards zero."""
    twin = _twin(_type_among(vector))
    convert = builder.sitofp if twin.dtype.kind == "f" else builder.fptosi
    return scalar(twin, convert(vector.only, *layout(twin)))


@Primitive
def address(builder: Builder, array: Value, index: Value) -> Value:
    """In a kernel: where the part of an array with these first indices starts."""
    return scalar(INT, builder.ptrtoint(element(builder, array, index).pointer, WORD))


@Primitive
def read(builder: Builder, place: Value, like: Value) -> Value:
    """In a kernel: the vector at an address."""
    vector = _type_like(like)
    return scalar(vector, _loaded(builder, as_integer(builder, place).only, vector))


@Primitive
def write(builder: Builder, place: Value, vector: Value) -> Value:
    """In a kernel: put a vector at an address."""
    pointer = builder.inttoptr(as_integer(builder, place).only, POINTER)
    builder.store(_spread(builder, vector, _type_among(vector)), pointer, align=1)
    return known(None)


@Primitive
def transposed(builder: Builder, rows: Value, offset: Value, like: Value) -> Value:
    """In a kernel: the columns of a square, whose rows are the vectors at `offset` bytes past some addresses."""
    vector = _type_like(like)
    half = vector.lanes // 2
    square = []
    for row in range(vector.lanes):
        start = as_integer(builder, element(builder, rows, known(row)).read(builder))
        square.append(_loaded(builder, builder.add(start.only, as_integer(builder, offset).only), vector))

    # A shuffle interleaves a row of the upper half with one of the lower, whose lanes are numbered on from the first
    # row's. With 4 lanes the masks are [0, 4, 1, 5] and [2, 6, 3, 7]. Repeating this log2(lanes) times transposes
    # the square.
    orders = [[first + n // 2 + n % 2 * vector.lanes for n in range(vector.lanes)] for first in (0, half)]
    masks = [ir.Constant(ir.VectorType(INT32, vector.lanes), order) for order in orders]
    for _ in range(half.bit_length()):
        square = [builder.shuffle_vector(a, b, mask) for a, b in zip(square[:half], square[half:]) for mask in masks]
    return tuple_of(scalar(vector, column) for column in square)
