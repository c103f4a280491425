"""The names that a function can see: its variables, each of one type, and the constants around it."""

from __future__ import annotations

import ast
import builtins
from collections import Counter
from contextlib import suppress
from types import FunctionType

from llvmlite import ir

from semiparse.deduction.compiler.translation.builder import Builder
from semiparse.deduction.compiler.translation.values import Value, convert, known, layout
from semiparse.deduction.compiler.types import OutsideSubset, Type, at_run_time, common


class Widened(Exception):
    """A variable needs a wider type than it had. What has been written is void, and the function is begun again."""


def unify_type(types_so_far: dict[str, Type], name: str, assigned: Type) -> Type:
    """Return the type of a variable to which a value is assigned. Raises `Widened` if that has just changed.

    After `total = 0`, a later `total += 0.5` widens `total` from `INT` to `EITHER`. A type can only widen a few times,
    so the translation comes to an end.
    """
    before = types_so_far.setdefault(name, at_run_time(assigned))
    types_so_far[name] = common(before, assigned)
    if types_so_far[name] != before:
        raise Widened
    return before


class Variables:
    """The variables of one function, during one attempt at translating it. `types_so_far` outlives the attempt."""

    def __init__(
        self, builder: Builder, function: FunctionType, definition: ast.FunctionDef, types_so_far: dict[str, Type]
    ):
        self.builder = builder
        self.function = function
        self.types_so_far = types_so_far
        self.assigned: frozenset[str] = frozenset()
        """The variables that have a value on every path to the place that is being translated."""
        self._assignments = Counter(argument.arg for argument in definition.args.posonlyargs + definition.args.args)
        for statement in definition.body:
            names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
            self._assignments.update(name.id for name in names if isinstance(name.ctx, ast.Store))
        self._values: dict[str, Value] = {}
        self._slots: dict[str, list[ir.Value]] = {}

    def assign(self, name: str, value: Value) -> None:
        """Give a variable a value."""
        self.assigned |= {name}
        if self._assignments[name] == 1:
            # It is assigned in one place only, so it needs no slot on the stack, and a constant stays a constant.
            self._values[name] = value
            return
        type_ = unify_type(self.types_so_far, name, value.type)
        if name not in self._slots:
            self._slots[name] = [self.builder.local(ir_type) for ir_type in layout(type_)]
        for part, slot in zip(convert(self.builder, value, type_).parts, self._slots[name]):
            self.builder.store(part, slot)

    def read(self, name: str) -> Value:
        """Return the value of a variable, or of a name from outside the function."""
        if name not in self._assignments:
            return known(self._outer(name))
        if name not in self.assigned:
            raise OutsideSubset(f"{name} may be read before it has a value")
        if name in self._values:
            return self._values[name]
        type_ = self.types_so_far[name]
        slots = zip(self._slots[name], layout(type_))
        return Value(type_, tuple(self.builder.load(slot, typ=ir_type) for slot, ir_type in slots))

    def _outer(self, name: str) -> object:
        """Look in an enclosing function, then in the module, and then among the built-in names."""
        cells = dict(zip(self.function.__code__.co_freevars, self.function.__closure__ or ()))
        with suppress(KeyError, ValueError):  # a cell may be empty
            if name in cells:
                return cells[name].cell_contents
            if name in self.function.__globals__:
                return self.function.__globals__[name]
            return vars(builtins)[name]
        raise OutsideSubset(f"{name} is not defined")
