"""Turn source into machine code, with one semiring's operations inlined."""

from __future__ import annotations

import hashlib
import inspect
import os
import sys
import types
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

from semiparse.deduction.compiler import cache as disk
from semiparse.semirings import Probability
from semiparse.semirings.base import Algebra, Value, dtype_of, name_of
from semiparse.semirings.ranges import SAFE_ITEM
from semiparse.semirings.working import unchecked_operations

Function = Callable[..., Any]

_OPTIONS: dict[str, object] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}  # kernels allocate nothing
_KERNELS: dict[Hashable, Kernel] = {}


@cache
def template(module: types.ModuleType) -> str:
    """The part of a template module that is copied into kernels."""
    return Path(str(module.__file__)).read_text(encoding="utf-8").partition("# --- kernel ---\n")[2]


def preamble(semiring: Algebra) -> str:
    """The head of a kernel: how values are stored. `plus` and `times` are supplied as functions."""
    fields = dtype_of(semiring).names
    if fields:
        read = "(" + "".join(f"array[index].{field}, " for field in fields) + ")"
        write = "".join(f"array[index].{field}, " for field in fields) + "= value"
    else:
        read, write = "array[index]", "array[index] = value"
    return (
        "from __future__ import annotations\n\nimport numpy as np\n\n"
        "# ZERO, plus and times are the semiring's, and are inlined.\n\n\n"
        f"@inline\ndef load(array, index):\n    return {read}\n\n\n"
        f"@inline\ndef store(array, index, value):\n    {write}\n\n"
    )


class Kernel:
    """One function of some source, compiled for the types of its first call. Later calls must match them."""

    def __init__(self, source: str, entry: str, semiring: Algebra, checks_items: bool):
        self.source, self.entry, self.zero = source, entry, semiring.zero
        self.guarded = checks_items and unchecked_operations(semiring) is not None
        self.operations = _operations(semiring, checks_items)
        self.function: Function | None = None

    def __call__(self, *args: object) -> Any:
        if self.function is None:
            self.function = self._compile(args)
        return self.function(*args)

    def _compile(self, args: tuple[object, ...]) -> Function:
        import numba
        from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

        from semiparse.deduction.compiler import bundle_type

        inline = _helper(forceinline=True)
        # Guarded values are finite, so their sums may be reordered and vectorised.
        operation = _helper(fastmath={"reassoc", "contract", "nsz", "nnan"}) if self.guarded else inline
        names = {
            "ZERO": self.zero,
            "plus": operation(self.operations[0]),
            "times": operation(self.operations[1]),
            "out_of_range": inline(_out_of_range if self.guarded else _never),
            "view": bundle_type.view,
            "inline": inline,
            "separate": _helper(),
        }
        signature = tuple(map(numba.typeof, args))
        prints = list(map(_fingerprint, self.operations))
        platform = (numba.__version__, sys.version, get_host_cpu_name(), get_host_cpu_features().flatten())
        identity = (self.source, self.entry, self.zero, self.guarded, prints, str(signature), platform, _own_text())
        key = hashlib.sha256(repr(identity).encode()).hexdigest()[:32] if all(prints) else None

        def build(module: types.ModuleType, cached: bool) -> Function:
            # Machine code must lie beside its source, in the cache that is checked, whatever NUMBA_CACHE_DIR says.
            numba.core.config.reload_config()
            elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
            try:
                function = numba.njit(cache=cached, nogil=True, **_OPTIONS)(getattr(module, self.entry))
            finally:
                numba.config.CACHE_DIR = elsewhere
            return function.compile(signature)

        return disk.load(self.source, names, key, build)


def _helper(**options: object) -> Callable[[Function], Function]:
    """A decorator for functions that only kernels call."""
    import numba

    def decorate(function: Function) -> Function:
        compiled = numba.njit(**{"no_cpython_wrapper": True, **options, **_OPTIONS})(function)
        typed = compiled.get_call_template  # Numba would compile a copy for each constant that is passed
        compiled.get_call_template = lambda args, keywords: typed(tuple(map(numba.types.unliteral, args)), keywords)
        return compiled

    return decorate


def kernel(source: str, entry: str, semiring: Algebra = Probability, checks_items: bool = False) -> Kernel:
    """Return the kernel that runs the function `entry` of some generated source in a semiring.

    `checks_items` says that the source itself tests each finished item's range, so products need no test of their own.
    """
    key = (source, entry, _operations(semiring, checks_items), semiring.zero)
    if key not in _KERNELS:
        _KERNELS[key] = Kernel(source, entry, semiring, checks_items)
    return _KERNELS[key]


def any_loaded() -> bool:
    """Whether this process has already paid for starting Numba."""
    return any(k.function for k in _KERNELS.values())


def jit_is_disabled() -> bool:
    """Whether Numba's own switch for debugging is on. It does not import Numba to find out."""
    if config := sys.modules.get("numba.core.config"):
        return bool(getattr(config, "DISABLE_JIT", False))
    return os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0")


def compilable(semiring: Algebra) -> bool:
    """Whether the values are floats or tuples of floats, with operations that Numba accepts."""
    operations = _operations(semiring, False)
    if dtype_of(semiring).hasobject or not all(map(inspect.isfunction, operations)):
        return False
    return all(
        str(f.__module__).startswith("semiparse.") or _accepted(f, semiring.zero, name_of(semiring)) for f in operations
    )


@cache
def _accepted(operation: Function, zero: Value, name: str) -> bool:
    import warnings

    import numba

    from semiparse.errors import SemiparseWarning

    value = numba.typeof(zero)
    try:
        numba.njit(value(value, value), **_OPTIONS)(operation)
    except Exception as error:  # Numba's refusals share no base class
        reason = " ".join(str(error).strip().splitlines()[:2])
        message = f"Numba cannot compile {name}.{operation.__name__}, so it runs in Python: {reason}"
        warnings.warn(message, SemiparseWarning, stacklevel=2)
        return False
    return True


def _operations(semiring: Algebra, checks_items: bool) -> tuple[Function, Function]:
    plain = (semiring.plus, semiring.times)
    return (checks_items and unchecked_operations(semiring)) or plain


def _out_of_range(value: float) -> bool:
    return not 1 / SAFE_ITEM < value < SAFE_ITEM


def _never(value: Value) -> bool:
    return False


@cache
def _own_text() -> str:
    paths = [Path(__file__).with_stem(name) for name in ("kernels", "bundle_type", "vector_type")]
    return "".join(path.read_text(encoding="utf-8") for path in paths) + repr(SAFE_ITEM)


def _fingerprint(function: Function) -> str | None:
    """All that the compiled function depends on, or None if that cannot be told."""
    code, used = function.__code__, inspect.getclosurevars(function)
    outer = {name: getattr(value, "__name__", value) for name, value in {**used.globals, **used.nonlocals}.items()}
    known = all(isinstance(value, int | float) or value in ("math", "numpy") for value in outer.values())
    if not known or any(isinstance(constant, types.CodeType) for constant in code.co_consts):
        return None
    return repr((code.co_code, code.co_consts, code.co_names, function.__defaults__, sorted(outer.items())))
