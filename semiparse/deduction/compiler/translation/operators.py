"""Python's operators on numbers, tuples and vectors. Each is named by its symbol, as in "+" or "<="."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir

from semiparse.deduction.compiler.faults import Fault
from semiparse.deduction.compiler.translation import vectors
from semiparse.deduction.compiler.translation.builder import BIT, DOUBLE, WORD, Builder
from semiparse.deduction.compiler.translation.values import (
    Value,
    as_float,
    as_integer,
    as_number,
    by_cases,
    constant_as,
    convert,
    emit_if_else,
    items_of,
    known,
    scalar,
    truth,
)
from semiparse.deduction.compiler.types import (
    BOOL,
    EITHER,
    FLOAT,
    INT,
    UINT,
    Known,
    NeedsPython,
    OutsideSubset,
    Tuple,
    Vector,
    at_run_time,
    common,
    number_in,
)

_IN_PYTHON: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
}
_UNARY_IN_PYTHON: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "+": operator.pos, "~": operator.invert}
_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_BITS = {"&": "and_", "|": "or_", "^": "xor"}
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", **_ON_BITS}
_INT128 = ir.IntType(128)
_MOST_FACTORS = 4


def binary(builder: Builder, symbol: str, left: Value, right: Value) -> Value:
    """Return `left symbol right`."""
    if isinstance(left.type, Vector) or isinstance(right.type, Vector):
        return vectors.binary(builder, symbol, left, right)
    if EITHER in (left.type, right.type):
        return by_cases(builder, partial(binary, builder, symbol), left, right)
    if _is_literal(builder, left) and _is_literal(builder, right):
        return fold_constants(_IN_PYTHON[symbol], number_in(left.type), number_in(right.type))
    if symbol == "**":
        return power(builder, left, right)
    types = {at_run_time(left.type), at_run_time(right.type)}
    if FLOAT in types or symbol == "/":
        return scalar(FLOAT, _on_floats(builder, symbol, as_float(builder, left), as_float(builder, right)))
    if symbol in _ON_BITS and types == {BOOL}:
        return scalar(BOOL, getattr(builder, _ON_BITS[symbol])(truth(builder, left), truth(builder, right)))
    if symbol == "+" and types == {BOOL} and builder.uses_numpy:
        raise NeedsPython("True + True is 2 in Python and True in NumPy; convert one of them with int()")
    if symbol in ("//", "%"):
        return _divide(builder, symbol, left, right)
    if symbol in ("<<", ">>"):
        return _shift(builder, symbol, as_integer(builder, left), as_integer(builder, right))
    return _on_integers(builder, symbol, left, right)


def _is_literal(builder: Builder, value: Value) -> bool:
    """Return whether a value is a constant for which Python's own arithmetic holds. One of NumPy's might wrap."""
    constant = value.type.value if isinstance(value.type, Known) else None
    if builder.checks_integers and isinstance(constant, np.integer | np.bool_):
        return False
    return number_in(value.type) is not None and at_run_time(value.type) != UINT


def fold_constants(function: Callable[..., object], *constants: object) -> Value:
    """Return what Python itself computes from some constants."""
    try:
        return known(function(*constants))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise OutsideSubset(f"a constant cannot be computed: {error}") from None


def _on_floats(builder: Builder, symbol: str, left: ir.Value, right: ir.Value) -> ir.Value:
    if symbol in _ON_FLOATS:
        return getattr(builder, _ON_FLOATS[symbol])(left, right, flags=builder.float_flags)
    if symbol != "%":
        raise OutsideSubset(f"{symbol} is not defined on floats")
    # C's remainder has the sign of the dividend, and Python's that of the divisor.
    remainder = builder.mathematics("fmod", left, right)
    signs = [builder.fcmp_ordered("<", number, DOUBLE(0.0)) for number in (remainder, right)]
    is_off = builder.and_(builder.fcmp_ordered("!=", remainder, DOUBLE(0.0)), builder.xor(*signs))
    remainder = builder.select(is_off, builder.fadd(remainder, right), remainder)
    return builder.intrinsic("copysign.f64", DOUBLE, [remainder, right])


def _on_integers(builder: Builder, symbol: str, left: Value, right: Value) -> Value:
    """Two unsigned operands give an unsigned result, which wraps. Any other result is signed, and must fit."""
    instruction = getattr(builder, _ON_INTEGERS[symbol])
    if builder.checks_integers:
        if UINT in (at_run_time(left.type), at_run_time(right.type)):
            return scalar(UINT, instruction(_beside_unsigned(builder, left), _beside_unsigned(builder, right)))
        return _in_64_bits(builder, instruction(_in_128_bits(builder, left), _in_128_bits(builder, right)))
    left = as_integer(builder, left)
    right = as_integer(builder, right)
    result = UINT if left.type == right.type == UINT else INT
    # "No signed wrap" lets LLVM count the turns of a loop, and see that an index is not negative.
    flags = ["nsw"] if left.type == right.type == INT and symbol not in _ON_BITS else []
    return scalar(result, instruction(left.only, right.only, flags=flags))


def _beside_unsigned(builder: Builder, operand: Value) -> ir.Value:
    """Return an operand of a user's unsigned arithmetic. A constant that fits becomes unsigned, as in NumPy 2."""
    if isinstance(operand.type, Known) and type(operand.type.value) is int and 0 <= operand.type.value < 2**64:
        return constant_as(UINT, operand.type.value).only
    if at_run_time(operand.type) != UINT:  # NumPy then wraps, raises or gives a float, by its version
        raise NeedsPython(f"{operand.type} is combined with a uint64; convert one of them explicitly")
    return as_integer(builder, operand).only


