"""How much memory this process may have."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_OF_A_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def most_bytes() -> tuple[float, str]:
    """Return the least of the bounds that are known, and what sets it."""
    bounds = [(math.inf, "nothing")]
    if sys.platform != "win32":
        import resource

        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            bounds.append((space, "its limit on address space (ulimit -v)"))
        with suppress(ValueError, OSError):
            bounds.append((os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine"))
    for path in _OF_A_CONTAINER:
        with suppress(ValueError, OSError):  # "max" is no bound
            bounds.append((int(Path(path).read_text(encoding="ascii")), "its container"))
    return min(bounds)
