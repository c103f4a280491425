"""What was given for a batch, and the *recipes* by which the tables of a schedule are made from that.

A table is an array of log weights, with an axis for the batch and one for each argument.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from semiparse.deduction.language.arithmetic import Expression
from semiparse.deduction.language.spec import FIRST_NAME, Condition, Term

RESULT = "the result"
"""The relation that has what was asked for. It has no arguments if that is the weight of an item."""
Extents = tuple[range, ...]
"""The values that each argument of a relation can take."""


class Given(NamedTuple):
    """How the facts of a relation are given."""

    kind: Literal["array", "function", "listed"]
    """A "function" has the first argument as its value. "listed" facts are the same for the whole batch."""
    extents: Extents = ()
    """Only for listed facts, in short codes."""
    named_columns: tuple[int, ...] = ()
    """The arguments at which some listed fact has a name."""


class Whole(NamedTuple):
    """The log weights of a relation, as they are. For a function: 0 at its value, and -inf elsewhere."""

    source: str


class Support(NamedTuple):
    """0 where a relation has a fact, and -inf elsewhere."""

    source: str


class Defined(NamedTuple):
    """0 where a function has a value, and -inf elsewhere."""

    source: str


class Exists(NamedTuple):
    """0 where a derived relation has an item, and -inf elsewhere. A schedule of its own finds those."""

    relation: str


class Lookup(NamedTuple):
    """A table that is read at the values of a function, as `emit(T, C)` is with `label(C, S)`.

    Its arguments are the other axes of that table, and then those of the function's arguments that are new.
    """

    table: str
    axis: int
    function: str
    columns: tuple[int, ...]
    """For each argument of the function, the argument of this table that it is."""


class Braces(NamedTuple):
    """Some arithmetic, and the term that stands for each of its variables."""

    expression: Expression
    args: tuple[Term, ...]


class Call(NamedTuple):
    """The value of a given function."""

    function: str
    args: tuple[Term, ...]


class Reading(NamedTuple):
    """The log weight of a table at some arguments. Negated, it is 0 where that is -inf, and -inf elsewhere."""

    table: str
    args: tuple[Term, ...]
    is_negated: bool = False


class Definition(NamedTuple):
    """A variable of a formula whose value follows from the others."""

    variable: str
    value: Braces | Call


class Formula(NamedTuple):
    """A part of a rule that reads only facts, as one table with an axis for each of its `variables`.

    For `dist({abs(H - M)}) * {-H / 10} if not apart(H, M)`, the variables are H and M. There is one definition, one
    weight and two readings. The table is the sum of the weights and the readings where the conditions hold.
    """

    variables: tuple[str, ...]
    definitions: tuple[Definition, ...] = ()
    """Each uses only those before it."""
    conditions: tuple[Condition, ...] = ()
    weights: tuple[Braces, ...] = ()
    readings: tuple[Reading, ...] = ()


class Chains(NamedTuple):
    """What any number of unit rules do: the sum of the first, second and all higher powers of a square table.

    Its arguments are those of the cell on which the rules depend, then the head's symbol, and then the child's.
    """

    steps: tuple[str, ...]
    """The table of each rule. It has the same arguments, and after them those that the rule sums over."""
    arity: int


Recipe = Whole | Support | Defined | Exists | Lookup | Formula | Chains


def is_name(code: int) -> bool:
    """Return whether the constant of a term is the code of a name, or in a condition its negative."""
    return abs(code) >= FIRST_NAME // 2


def short_code(code: int, least_integer: int) -> int:
    """Return the integer under which a value is stored.

    Names count down from just below `least_integer`, the least that the rules, the facts or an axis can have.
    """
    if not is_name(code):
        return code
    short = least_integer - 1 - (abs(code) - FIRST_NAME)
    return short if code > 0 else -short
