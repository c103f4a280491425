"""The functions of Python, `math`, `operator` and NumPy that a kernel may call, all on single numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from semiparse.deduction.compiler.faults import Fault
from semiparse.deduction.compiler.translation.builder import DOUBLE, INT32, WORD, Builder
from semiparse.deduction.compiler.translation.operators import binary, compare, fold_constants, unary
from semiparse.deduction.compiler.translation.values import (
    Primitive,
    Value,
    as_float,
    as_integer,
    as_number,
    by_cases,
    constant_as,
    convert,
    emit_select,
    items_of,
    known,
    scalar,
    stored_as,
    truth,
)
from semiparse.deduction.compiler.types import (
    BOOL,
    EITHER,
    FLOAT,
    INT,
    UINT,
    Array,
    Known,
    NeedsPython,
    OutsideSubset,
    Range,
    Scalar,
    Tuple,
    common,
    number_in,
)


def _for_either(write: Callable[[Builder, Value], Value]) -> Callable[[Builder, Value], Value]:
    """Let a function that treats integers and floats differently take a value that may be either."""
    return lambda builder, value: by_cases(builder, partial(write, builder), value)


def _length(builder: Builder, sequence: Value) -> Value:
    if isinstance(sequence.type, Array):
        return scalar(INT, sequence.parts[1])
    return known(len(items_of(sequence)))


@Primitive
def scalar_range(builder: Builder, start: Value, stop: Value) -> Value:
    """In a kernel: `range(start, stop)`, with the hint that vectors would slow its loop."""
    plain = _range(builder, start, stop)
    assert isinstance(plain.type, Range)
    return Value(Range(plain.type.counter, is_scalar=True), plain.parts)


def _range(builder: Builder, first: Value, second: Value | None = None, step: Value | None = None) -> Value:
    start = first if second else known(0)
    stop = second or first
    step = step or known(1)
    if number_in(step.type) == 0:
        raise OutsideSubset("the step of a range must not be 0")
    counter = common(common(start.type, stop.type), common(step.type, INT))
    if not isinstance(counter, Scalar) or counter == EITHER:
        raise OutsideSubset("a range takes integers")
    return Value(Range(counter), tuple(convert(builder, limit, counter).only for limit in (start, stop, step)))


def _extreme(symbol: str, builder: Builder, first: Value, *others: Value) -> Value:
    """Return the least or the greatest. As in Python, a later value wins only if it is strictly better."""
    candidates = [first, *others] if others else items_of(first)
    if not candidates:
        raise OutsideSubset("an empty tuple has no least or greatest item")
    best = candidates[0]
    for candidate in candidates[1:]:
        best = emit_select(builder, compare(builder, symbol, candidate, best), candidate, best)
    return best


def _extreme_by_numpy(symbol: str, builder: Builder, first: Value, second: Value) -> Value:
    """Return `np.minimum` or `np.maximum`. NaN wins, and an integer beside a float becomes a float."""
    if EITHER in (first.type, second.type):
        return by_cases(builder, partial(_extreme_by_numpy, symbol, builder), first, second)
    type_ = common(first.type, second.type)
    if not isinstance(type_, Scalar):
        raise OutsideSubset(f"expected a number, and not {first.type}")
    if type_ == EITHER:
        first = scalar(FLOAT, as_float(builder, first))
        second = scalar(FLOAT, as_float(builder, second))
    first_wins = builder.or_(compare(builder, symbol, first, second), compare(builder, "!=", first, first))
    return emit_select(builder, first_wins, first, second)


def _absolute(builder: Builder, value: Value) -> Value:
    number = as_number(builder, value)
    if number.type == FLOAT:
        return _instruction("fabs", builder, number)
    if number.type == UINT:
        return number
    return emit_select(builder, compare(builder, "<", number, known(0)), unary(builder, "-", number), number)


def _bool(builder: Builder, value: Value) -> Value:
    return scalar(BOOL, truth(builder, value))


def _float(builder: Builder, value: Value) -> Value:
    if isinstance(value.type, Known):  # this includes float("inf")
        return fold_constants(float, value.type.value)
    return scalar(FLOAT, as_float(builder, value))


def _int(builder: Builder, value: Value) -> Value:
    """Return `int(value)`, which is signed, and must fit. A float is rounded towards zero."""
    number = as_number(builder, value)
    if number.type == FLOAT:
        return _truncate(builder, number, INT)
    if number.type == UINT and builder.checks_integers:
        builder.fault_if(compare(builder, ">=", number, known(2**63)), Fault.OVERFLOW)
    return scalar(INT, number.only)


def _truncate(builder: Builder, number: Value, type_: Scalar) -> Value:
    if builder.checks_integers:
        least = known(0.0 if type_ == UINT else -(2.0**63))
        beyond = known(2.0**64 if type_ == UINT else 2.0**63)
        fits = builder.and_(compare(builder, ">=", number, least), compare(builder, "<", number, beyond))
        builder.fault_if(builder.not_(fits), Fault.NOT_AN_INTEGER)
    instruction = builder.fptoui if type_ == UINT else builder.fptosi
    return scalar(type_, instruction(number.only, WORD))


def _cast(dtype: np.dtype, builder: Builder, value: Value) -> Value:
    """Return `np.int32(value)` or the like: the low bits of an integer, extended again by the sign of the dtype."""
    if builder.checks_integers and dtype.itemsize < 8:
        raise NeedsPython(f"Python would go on to compute in {dtype}, and a kernel computes in 64 bits")
    type_ = UINT if dtype == np.uint64 else INT
    constant = number_in(value.type)
    if isinstance(constant, int) and 2**63 <= constant < 2**64:  # it has bits only as an unsigned integer
        value = constant_as(UINT, constant)
    number = as_number(builder, value)
    if number.type == FLOAT:
        number = _truncate(builder, number, type_)
    low_bits = builder.trunc(number.only, stored_as(dtype))
    extend = builder.sext if dtype.kind == "i" else builder.zext
    return scalar(type_, extend(low_bits, WORD))


def _from_c(name: str, builder: Builder, value: Value) -> Value:
    return scalar(FLOAT, builder.mathematics(name, as_float(builder, value)))


def _from_c_with_two(name: str, builder: Builder, first: Value, second: Value) -> Value:
    return scalar(FLOAT, builder.mathematics(name, as_float(builder, first), as_float(builder, second)))


def _instruction(name: str, builder: Builder, value: Value) -> Value:
    return scalar(FLOAT, builder.intrinsic(f"{name}.f64", DOUBLE, [as_float(builder, value)]))


def _round(name: str, builder: Builder, value: Value) -> Value:
    """Return `math.floor(value)` or `math.ceil(value)`, which are integers."""
    number = as_number(builder, value)
    return _int(builder, _instruction(name, builder, number) if number.type == FLOAT else number)


def _copysign(builder: Builder, size: Value, sign: Value) -> Value:
    return scalar(FLOAT, builder.intrinsic("copysign.f64", DOUBLE, [as_float(builder, size), as_float(builder, sign)]))


def _ldexp(builder: Builder, value: Value, exponent: Value) -> Value:
    # C takes an exponent of 32 bits, and any that is past these limits gives the same result.
    limited = _extreme("<", builder, as_integer(builder, exponent), known(2**20))
    limited = _extreme(">", builder, scalar(INT, limited.only), known(-(2**20)))
    return scalar(FLOAT, builder.mathematics("ldexp", as_float(builder, value), builder.trunc(limited.only, INT32)))


def _sum(builder: Builder, values: Value) -> Value:
    if not isinstance(values.type, Tuple):
        raise OutsideSubset("only a tuple can be summed")
    return reduce(partial(binary, builder, "+"), items_of(values), known(0))


# The rest can be said in the subset itself.


def _is_nan(x: float) -> bool:
    return float(x) != float(x)


def _is_infinite(x: float) -> bool:
    return abs(x) == math.inf


def _is_finite(x: float) -> bool:
    return abs(x) < math.inf


def _log_add_exp(a: float, b: float) -> float:
    if a == b:  # which includes two infinities, whose difference is NaN
        return a + 0.6931471805599453
    return np.maximum(a, b) + math.log1p(math.exp(-abs(a - b)))


_WRITERS: dict[object, Callable[..., Value]] = {
    len: _length,
    range: _range,
    min: partial(_extreme, "<"),
    max: partial(_extreme, ">"),
    abs: _for_either(_absolute),
    sum: _sum,
    bool: _bool,
    int: _for_either(_int),
    float: _float,
    operator.add: lambda builder, left, right: binary(builder, "+", left, right),
    operator.mul: lambda builder, left, right: binary(builder, "*", left, right),
    math.fabs: partial(_instruction, "fabs"),
    math.sqrt: partial(_instruction, "sqrt"),
    math.floor: _for_either(partial(_round, "floor")),
    math.ceil: _for_either(partial(_round, "ceil")),
    math.copysign: _copysign,
    math.ldexp: _ldexp,
    math.pow: partial(_from_c_with_two, "pow"),
    math.hypot: partial(_from_c_with_two, "hypot"),
    np.abs: _for_either(_absolute),
    np.minimum: partial(_extreme_by_numpy, "<"),
    np.maximum: partial(_extreme_by_numpy, ">"),
    np.sqrt: partial(_instruction, "sqrt"),
    np.hypot: partial(_from_c_with_two, "hypot"),
    np.float64: _float,
}
for _name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tanh"):
    _WRITERS[getattr(math, _name)] = _WRITERS[getattr(np, _name)] = partial(_from_c, _name)
for _dtype in (np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32, np.uint64):
    _WRITERS[_dtype] = _for_either(partial(_cast, np.dtype(_dtype)))

LIBRARY: dict[object, Primitive | Callable[..., object]] = {
    **{function: Primitive(write) for function, write in _WRITERS.items()},
    math.isnan: _is_nan,
    math.isinf: _is_infinite,
    math.isfinite: _is_finite,
    np.isnan: _is_nan,
    np.isinf: _is_infinite,
    np.isfinite: _is_finite,
    np.logaddexp: _log_add_exp,
}
"""What stands in for each function: a primitive, or a function in the subset."""
