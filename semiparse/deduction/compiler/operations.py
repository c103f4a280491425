"""How a semiring's `plus` and `times` get into a kernel.

They are translated like the rest of it, and inlined. One that is outside the subset is left to Numba, if that is
installed. If that fails too, the semiring is interpreted.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from semiparse.deduction.compiler.calling import type_of
from semiparse.deduction.compiler.helpers import Foreign, Helper
from semiparse.deduction.compiler.outer_names import OuterNames
from semiparse.deduction.compiler.types import NeedsPython, OutsideSubset
from semiparse.errors import SemiparseWarning
from semiparse.semirings.base import Algebra, dtype_of, name_of
from semiparse.semirings.base import Value as SemiringValue
from semiparse.semirings.working import unchecked_operations

Operation = Callable[..., Any]


def operations_of(semiring: Algebra, checks_items: bool) -> tuple[Operation, Operation]:
    """Return the sum and the product for a kernel.

    Probabilities can underflow or overflow. Either `times` tests each product, or the kernel `checks_items`: it tests
    each finished item of its chart, and then uses a plain + and *, which this returns.
    """
    without_tests = unchecked_operations(semiring) if checks_items else None
    return without_tests or (_as_function(semiring.plus), _as_function(semiring.times))


def _as_function(operation: Operation) -> Operation:
    """Return a function in place of an operation such as `max` or `np.logaddexp`, which has no source to translate."""
    if isinstance(operation, FunctionType | MethodType) or not isinstance(operation, Hashable):
        return operation
    return _calling(operation)


@cache
def _calling(operation: Operation) -> Operation:
    def call(a: SemiringValue, b: SemiringValue) -> SemiringValue:
        return operation(a, b)

    call.__module__ = "a user's semiring"  # so that it does not count as the package's own
    call.__name__ = getattr(operation, "__name__", type(operation).__name__)
    return call


def users_operations_in(semiring: Algebra) -> str:
    """Return the operations that can cause a fault, as in "Mine.plus or Mine.times"."""
    operations = zip(("plus", "times"), operations_of(semiring, False))
    return " or ".join(f"{name_of(semiring)}.{role}" for role, operation in operations if not _is_ours(operation))


def outer_names_of(operations: Sequence[Operation]) -> OuterNames | None:
    """Return what a user's operations read from outside. None for the package's own, which read only constants."""
    users = [operation for operation in operations if not _is_ours(operation)]
    return OuterNames(users) if users else None


def compilable(semiring: Algebra) -> bool:
    """Return whether the values are floats or tuples of floats, with operations that can be compiled.

    If only an operation stands in the way, that gives a warning, once.
    """
    operations = operations_of(semiring, False)
    if dtype_of(semiring).hasobject or not all(map(inspect.isfunction, operations)):
        return False
    return all(_is_ours(each) or _is_accepted(each, semiring.zero, name_of(semiring)) for each in operations)


def callable_form(operation: Operation, zero: SemiringValue, fast_math: bool = False) -> Helper | Foreign:
    """Return what a kernel calls for an operation of a semiring that is `compilable`."""
    form = _inlined(operation) if _is_ours(operation) else _users_operation(operation, zero, OuterNames([operation]))
    return replace(form, fast_math=fast_math) if isinstance(form, Helper) else form


def _is_ours(operation: Operation) -> bool:
    return str(operation.__module__).startswith("semiparse.")


def _inlined(operation: Operation) -> Helper:
    assert isinstance(operation, FunctionType)
    return Helper(operation, is_inline=True, checks_integers=not _is_ours(operation), gives_floats=True)


@cache
def _is_accepted(operation: Operation, zero: SemiringValue, name: str) -> bool:
    try:
        callable_form(operation, zero)
    except OutsideSubset as reason:
        message = f"{name}.{operation.__name__} cannot be compiled, so it runs in Python: {reason}"
        warnings.warn(message, SemiparseWarning, stacklevel=2)
        return False
    return True


@cache
def _users_operation(operation: Operation, zero: SemiringValue, outer_names: OuterNames) -> Helper | Foreign:
    """Raises `OutsideSubset`, with the reason, if neither the translator nor Numba takes the operation.

    The result is remembered for these values of its outer names, which Numba too reads only once.
    """
    from semiparse.deduction.compiler.translation.unit import translate

    helper = replace(_inlined(operation), uses_numpy=outer_names.include_numpy())
    try:
        translate(helper, [type_of(zero)] * 2)
    except NeedsPython:
        raise
    except OutsideSubset as reason:
        if operation.__code__.co_filename == __file__:  # a line of `_calling` would mean nothing to the user
            reason.place = ""
        try:
            return _by_numba(operation, zero)
        except ImportError:
            raise OutsideSubset(f"{reason}. Numba might take it: pip install 'semiparse[numba]'") from None
        except Exception as error:  # Numba's refusals share no base class
            refusal = " ".join(str(error).strip().splitlines()[:2])
            raise OutsideSubset(f"{reason}. Numba refuses it too: {refusal}") from None
    return helper


def _by_numba(operation: Operation, zero: SemiringValue) -> Foreign:
    import numba

    value = numba.typeof(zero)
    compiled = numba.njit(value(value, value), error_model="numpy")(operation)
    if isinstance(zero, tuple):
        left = "".join(f"row[{n}], " for n in range(len(zero)))
        right = "".join(f"row[{len(zero) + n}], " for n in range(len(zero)))
    else:
        left = "row[0]"
        right = "row[1]"
    source = (
        "def call(row):\n"
        "    try:\n"
        f"        {left} = compiled(({left}), ({right}))\n"
        "    except Exception:\n"
        "        return 1\n"
        "    return 0\n"
    )
    names = {"compiled": compiled}
    exec(source, names)
    function = numba.cfunc(numba.int64(numba.types.CPointer(numba.float64)))(names["call"])
    return Foreign(function.address, function)


def fingerprint(operation: Operation) -> str | None:
    """Return a text with all that an operation's machine code depends on, or None if that cannot be told."""
    code = operation.__code__
    if any(isinstance(constant, CodeType) for constant in code.co_consts):
        return None
    try:
        used = inspect.getclosurevars(operation)
    except ValueError:  # a variable of an enclosing function has no value yet
        return None
    outer = {name: _text_of(value) for name, value in {**used.globals, **used.nonlocals}.items()}
    defaults = _text_of(operation.__defaults__ or ())
    if None in outer.values() or defaults is None:
        return None
    names = (code.co_names, code.co_freevars, code.co_argcount)
    return repr((code.co_code, code.co_consts, names, defaults, sorted(outer.items()), _is_ours(operation)))


def _text_of(constant: object) -> str | None:
    """Return a text that tells a constant from all others, if it is a number, or a part of Python or NumPy."""
    if type(constant) is tuple:
        items = list(map(_text_of, constant))
        return None if None in items else repr(items)
    if isinstance(constant, int | float):
        return repr(constant)
    if isinstance(constant, ModuleType) and constant.__name__ in ("math", "numpy"):
        return constant.__name__
    if isinstance(constant, BuiltinFunctionType) and constant.__module__ in ("math", "builtins", "_operator"):
        return f"{constant.__module__}.{constant.__name__}"
    if isinstance(constant, np.ufunc):
        name = constant.__name__
        return f"numpy.{name}" if vars(np).get(name) is constant else None
    return None
