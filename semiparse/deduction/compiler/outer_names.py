"""Notice that a name which a user's operation reads has got a new value.

Machine code holds the values that such names had at compile time, and the interpreter reads them afresh. So after
`TEMPERATURE = 2.0`, a kernel whose `plus` divides by `TEMPERATURE` must be compiled again.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType

_Read = Callable[[], object]
_LIBRARIES = sys.stdlib_module_names | {"numpy", "numba"}
"""Packages whose constants are taken to be constant."""


class OuterNames:
    """All that some functions may read from outside, with the objects that stand there now.

    That is their globals, closures and defaults, the attributes that they name of any module or class among those, and
    the same for any function among those. Two instances are equal if they have found the very same objects.
    """

    def __init__(self, functions: Iterable[object]):
        self._reads = _all_reads(functions)
        self._values = [read() for read in self._reads]  # these are kept alive, so no other object gets their ids
        self._ids = tuple(map(id, self._values))

    def have_changed(self) -> bool:
        """Return whether another object now stands in any of these places."""
        return any(read() is not value for read, value in zip(self._reads, self._values))

    def include_numpy(self) -> bool:
        """Return whether NumPy is among them, or one of its functions, classes or numbers."""
        return any(_package_of(thing) == "numpy" for value in self._values for thing in _unpacked(value))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OuterNames) and self._ids == other._ids

    def __hash__(self) -> int:
        return hash(self._ids)


def _all_reads(functions: Iterable[object]) -> list[_Read]:
    # One function may pass a class to another that names its attribute. So go round until nothing new is found.
    found = {id(function): function for function in functions}
    while True:
        codes = [thing.__code__ for thing in found.values() if isinstance(thing, FunctionType)]
        names = sorted({name for code in codes for name in _names_in(code)})
        reads = [read for thing in found.values() for read in _reads_from(thing, names)]
        new = {id(thing): thing for read in reads for thing in _to_follow(read()) if id(thing) not in found}
        if not new:
            return reads
        found |= new


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the names of the globals and the attributes that some code uses."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _reads_from(owner: object, names: list[str]) -> Iterator[_Read]:
    """Yield a way to read each of these names that a function, a module or a class has."""
    if isinstance(owner, FunctionType):
        yield from (partial(owner.__globals__.get, name) for name in names if name in owner.__globals__)
        yield from (partial(_contents, cell) for cell in owner.__closure__ or ())
        yield partial(getattr, owner, "__defaults__")
    elif isinstance(owner, ModuleType):
        yield from (partial(vars(owner).get, name) for name in names if name in vars(owner))
    elif isinstance(owner, type):
        yield from (partial(vars(base).get, name) for base in owner.__mro__[:-1] for name in names)


def _contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _to_follow(value: object) -> Iterator[object]:
    """Yield the functions, modules and classes in a value, but for those of libraries."""
    for thing in _unpacked(value):
        if isinstance(thing, FunctionType | ModuleType | type) and _package_of(thing) not in _LIBRARIES:
            yield thing


def _unpacked(value: object) -> Iterator[object]:
    if isinstance(value, tuple):
        for item in value:
            yield from _unpacked(item)
    else:
        yield value.__func__ if isinstance(value, staticmethod) else value


def _package_of(thing: object) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__.partition(".")[0]
    defined = thing if isinstance(thing, FunctionType | type) else type(thing)
    return str(defined.__module__).partition(".")[0]
