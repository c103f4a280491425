"""Categories, and the combinators that make one out of two."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple


class Primitive(NamedTuple):
    """A category such as `NP` or `NP[sg]`."""

    name: str
    features: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}[{','.join(self.features)}]" if self.features else self.name


class Function(NamedTuple):
    """A category that looks for `argument`, to its right (/) or its left (\\), to make `result`."""

    result: Category
    slash: str
    """The slash itself, then its restrictions: "," for no composition, "." for no crossing."""
    argument: Category

    def __str__(self) -> str:
        result, argument = (f"({c})" if isinstance(c, Function) else str(c) for c in (self.result, self.argument))
        return f"{result}{self.slash}{argument}"


Category = Primitive | Function


def fills(category: Category, slot: Category) -> bool:
    """Whether `category` has the shape of `slot`, and all the features that this asks for."""
    if isinstance(category, Function) and isinstance(slot, Function):
        return (
            category.slash == slot.slash
            and fills(category.result, slot.result)
            and fills(category.argument, slot.argument)
        )
    if isinstance(category, Primitive) and isinstance(slot, Primitive):
        return category.name == slot.name and set(category.features) >= set(slot.features)
    return False


def _apply(function: Category, slash: str, argument: Category) -> Category | None:
    if isinstance(function, Function) and function.slash[0] == slash and fills(argument, function.argument):
        return function.result
    return None


def _compose(function: Category, slash: str, inner: Category) -> Category | None:
    if not isinstance(function, Function) or not isinstance(inner, Function) or "," in function.slash + inner.slash:
        return None
    result = _apply(function, slash, inner.result)
    return result and Function(result, inner.slash, inner.argument)


def _cross_backward(left: Category, right: Category) -> Category | None:
    if not isinstance(left, Function) or not isinstance(right, Function) or left.slash[0] != "/":
        return None
    barred = "." in left.slash and "." not in right.slash
    return None if barred or isinstance(left.argument, Function) else _compose(right, "\\", left)


COMBINATORS: dict[str, Callable[[Category, Category], Category | None]] = {
    ">": lambda left, right: _apply(left, "/", right),
    "<": lambda left, right: _apply(right, "\\", left),
    ">B": lambda left, right: _compose(left, "/", right),
    "<B": lambda left, right: _compose(right, "\\", left),
    "<Bx": _cross_backward,
}
"""Each gives the category of two neighbours, or None where it does not apply."""
