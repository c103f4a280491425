"""Many arrays behind one pointer. Numba would copy a tuple of them, field by field, at every call."""

from __future__ import annotations

from typing import Generic, TypeVar

import numpy as np

Fields = TypeVar("Fields", bound=tuple[np.ndarray | int, ...])


class Bundle(Generic[Fields]):
    """A named tuple of C-contiguous arrays and integers, which a kernel reads by attribute."""

    __slots__ = ("address", "fields", "table")

    def __init__(self, fields: Fields):
        words: list[int] = []
        for field in fields:
            if isinstance(field, np.ndarray):
                assert field.flags.c_contiguous
                words += (field.ctypes.data, *field.shape)
            else:
                words.append(field)
        self.fields, self.table = fields, np.array(words, np.int64)
        self.address = self.table.ctypes.data
