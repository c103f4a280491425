"""The code of a dense kernel as a tree, in which every decision has been taken. `printer.py` only writes it down.

Integers are `Term`s, whose variables are the kernel's own, or its fields such as `c.max_I_3`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from semiparse.deduction.language.spec import Condition, Term


class Cell(NamedTuple):
    """One element of an array."""

    array: str
    subscript: Sequence[Term]


class Interval(NamedTuple):
    """The integers from the greatest of `lows` to the least of `highs`, both included."""

    lows: Sequence[Term]
    highs: Sequence[Term]


class Within(NamedTuple):
    """The test that an integer lies in an interval."""

    value: Term
    interval: Interval


class IsLive(NamedTuple):
    """The test that a value of the semiring is not zero."""

    name: str


Test = Condition | Within | IsLive


class Verbatim(NamedTuple):
    """A comment, or a line that is the same for every spec."""

    text: str


class Let(NamedTuple):
    """Give an integer variable the value of a term, plus that of a cell of integers if there is one."""

    name: str
    value: Term
    cell: Cell | None = None


class For(NamedTuple):
    """A loop over an interval."""

    name: str
    interval: Interval
    body: Sequence[Node]
    rising: bool = True
    is_scalar: bool = False
    """Whether it rises, and would be slower in vectors."""


class If(NamedTuple):
    """Run the body if all tests hold. Without tests it always runs."""

    tests: Sequence[Test]
    body: Sequence[Node]


class Load(NamedTuple):
    """Read a value of the semiring."""

    name: str
    cell: Cell


class Product(NamedTuple):
    """Multiply some values."""

    name: str
    factors: Sequence[str]


class Sum(NamedTuple):
    """Start a sum at zero, and run the body, whose `Add` nodes add to it."""

    name: str
    body: Sequence[Node]


class Add(NamedTuple):
    """Add a product to a cell, or to a `Sum` by its name."""

    target: Cell | str
    factors: Sequence[str]


class Store(NamedTuple):
    """Replace the value in a cell by a product."""

    cell: Cell
    factors: Sequence[str]


class Record(NamedTuple):
    """List one instance of a rule, as a row of `found` and an element of `weights`, if there is room for it."""

    found: str
    weights: str
    numbers: Sequence[Term]
    factors: Sequence[str]


class Call(NamedTuple):
    """Call a function of the kernel, and give the result a name unless that is None. A cell stands for its place."""

    name: str | None
    function: str
    args: Sequence[Cell | str]


Node = Call | Verbatim | Let | For | If | Load | Product | Sum | Add | Store | Record
