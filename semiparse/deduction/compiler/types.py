"""The types of the subset, and the rule by which two of them meet. Nothing here needs LLVM."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

VECTOR_BYTES = 64


class OutsideSubset(Exception):
    """The code is not in the subset of Python that can be compiled. The message says why."""

    place: str = ""
    """The function and the line, once they are known."""

    def __str__(self) -> str:
        return super().__str__() + self.place


class NeedsPython(OutsideSubset):
    """Arithmetic in 64 bits would change what the code means. So Numba, which would do that quietly, is not asked."""


@dataclass(frozen=True)
class Scalar:
    """A number that is computed at run time. There are five such types."""

    name: str

    def __str__(self) -> str:
        return self.name


BOOL = Scalar("bool")
INT = Scalar("int64")
UINT = Scalar("uint64")
FLOAT = Scalar("float64")
EITHER = Scalar("int64 or float64")
"""The type of `total` after `total = 0` and `total += 0.5`. A bit says at run time which of the two it is."""


@dataclass(frozen=True)
class Known:
    """The type of one object that is known at compile time: a constant, None, a module or a function."""

    value: object

    def __str__(self) -> str:
        return getattr(self.value, "__name__", None) or repr(self.value)


@dataclass(frozen=True)
class Tuple:
    """A tuple, whose length is known at compile time."""

    items: tuple[Type, ...]

    def __str__(self) -> str:
        return f"({', '.join(map(str, self.items))})"


@dataclass(frozen=True)
class Range:
    """A `range`, which counts in `INT` or in `UINT`."""

    counter: Scalar
    is_scalar: bool = False
    """Whether a loop over it is to be left without vectors."""

    def __str__(self) -> str:
        return f"range of {self.counter}"


@dataclass(frozen=True)
class Array:
    """A C-contiguous NumPy array."""

    dtype: np.dtype
    ndim: int

    def __str__(self) -> str:
        return f"{self.ndim}-dimensional array of {self.dtype}"


@dataclass(frozen=True)
class Record:
    """One element of an array whose dtype has fields. It refers to the array's memory, as in NumPy."""

    dtype: np.dtype

    def __str__(self) -> str:
        return f"record of {self.dtype}"


@dataclass(frozen=True)
class BundleType:
    """A `Bundle`: the names of its fields, and the type of each, which is `INT` or an array."""

    names: tuple[str, ...]
    field_types: tuple[Scalar | Array, ...]

    def __str__(self) -> str:
        return "bundle"


@dataclass(frozen=True)
class Vector:
    """As many floats or signed integers of one width as fit into `VECTOR_BYTES`."""

    dtype: np.dtype

    @property
    def lanes(self) -> int:
        """The number of elements."""
        return VECTOR_BYTES // self.dtype.itemsize

    def __str__(self) -> str:
        return f"vector of {self.dtype}"


Type = Scalar | Known | Tuple | Range | Array | Record | BundleType | Vector
NOTHING = Known(None)


def number_in(type_: Type) -> bool | int | float | None:
    """Return the Python number that a type stands for, if it is that of a constant number."""
    if not isinstance(type_, Known):
        return None
    if isinstance(type_.value, np.bool_ | np.integer | np.float64):
        return type_.value.item()
    return type_.value if isinstance(type_.value, int | float) else None


def is_narrow_constant(type_: Type) -> bool:
    """Return whether a type is that of a constant such as `np.int8(100)`, with which NumPy computes in few bits."""
    return isinstance(type_, Known) and isinstance(type_.value, np.integer) and type_.value.itemsize < 8


def at_run_time(type_: Type) -> Type:
    """Return the type of a variable that can hold a value of this type, and others like it."""
    if isinstance(type_, Tuple):
        return Tuple(tuple(map(at_run_time, type_.items)))
    number = number_in(type_)
    if number is None:
        return type_
    if isinstance(number, bool):
        return BOOL
    if isinstance(number, float):
        return FLOAT
    # A Python integer never wraps, so even a large one is not unsigned. `values.convert` refuses one that is too large.
    is_unsigned = isinstance(type_, Known) and isinstance(type_.value, np.uint64)
    return UINT if is_unsigned else INT


def common(first: Type, second: Type) -> Type:
    """Return the type in which values of two types meet, as in one variable, or in `a if test else b`.

    A float and any other number give `EITHER`. Of two others it is the later in the order bool, int64, uint64. This
    only names a candidate: `values.convert` refuses a value that might change on the way there.
    """
    first = at_run_time(first)
    second = at_run_time(second)
    if first == second:
        return first
    if isinstance(first, Scalar) and isinstance(second, Scalar):
        return EITHER if {first, second} & {FLOAT, EITHER} else max(first, second, key=[BOOL, INT, UINT].index)
    if isinstance(first, Tuple) and isinstance(second, Tuple) and len(first.items) == len(second.items):
        return Tuple(tuple(map(common, first.items, second.items)))
    raise OutsideSubset(f"{first} and {second} have no type in common")