def _is_long(value: Value) -> bool:
    """Return whether a value is a Python constant that needs 64 bits and a sign, such as the mask 2**64 - 1."""
    constant = number_in(value.type)
    if constant is None or at_run_time(value.type) != INT:
        return False
    return 2**63 <= constant < 2**64 or -(2**64) < constant < -(2**63)


def _in_128_bits(builder: Builder, value: Value) -> ir.Value:
    """Return an integer in 128 bits, in which signed and unsigned ones both fit."""
    if _is_long(value):
        return _INT128(number_in(value.type))
    integer = as_integer(builder, value)
    extend = builder.zext if integer.type == UINT else builder.sext
    return extend(integer.only, _INT128)


def _in_64_bits(builder: Builder, wide: ir.Value) -> Value:
    """Return an integer of 128 bits as an `INT`, with a fault if it does not fit."""
    narrow = builder.trunc(wide, WORD)
    builder.fault_if(builder.icmp_signed("!=", builder.sext(narrow, _INT128), wide), Fault.OVERFLOW)
    return scalar(INT, narrow)


def _divide(builder: Builder, symbol: str, left: Value, right: Value) -> Value:
    """Return a quotient that is rounded down, or its remainder. With a divisor of 0 both are 0, as in NumPy."""
    type_ = common(common(left.type, right.type), INT)  # at least int64, so that bools become integers
    if builder.checks_integers and type_ == UINT:
        left = scalar(UINT, _beside_unsigned(builder, left))
        right = scalar(UINT, _beside_unsigned(builder, right))
    dividend = convert(builder, left, type_).only
    divisor = convert(builder, right, type_).only
    is_defined = builder.icmp_signed("!=", divisor, WORD(0))
    if builder.checks_integers:
        builder.fault_if(builder.not_(is_defined), Fault.DIVISION)

    def zero() -> Value:
        return known(0)

    def unsigned() -> Value:
        return scalar(type_, builder.udiv(dividend, divisor) if symbol == "//" else builder.urem(dividend, divisor))

    def signed_or_zero() -> Value:
        return emit_if_else(builder, is_defined, lambda: _divide_signed(builder, symbol, dividend, divisor), zero)

    if type_ == UINT:
        return emit_if_else(builder, is_defined, unsigned, zero)
    # Usually neither operand is negative, and then the processor's unsigned division is right, and is quicker.
    neither_is_negative = builder.icmp_signed(">=", builder.or_(dividend, divisor), WORD(0))  # no sign bit is set
    return emit_if_else(builder, builder.and_(is_defined, neither_is_negative), unsigned, signed_or_zero)


def _divide_signed(builder: Builder, symbol: str, dividend: ir.Value, divisor: ir.Value) -> Value:
    """Return `dividend // divisor` or `dividend % divisor`, for signed integers and a divisor that is not 0."""
    # The processor would stop the process at -2^63 / -1, whose quotient does not fit.
    is_least = builder.icmp_signed("==", dividend, WORD(-(2**63)))
    overflows = builder.and_(is_least, builder.icmp_signed("==", divisor, WORD(-1)))
    if builder.checks_integers and symbol == "//":
        builder.fault_if(overflows, Fault.OVERFLOW)
    divisor = builder.select(overflows, WORD(1), divisor)

    # LLVM's `sdiv` rounds towards zero, and Python rounds down. So subtract 1 from the quotient, and add the divisor to
    # the remainder, if there is a remainder and its sign is not the divisor's.
    remainder = builder.srem(dividend, divisor)
    signs_differ = builder.icmp_signed("<", builder.xor(remainder, divisor), WORD(0))
    is_off = builder.and_(builder.icmp_signed("!=", remainder, WORD(0)), signs_differ)
    if symbol == "//":
        return scalar(INT, builder.sub(builder.sdiv(dividend, divisor), builder.zext(is_off, WORD)))
    return scalar(INT, builder.add(remainder, builder.select(is_off, divisor, WORD(0))))


