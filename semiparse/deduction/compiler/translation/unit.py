"""All functions of one kernel, as one module of IR, and the entry through which Python calls it.

All functions are called in one way. The first parameter points to the *result slot*, which has room for the parts of
the result. The others are the parts of the arguments, flattened. What a function returns is only its status. After a
fault each function returns that status at once, and so it gets to Python. `def f(x, pair): return x, 1` becomes

    define i8 @py.f(ptr %result_slot, double %x, double %pair.0, double %pair.1)
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import FunctionType

from llvmlite import ir

from semiparse.deduction.compiler.faults import Fault
from semiparse.deduction.compiler.helpers import Foreign, Helper
from semiparse.deduction.compiler.symbols import ENTRY
from semiparse.deduction.compiler.translation.builder import (
    BYTE,
    DOUBLE,
    FINISHED,
    INT32,
    POINTER,
    WORD,
    Builder,
)
from semiparse.deduction.compiler.translation.definitions import definition_of
from semiparse.deduction.compiler.translation.expressions import Expressions
from semiparse.deduction.compiler.translation.library import LIBRARY
from semiparse.deduction.compiler.translation.statements import RESULT, Statements
from semiparse.deduction.compiler.translation.values import (
    Primitive,
    Value,
    as_float,
    items_of,
    known,
    layout,
    materialise,
    scalar,
    tuple_of,
)
from semiparse.deduction.compiler.translation.variables import Variables, Widened
from semiparse.deduction.compiler.types import (
    BOOL,
    EITHER,
    FLOAT,
    NOTHING,
    BundleType,
    OutsideSubset,
    Scalar,
    Tuple,
    Type,
)


@dataclass(frozen=True)
class Translation:
    """A kernel as IR, with the type of its result."""

    module: ir.Module
    result: Type


@dataclass(frozen=True)
class _Instance:
    """One function, translated for one list of argument types."""

    function: ir.Function
    result: Type
    can_fault: bool


def translate(entry: Helper, arguments: Sequence[Type]) -> Translation:
    """Translate a function, and all that it calls, for arguments of some types.

    The module exports one function with C's conventions. It takes a pointer to a frame, as `calling.py` describes.
    """
    unit = _Unit()
    function = ir.Function(unit.module, ir.FunctionType(BYTE, [POINTER]), ENTRY)
    builder = Builder(function, entry)

    def word(position: int) -> ir.Value:
        return builder.gep(function.args[0], [WORD(position)], source_etype=WORD)

    all_arguments = Tuple(tuple(arguments))
    parts = tuple(builder.load(word(position), typ=ir_type) for position, ir_type in enumerate(layout(all_arguments)))
    result = unit.call(entry, builder, entry, items_of(Value(all_arguments, parts)))

    if isinstance(result.type, Tuple):
        numbers = [_for_python(builder, item) for item in items_of(result)]
        result = tuple_of(numbers)
    elif result.type == NOTHING:
        numbers = []
    else:
        result = _for_python(builder, result)
        numbers = [result]
    for position, number in enumerate(numbers):
        builder.store(builder.zext(number.only, BYTE) if number.type == BOOL else number.only, word(position))
    builder.ret(FINISHED)
    return Translation(unit.module, result.type)


def _for_python(builder: Builder, number: Value) -> Value:
    """Return a number of a kernel's result in a type that takes one word."""
    if not isinstance(number.type, Scalar):
        raise OutsideSubset(f"a kernel returns None, a number or a tuple of numbers, and not {number.type}")
    return scalar(FLOAT, as_float(builder, number)) if number.type == EITHER else number


