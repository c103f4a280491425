"""Many arrays behind one pointer, so that they are not passed one by one at every call."""

from __future__ import annotations

import ctypes
from typing import Generic, TypeVar

import numpy as np

from semiparse.deduction.compiler import types

Fields = TypeVar("Fields", bound=tuple[np.ndarray | int, ...])
_SIGNATURES: dict[tuple[object, ...], object] = {}


def address_of(array: np.ndarray) -> int:
    """Return the address of an array's data. The usual `array.ctypes` takes longer than parsing a short sentence."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is empty, or read-only
        return array.ctypes.data


class Bundle(Generic[Fields]):
    """A named tuple of C-contiguous arrays and integers, which a kernel reads by attribute."""

    __slots__ = ("address", "fields", "signature", "table")

    def __init__(self, fields: Fields):
        words: list[int] = []
        kinds: list[object] = [type(fields)]
        for field in fields:
            if isinstance(field, np.ndarray):
                assert field.flags.c_contiguous
                words += (address_of(field), *field.shape)
                kinds += (field.dtype, field.ndim)
            else:
                words.append(field)
                kinds.append(None)
        self.fields = fields
        self.table = np.array(words, np.int64)
        self.address = address_of(self.table)
        self.signature = _SIGNATURES.setdefault(tuple(kinds), object())
        """Stands for `type`, and takes no time to compare."""

    def __reduce__(self) -> tuple[object, ...]:
        """A copy has other arrays, and so needs a table of its own."""
        return Bundle, (self.fields,)

    @property
    def type(self) -> types.Fields:
        """The type that the bundle has in a kernel."""
        kinds = [types.Array(f.dtype, f.ndim) if isinstance(f, np.ndarray) else types.INT for f in self.fields]
        return types.Fields(self.fields._fields, tuple(kinds))  # type: ignore[attr-defined]
