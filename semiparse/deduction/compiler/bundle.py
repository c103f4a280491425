"""Many arrays behind one pointer, so that they are not passed one by one at every call."""

from __future__ import annotations

import ctypes
from typing import Generic, TypeVar

import numpy as np

from semiparse.deduction.compiler import types

Fields = TypeVar("Fields", bound=tuple[np.ndarray | int, ...])

_KINDS: dict[tuple[object, ...], tuple[object, ...]] = {}
_pointer_at = ctypes.c_size_t.from_address
_HEADER_BYTES = object.__basicsize__


def _address_in_object(array: np.ndarray) -> int:
    """In NumPy's C interface, the pointer to the data comes first after the header of the object."""
    assert isinstance(array, np.ndarray)
    return _pointer_at(id(array) + _HEADER_BYTES).value


def _address_by_numpy(array: np.ndarray) -> int:
    return array.ctypes.data


_SAMPLE = np.zeros(2)[1:]
address_of = _address_in_object if _address_in_object(_SAMPLE) == _address_by_numpy(_SAMPLE) else _address_by_numpy
"""Returns the address of an array's data. The usual `array.ctypes` takes longer than parsing a short sentence."""


class Bundle(Generic[Fields]):
    """A named tuple of C-contiguous arrays and integers, which a kernel reads by attribute."""

    __slots__ = ("address", "fields", "kinds", "table")

    def __init__(self, fields: Fields):
        words: list[int] = []
        found: list[object] = [type(fields)]
        for field in fields:
            if isinstance(field, np.ndarray):
                assert field.flags.c_contiguous
                words.append(address_of(field))
                words += field.shape
                found += (field.dtype, field.ndim)
            else:
                words.append(field)
                found.append(None)
        self.fields = fields
        self.table = np.array(words, np.int64)
        self.address = address_of(self.table)
        kinds = tuple(found)
        self.kinds = _KINDS.setdefault(kinds, kinds)
        """One and the same object for all bundles of one `type`, so that a call can check it at once."""

    def __reduce__(self) -> tuple[object, ...]:
        """A copy has other arrays, and so needs a table of its own."""
        return Bundle, (self.fields,)

    @property
    def type(self) -> types.Fields:
        """The type that the bundle has in a kernel."""
        kinds = [types.Array(f.dtype, f.ndim) if isinstance(f, np.ndarray) else types.INT for f in self.fields]
        return types.Fields(self.fields._fields, tuple(kinds))  # type: ignore[attr-defined]
