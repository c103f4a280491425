"""From generated Python to machine code with one semiring inlined, and the cache that keeps it.

    source -> functions -> LLVM IR -> object code -> a function that Python can call

`kernels.py` takes a kernel through these steps. `translation/` writes the IR, `machine.py` has LLVM optimise and load
it, `cache.py` keeps the object code, and `calling.py` passes the arguments. docs/reference/compiler.md states the
subset of Python that a kernel may use.
"""
