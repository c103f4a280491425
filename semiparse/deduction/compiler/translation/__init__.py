"""Translate a subset of Python into LLVM's intermediate representation (IR), by walking its syntax tree.

A function is translated once for each list of argument types with which it is called. So types flow forward from the
arguments of the kernel, and annotations are never read. The walk over a function starts again whenever one of its
variables turns out to need a wider type. Read the modules in this order:

- `../types.py`: the types, and the rule by which two of them meet.
- `builder.py` and `values.py`: where instructions are written, and what an expression yields.
- `operators.py`, `memory.py`, `vectors.py` and `library.py`: arithmetic, arrays, vectors and built-in functions.
- `variables.py`, `expressions.py` and `statements.py`: the walk, over the trees that `definitions.py` finds.
- `unit.py`: all functions of one kernel, and the way in from Python.
"""
