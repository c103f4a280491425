"""From generated Python to machine code with one semiring inlined, and the cache that keeps it."""