class _Unit:
    """The module that is being written, and the instances that it has so far."""

    def __init__(self) -> None:
        self.module = ir.Module("kernel")
        self._instances: dict[tuple[Helper, Type], _Instance] = {}
        self._unfinished: set[FunctionType] = set()

    def call(self, within: Helper, builder: Builder, callee: object, arguments: Sequence[Value]) -> Value:
        """Write a call that one helper makes, and return its result."""
        if callee in LIBRARY:
            try:
                return self.call(within, builder, LIBRARY[callee], arguments)
            except OutsideSubset as error:
                error.place = ""  # so that it names the line of this call, and none in the library
                raise
        if isinstance(callee, Primitive):
            return _primitive(builder, callee, arguments)
        if isinstance(callee, Foreign):
            return _foreign(builder, callee, arguments)
        if isinstance(callee, FunctionType):  # one without a decorator is inlined, and takes the options around it
            callee = replace(within, function=callee, is_inline=True, gives_floats=False)
        if not isinstance(callee, Helper):
            raise OutsideSubset(f"the function {known(callee).type} is not in the subset")

        passed = materialise(builder, tuple_of(_with_defaults(callee.function, arguments)))
        instance = self._instance(callee, passed.type)
        ir_types = layout(instance.result)
        result_slot = builder.local(ir.LiteralStructType(ir_types))
        status = builder.call(instance.function, [result_slot, *passed.parts])
        if instance.can_fault:
            builder.pass_on_fault(status)
        places = [builder.gep(result_slot, [INT32(0), INT32(number)]) for number in range(len(ir_types))]
        parts = [builder.load(place, typ=ir_type) for place, ir_type in zip(places, ir_types)]
        result = Value(instance.result, tuple(parts))
        if not callee.gives_floats:
            return result
        try:
            return _as_floats(builder, result, like=arguments[0].type)
        except OutsideSubset as error:
            function = callee.function
            error.place = f", as the result of {function.__qualname__} at line {function.__code__.co_firstlineno}"
            raise

    def _instance(self, helper: Helper, arguments: Type) -> _Instance:
        if helper.function in self._unfinished:
            raise OutsideSubset(f"{helper.function.__name__} calls itself, and recursion is not in the subset")
        if (helper, arguments) not in self._instances:
            self._unfinished.add(helper.function)
            self._instances[helper, arguments] = self._translated(helper, arguments)
            self._unfinished.remove(helper.function)
        return self._instances[helper, arguments]

    def _translated(self, helper: Helper, arguments: Type) -> _Instance:
        definition = definition_of(helper.function)
        signature = ir.FunctionType(BYTE, [POINTER, *layout(arguments)])
        function = ir.Function(self.module, signature, self.module.get_unique_name(f"py.{definition.name}"))
        function.attributes.add("nounwind")
        # Other helpers stay public. LLVM inlines a private function that is called once, and big ones compile slowly.
        if helper.is_inline:
            function.linkage = "internal"
            function.attributes.add("alwaysinline")
        result_slot, *argument_parts = function.args
        result_slot.add_attribute("noalias")
        parameters = items_of(Value(arguments, tuple(argument_parts)))
        for parameter in parameters:
            if isinstance(parameter.type, BundleType):  # its fields may be read ahead of the test that guards their use
                parameter.only.attributes.dereferenceable = 8 * len(layout(Tuple(parameter.type.field_types)))
                parameter.only.attributes.align = 8

        # This loop is all of type inference. Each variable's type is guessed from its first assignment. If a later one
        # needs a wider type, the IR is discarded, and the walk starts again with that type.
        types_so_far: dict[str, Type] = {}
        while True:
            builder = Builder(function, helper)
            variables = Variables(builder, helper.function, definition, types_so_far)
            try:
                for name, parameter in zip(helper.function.__code__.co_varnames, parameters):
                    variables.assign(name, parameter)
                Statements(Expressions(builder, variables, partial(self.call, helper))).function(definition.body)
            except Widened:
                function.blocks.clear()
            else:
                return _Instance(function, types_so_far.get(RESULT, NOTHING), builder.can_fault)


def _with_defaults(function: FunctionType, arguments: Sequence[Value]) -> list[Value]:
    """Return a value for each parameter of a function."""
    code = function.__code__
    unusual = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE
    if code.co_flags & unusual or code.co_kwonlyargcount:
        raise OutsideSubset(f"{function.__name__} is not a plain function of positional parameters")
    defaults = function.__defaults__ or ()
    missing = code.co_argcount - len(arguments)
    if not 0 <= missing <= len(defaults):
        raise OutsideSubset(f"{function.__name__} does not take {len(arguments)} arguments")
    return [*arguments, *map(known, defaults[len(defaults) - missing :])]


def _primitive(builder: Builder, primitive: Primitive, arguments: Sequence[Value]) -> Value:
    if not primitive.takes(len(arguments)):
        raise OutsideSubset(f"this function is not in the subset with {len(arguments)} arguments")
    return primitive.write(builder, *arguments)


def _as_floats(builder: Builder, result: Value, like: Type) -> Value:
    """Return the result of a semiring's operation as a float or a tuple of floats, even where it is an integer."""
    if not isinstance(like, Tuple):
        return scalar(FLOAT, as_float(builder, result))
    items = items_of(result)
    if len(items) != len(like.items):
        raise OutsideSubset(f"the result has {len(items)} items, and the values have {len(like.items)}")
    return tuple_of(scalar(FLOAT, as_float(builder, item)) for item in items)


def _foreign(builder: Builder, operation: Foreign, arguments: Sequence[Value]) -> Value:
    """Call an operation that another compiler has made. It works on a row of floats, as `Foreign` describes."""
    left, right = (_as_floats(builder, value, like=value.type) for value in arguments)
    room = builder.local(ir.ArrayType(DOUBLE, 2 * len(left.parts)))
    places = [builder.gep(room, [INT32(0), INT32(n)]) for n in range(2 * len(left.parts))]
    for part, place in zip(left.parts + right.parts, places):
        builder.store(part, place)
    function = builder.inttoptr(WORD(operation.address), ir.FunctionType(WORD, [POINTER]).as_pointer())
    builder.fault_if(builder.icmp_signed("!=", builder.call(function, [room]), WORD(0)), Fault.EXCEPTION)
    return Value(left.type, tuple(builder.load(place) for place in places[: len(left.parts)]))
