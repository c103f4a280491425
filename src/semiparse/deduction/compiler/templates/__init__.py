"""Source that is copied into kernels. The names below stand for what `kernels.py` supplies in each one."""

from typing import Any

ZERO: Any = None
plus: Any = None
times: Any = None
load: Any = None  # load(array, index), and store(array, index, value): a value may be a tuple of floats
store: Any = None
out_of_range: Any = None  # whether a guarded float is too near underflow or overflow to multiply again
inline: Any = staticmethod  # the decorator that compiles a helper into its callers
separate: Any = staticmethod  # the decorator that compiles a helper once, to be called
