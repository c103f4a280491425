"""Teach Numba to read a `Bundle`, and memory at an address. Imported only when a kernel is about to run."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from semiparse.deduction.compiler.bundle import Bundle

_WORD = ir.IntType(64)
_Template: Any = AttributeTemplate


class BundleType(types.Type):
    """The Numba type of a `Bundle`, which knows the name and type of each field."""

    def __init__(self, members: tuple[tuple[str, types.Type], ...]):
        self.members = members
        super().__init__(f"Bundle{members}")

    @property
    def mangling_args(self) -> tuple[str, tuple[object, ...]]:
        """A short name for symbols in machine code."""
        return f"Bundle{len(self.members)}", ()


@typeof_impl.register(Bundle)
def _typeof(bundle: Bundle, context: object) -> BundleType:
    return BundleType(tuple((name, numba.typeof(field)) for name, field in bundle.fields._asdict().items()))


@register_model(BundleType)
class _Model(models.PrimitiveModel):
    """A bundle is held as one pointer."""

    def __init__(self, manager: object, bundle: BundleType):
        super().__init__(manager, bundle, _WORD.as_pointer())


@unbox(BundleType)
def _unbox(bundle: BundleType, value: ir.Value, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(value, "address")
    pointer = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(_Template):
    """Types an attribute of a bundle."""

    key = BundleType

    def generic_resolve(self, bundle: BundleType, name: str) -> types.Type | None:
        return dict(bundle.members).get(name)


@lower_getattr_generic(BundleType)
def _member(context: Any, builder: ir.IRBuilder, bundle: BundleType, pointer: ir.Value, name: str) -> ir.Value:
    index = [member for member, _ in bundle.members].index(name)
    first, kind = sum(1 + getattr(k, "ndim", 0) for _, k in bundle.members[:index]), bundle.members[index][1]

    def word(offset: int, as_type: ir.Type = _WORD) -> ir.Value:
        loaded = builder.load(builder.bitcast(builder.gep(pointer, [_WORD(first + offset)]), as_type.as_pointer()))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it moves out of loops
        return loaded

    if not isinstance(kind, types.Array):
        return word(0)
    model = context.data_model_manager[kind]
    array = ir.Constant(model.get_value_type(), None)
    array = model.set(builder, array, word(0, context.get_data_type(kind.dtype).as_pointer()), "data")
    step = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    for axis in reversed(range(kind.ndim)):
        array = builder.insert_value(array, size := word(1 + axis), [model.get_field_position("shape"), axis])
        array = builder.insert_value(array, step, [model.get_field_position("strides"), axis])
        step = builder.mul(step, size)
    return array


@intrinsic
def view(typing: object, address: types.Type, like: types.Array) -> tuple[object, object]:
    """In a kernel: the memory at `address`, as an array of the same type as `like`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: object, args: list[ir.Value]) -> ir.Value:
        data = builder.inttoptr(args[0], context.get_data_type(like.dtype).as_pointer())
        return context.data_model_manager[like].set(builder, args[1], data, "data")

    return like(types.int64, like), generate
