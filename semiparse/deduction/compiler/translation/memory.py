"""Subscripts and attributes: reading and writing arrays, records, bundles and tuples.

No index into an array is checked against its length.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from llvmlite import ir

from semiparse.deduction.compiler.faults import Fault
from semiparse.deduction.compiler.translation.builder import BYTE, DOUBLE, INT32, POINTER, WORD, Builder
from semiparse.deduction.compiler.translation.values import (
    Primitive,
    Value,
    as_float,
    as_integer,
    convert,
    items_of,
    layout,
    scalar,
    stored_as,
    truth,
    tuple_of,
)
from semiparse.deduction.compiler.types import (
    BOOL,
    FLOAT,
    INT,
    UINT,
    Array,
    BundleType,
    OutsideSubset,
    Record,
    Tuple,
    common,
    number_in,
)


@dataclass(frozen=True)
class Place:
    """Where an element of an array lies in memory, or a part of the array that has some axes left."""

    pointer: ir.Value
    dtype: np.dtype
    shape: tuple[ir.Value, ...] = ()

    def read(self, builder: Builder) -> Value:
        """Return what is here. A number is extended to 64 bits by its own sign, as by `ndarray.item`."""
        if self.shape:
            return Value(Array(self.dtype, len(self.shape)), (self.pointer, *self.shape))
        if self.dtype.names:
            return scalar(Record(self.dtype), self.pointer)
        stored = builder.load(self.pointer, typ=stored_as(self.dtype), align=1)
        if self.dtype.kind == "b":
            return scalar(BOOL, builder.icmp_unsigned("!=", stored, BYTE(0)))
        if self.dtype.kind == "f":
            return scalar(FLOAT, builder.fpext(stored, DOUBLE))
        if self.dtype.kind == "i":
            return scalar(INT, builder.sext(stored, WORD))
        return scalar(UINT if self.dtype.itemsize == 8 else INT, builder.zext(stored, WORD))

    def write(self, builder: Builder, value: Value) -> None:
        """Store a number here. An integer keeps as many of its low bits as there is room for."""
        if self.shape or self.dtype.names:
            raise OutsideSubset("only one number can be stored at a time")
        ir_type = stored_as(self.dtype)
        if self.dtype.kind == "b":
            stored = builder.zext(truth(builder, value), ir_type)
        elif self.dtype.kind == "f":
            stored = builder.fptrunc(as_float(builder, value), ir_type)
        else:
            stored = builder.trunc(as_integer(builder, value).only, ir_type)
        builder.store(stored, self.pointer, align=1)


def element(builder: Builder, array: Value, index: Value) -> Place:
    """Return the place of `array[index]`, where the index is an integer or a tuple of them."""
    if not isinstance(array.type, Array):
        raise OutsideSubset(f"expected an array, and not {array.type}")
    data, *shape = array.parts
    indices = items_of(index) if isinstance(index.type, Tuple) else [index]
    if len(indices) > len(shape):
        raise OutsideSubset(f"a {array.type} cannot take {len(indices)} indices")

    # Horner's rule: array[i, j, k] lies (i * shape[1] + j) * shape[2] + k elements in.
    offset = _position(builder, indices[0], shape[0]) if indices else WORD(0)
    for axis in range(1, len(shape)):
        offset = builder.mul(offset, shape[axis], flags=["nsw"])
        if axis < len(indices):
            offset = builder.add(offset, _position(builder, indices[axis], shape[axis]), flags=["nsw"])
    dtype = array.type.dtype
    pointer = builder.gep(data, [offset], inbounds=True, source_etype=ir.ArrayType(BYTE, dtype.itemsize))
    return Place(pointer, dtype, tuple(shape[len(indices) :]))


def _position(builder: Builder, index: Value, length: ir.Value) -> ir.Value:
    """Return an index as counted from the start. A negative one counts from the end."""
    if index.type == BOOL or isinstance(number_in(index.type), bool):
        raise OutsideSubset("a bool is no index")
    integer = as_integer(builder, index)
    constant = number_in(index.type)
    if integer.type == UINT or (constant is not None and constant >= 0):
        return integer.only
    is_negative = builder.icmp_signed("<", integer.only, WORD(0))
    return builder.add(integer.only, builder.select(is_negative, length, WORD(0)), flags=["nsw"])


def field(builder: Builder, record: Value, name: str) -> Place:
    """Return the place of a record's field."""
    fields = record.type.dtype.fields if isinstance(record.type, Record) else None
    if not fields or name not in fields:
        raise OutsideSubset(f"{record.type} has no field {name}")
    dtype, offset, *_ = fields[name]
    return Place(builder.gep(record.only, [WORD(offset)], inbounds=True, source_etype=BYTE), dtype)


def attribute(builder: Builder, owner: Value, name: str) -> Value:
    """Return `owner.name`, for a bundle, an array or a record."""
    if isinstance(owner.type, BundleType) and name in owner.type.names:
        return _from_bundle(builder, owner.only, owner.type, name)
    if isinstance(owner.type, Array) and name == "shape":
        return tuple_of(scalar(INT, length) for length in owner.parts[1:])
    if isinstance(owner.type, Array) and name == "strides":
        strides = [WORD(owner.type.dtype.itemsize)]
        for length in reversed(owner.parts[2:]):
            strides.insert(0, builder.mul(strides[0], length, flags=["nsw"]))
        return tuple_of(scalar(INT, stride) for stride in strides)
    return field(builder, owner, name).read(builder)


def _from_bundle(builder: Builder, table: ir.Value, bundle: BundleType, name: str) -> Value:
    """A bundle's table has one word for each part of each field."""
    number = bundle.names.index(name)
    first = sum(len(layout(earlier)) for earlier in bundle.field_types[:number])
    ir_types = layout(bundle.field_types[number])
    parts = [builder.constant_word(table, index, ir_type) for index, ir_type in enumerate(ir_types, first)]
    return Value(bundle.field_types[number], tuple(parts))


def tuple_item(builder: Builder, values: Value, index: Value) -> Value:
    """Return an item of a tuple. Unless the index is constant, the items must have a type in common."""
    items = items_of(values)
    constant = number_in(index.type)
    if not items or (constant is not None and not -len(items) <= constant < len(items)):
        raise OutsideSubset(f"the index is outside a tuple of {len(items)}")
    if type(constant) is int:
        return items[constant]
    position = _position(builder, index, WORD(len(items)))
    if builder.checks_integers:
        builder.fault_if(builder.icmp_unsigned(">=", position, WORD(len(items))), Fault.INDEX)

    # Registers cannot be indexed, so each part is laid out as an array on the stack.
    type_ = reduce(common, [item.type for item in items], items[0].type)
    rows = [convert(builder, item, type_).parts for item in items]
    parts = []
    for ir_type, column in zip(layout(type_), zip(*rows)):
        room = builder.local_array(column)
        parts.append(builder.load(builder.gep(room, [INT32(0), position], inbounds=True), typ=ir_type))
    return Value(type_, tuple(parts))


@Primitive
def view(builder: Builder, address: Value, like: Value) -> Value:
    """In a kernel: the memory at an address, as an array of the same type as `like`."""
    if not isinstance(like.type, Array):
        raise OutsideSubset(f"expected an array, and not {like.type}")
    data = builder.inttoptr(as_integer(builder, address).only, POINTER)
    return Value(like.type, (data, *like.parts[1:]))