def _shift(builder: Builder, symbol: str, integer: Value, count: Value) -> Value:
    """Return a shifted integer of the same type. Bits that leave the 64 are lost."""
    # LLVM leaves a shift by 64 or more undefined.
    is_short = builder.icmp_unsigned("<", count.only, WORD(64))
    places = builder.select(is_short, count.only, WORD(63))
    if builder.checks_integers and count.type == INT:
        builder.fault_if(builder.icmp_signed("<", count.only, WORD(0)), Fault.SHIFT)
    if symbol == ">>" and integer.type == INT:
        return scalar(INT, builder.ashr(integer.only, places))
    if builder.checks_integers and integer.type == INT:
        wide_places = builder.zext(builder.select(is_short, count.only, WORD(64)), _INT128)
        return _in_64_bits(builder, builder.shl(_in_128_bits(builder, integer), wide_places))
    moved = builder.shl(integer.only, places) if symbol == "<<" else builder.lshr(integer.only, places)
    return scalar(integer.type, builder.select(is_short, moved, WORD(0)))


def power(builder: Builder, base: Value, exponent: Value) -> Value:
    """Return `base ** exponent`. A small constant power of an integer is a product, and so is the square of a float."""
    factors = number_in(exponent.type)
    # A longer product of floats would round more than once, and `pow` does not.
    most_factors = 2 if at_run_time(base.type) == FLOAT else _MOST_FACTORS
    if type(factors) is int and 1 <= factors <= most_factors:
        product = as_number(builder, base)
        for _ in range(factors - 1):
            product = binary(builder, "*", product, base)
        return product
    if FLOAT not in (at_run_time(base.type), at_run_time(exponent.type)):
        raise OutsideSubset(f"the exponent of an integer must be a constant from 1 to {_MOST_FACTORS}")
    return scalar(FLOAT, builder.mathematics("pow", as_float(builder, base), as_float(builder, exponent)))


def unary(builder: Builder, symbol: str, operand: Value) -> Value:
    """Return `-operand`, `+operand` or `~operand`."""
    if symbol == "~" and at_run_time(operand.type) == BOOL:
        raise OutsideSubset("~ on a bool means one thing in Python and another in NumPy; use `not`")
    if operand.type == EITHER:
        return by_cases(builder, partial(unary, builder, symbol), operand)
    if _is_literal(builder, operand):
        return fold_constants(_UNARY_IN_PYTHON[symbol], number_in(operand.type))
    number = as_integer(builder, operand) if symbol == "~" else as_number(builder, operand)
    if symbol == "+":
        return number
    if symbol == "~":
        return scalar(number.type, builder.not_(number.only))
    if number.type == FLOAT:
        return scalar(FLOAT, builder.fneg(number.only, flags=builder.float_flags))
    return binary(builder, "-", known(0), number)


def compare(builder: Builder, symbol: str, left: Value, right: Value) -> ir.Value:
    """Return the bit that says whether `left symbol right` holds."""
    if symbol in ("in", "not in"):
        found = BIT(0)
        for item in items_of(right):
            found = builder.or_(found, compare(builder, "==", left, item))
        return found if symbol == "in" else builder.not_(found)
    if isinstance(left.type, Tuple) and isinstance(right.type, Tuple):
        return _compare_tuples(builder, symbol, items_of(left), items_of(right))
    if EITHER in (left.type, right.type):
        return by_cases(builder, lambda a, b: scalar(BOOL, compare(builder, symbol, a, b)), left, right).only
    if FLOAT in (at_run_time(left.type), at_run_time(right.type)):
        # Only != holds of NaN.
        instruction = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return instruction(symbol, as_float(builder, left), as_float(builder, right), flags=builder.float_flags)
    differ_in_sign = (at_run_time(left.type) == UINT) != (at_run_time(right.type) == UINT)
    if differ_in_sign or _is_long(left) or _is_long(right):
        return builder.icmp_signed(symbol, _in_128_bits(builder, left), _in_128_bits(builder, right))
    left = as_integer(builder, left)
    right = as_integer(builder, right)
    instruction = builder.icmp_unsigned if left.type == UINT else builder.icmp_signed
    return instruction(symbol, left.only, right.only)


def _compare_tuples(builder: Builder, symbol: str, left: list[Value], right: list[Value]) -> ir.Value:
    """The first items that differ decide. If there are none, the lengths do."""
    result = builder.icmp_signed(symbol, WORD(len(left)), WORD(len(right)))
    for a, b in reversed(list(zip(left, right))):
        decided = BIT(int(symbol == "!=")) if symbol in ("==", "!=") else compare(builder, symbol, a, b)
        result = builder.select(compare(builder, "==", a, b), result, decided)
    return result
