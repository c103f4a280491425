"""Teach Numba about vectors of 64 bytes, which a processor adds or multiplies in one instruction or a few.

A `Vector` takes Python's arithmetic operators, with a number on either side standing for a vector of copies. Imported
only by kernels.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

BYTES = 64
_Generate = Callable[..., ir.Value]
_Typed = tuple[object, object]


class Vector(types.Type):
    """The Numba type of a vector of floats or of integers."""

    def __init__(self, element: types.Type):
        self.element, self.length = element, 8 * BYTES // element.bitwidth
        self.is_float = isinstance(element, types.Float)
        super().__init__(f"Vector({element})")

    @property
    def twin(self) -> Vector:
        """The vector of integers that is as long as this one of floats, or the other way round."""
        return Vector(getattr(types, f"{'int' if self.is_float else 'float'}{self.element.bitwidth}"))


@register_model(Vector)
class _Model(models.PrimitiveModel):
    """A vector is held in registers."""

    def __init__(self, manager: Any, vector: Vector):
        super().__init__(manager, vector, ir.VectorType(manager[vector.element].get_value_type(), vector.length))


def _vector_among(*operands: types.Type) -> Vector | None:
    return next((operand for operand in operands if isinstance(operand, Vector)), None)


def _as_vector(context: Any, builder: ir.IRBuilder, value: ir.Value, given: types.Type, vector: Vector) -> ir.Value:
    if isinstance(given, Vector):
        return value
    nothing, index = ir.Constant(context.get_value_type(vector), None), ir.IntType(32)
    first = builder.insert_element(nothing, context.cast(builder, value, given, vector.element), index(0))
    return builder.shuffle_vector(first, nothing, ir.Constant(ir.VectorType(index, vector.length), None))


def _on_vectors(operation: Callable[..., ir.Value], vector: Vector | None = None) -> _Generate:
    """Return the code generator that calls `operation(builder, is_float, *operands)` with all operands as vectors."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        kind = vector or signature.return_type
        operands = [_as_vector(context, builder, value, given, kind) for value, given in zip(args, signature.args)]
        return operation(builder, kind.is_float, *operands)

    return generate


def _define_operator(python: Callable[..., object], for_floats: str, for_integers: str) -> None:
    def operation(builder: ir.IRBuilder, is_float: bool, a: ir.Value, b: ir.Value) -> ir.Value:
        # "contract" lets a product and a sum become one instruction.
        return (
            getattr(builder, for_floats)(a, b, flags=["contract"]) if is_float else getattr(builder, for_integers)(a, b)
        )

    type_callable(python)(lambda context: lambda a, b: _vector_among(a, b))
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(python, *operands)(_on_vectors(operation))


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "sdiv")
_define_operator(operator.lshift, "", "shl")
_define_operator(operator.rshift, "", "ashr")


def _is_less(builder: ir.IRBuilder, is_float: bool, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fcmp_ordered("<", a, b) if is_float else builder.icmp_signed("<", a, b)


@intrinsic
def greater(typing: object, a: types.Type, b: types.Type) -> _Typed:
    """In a kernel: the greater of `a` and `b` in each lane."""
    return a(a, b), _on_vectors(lambda builder, is_float, a, b: builder.select(_is_less(builder, is_float, b, a), a, b))


@intrinsic
def lesser(typing: object, a: types.Type, b: types.Type) -> _Typed:
    """In a kernel: the lesser of `a` and `b` in each lane, and `b` where `a` is NaN."""
    return a(a, b), _on_vectors(lambda builder, is_float, a, b: builder.select(_is_less(builder, is_float, a, b), a, b))


@intrinsic
def where_above(typing: object, a: Vector, limit: types.Type, then: Vector, otherwise: types.Type) -> _Typed:
    """In a kernel: `then` in the lanes in which `a` is above the limit, and `otherwise` in the others."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        above = _is_less(builder, a.is_float, _as_vector(context, builder, args[1], limit, a), args[0])
        return builder.select(above, args[2], _as_vector(context, builder, args[3], otherwise, then))

    return then(a, limit, then, otherwise), generate


@intrinsic
def copies(typing: object, number: types.Number) -> _Typed:
    """In a kernel: a vector with the same number in each lane."""
    return Vector(number)(number), _on_vectors(lambda builder, is_float, value: value)


@intrinsic
def same_bits(typing: object, vector: Vector) -> _Typed:
    """In a kernel: the bits of floats as integers, or those of integers as floats."""
    return vector.twin(vector), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(vector.twin)
    )


@intrinsic
def same_values(typing: object, vector: Vector) -> _Typed:
    """In a kernel: integers as floats, or floats as integers, rounded towards zero."""

    def generate(context: Any, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        return (builder.fptosi if vector.is_float else builder.sitofp)(args[0], context.get_value_type(vector.twin))

    return vector.twin(vector), generate


@intrinsic
def address(typing: object, array: types.Array, index: types.BaseTuple) -> _Typed:
    """In a kernel: where the part of an array with these first indices starts."""

    def generate(context: Any, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        fields = context.make_array(array)(context, builder, args[0])
        found = builder.ptrtoint(fields.data, ir.IntType(64))
        for step, place in zip(cgutils.unpack_tuple(builder, fields.strides), cgutils.unpack_tuple(builder, args[1])):
            found = builder.add(found, builder.mul(step, place))
        return found

    return types.int64(array, index), generate


def _at(builder: ir.IRBuilder, place: ir.Value, kind: ir.Type) -> ir.Value:
    return builder.inttoptr(place, kind.as_pointer())


@intrinsic
def read(typing: object, place: types.Integer, like: types.Number) -> _Typed:
    """In a kernel: the vector at an address, with elements of the same type as `like`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        return builder.load(_at(builder, args[0], context.get_value_type(signature.return_type)), align=1)

    return Vector(like)(types.int64, like), generate


@intrinsic
def write(typing: object, place: types.Integer, vector: Vector) -> _Typed:
    """In a kernel: put a vector at an address."""

    def generate(context: Any, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        builder.store(args[1], _at(builder, args[0], args[1].type), align=1)
        return context.get_dummy_value()

    return types.none(types.int64, vector), generate


@intrinsic
def transposed(typing: object, rows: types.Array, offset: types.Integer, like: types.Number) -> _Typed:
    """In a kernel: the columns of the square whose rows are the vectors at `offset` bytes past each of some
    addresses."""
    vector = Vector(like)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
        data, kind, half = (
            context.make_array(rows)(context, builder, args[0]).data,
            context.get_value_type(vector),
            vector.length // 2,
        )
        places = [builder.add(builder.load(cgutils.gep(builder, data, n)), args[1]) for n in range(vector.length)]
        square = [builder.load(_at(builder, place, kind), align=1) for place in places]
        halves = [[start + n // 2 + n % 2 * vector.length for n in range(vector.length)] for start in (0, half)]
        masks = [ir.Constant(ir.VectorType(ir.IntType(32), vector.length), order) for order in halves]
        for _ in range(half.bit_length()):  # so many perfect shuffles of the two halves make a transposition
            square = [
                builder.shuffle_vector(a, b, mask) for a, b in zip(square[:half], square[half:]) for mask in masks
            ]
        return context.make_tuple(builder, signature.return_type, square)

    return types.UniTuple(vector, vector.length)(rows, types.int64, like), generate
