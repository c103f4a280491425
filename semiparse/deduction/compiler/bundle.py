"""Many arrays behind one pointer. Numba would copy a tuple of them, field by field, at every call."""

from __future__ import annotations

import ctypes
from typing import Generic, TypeVar

import numpy as np

Fields = TypeVar("Fields", bound=tuple[np.ndarray | int, ...])


def address_of(array: np.ndarray) -> int:
    """Return the address of an array's data. The usual `array.ctypes` takes longer than parsing a short sentence."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is empty, or read-only
        return array.ctypes.data


class Bundle(Generic[Fields]):
    """A named tuple of C-contiguous arrays and integers, which a kernel reads by attribute."""

    __slots__ = ("address", "fields", "table")

    def __init__(self, fields: Fields):
        words: list[int] = []
        for field in fields:
            if isinstance(field, np.ndarray):
                assert field.flags.c_contiguous
                words += (address_of(field), *field.shape)
            else:
                words.append(field)
        self.fields, self.table = fields, np.array(words, np.int64)
        self.address = address_of(self.table)
