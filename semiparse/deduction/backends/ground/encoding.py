"""Write join plans, and the arithmetic in their braces, as the tables that `joins_arrays.py` describes."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from semiparse.deduction.backends.ground import braces_template as operators
from semiparse.deduction.backends.ground import joins_arrays as records
from semiparse.deduction.backends.ground import joins_template as codes
from semiparse.deduction.backends.ground.joins_arrays import PlanTables
from semiparse.deduction.compiler.bundle import Bundle
from semiparse.deduction.language.arithmetic import Expression
from semiparse.deduction.language.join_plans import ComputingStep, CountingStep, JoinPlan, JoinStep, Slot, Step, Sum
from semiparse.deduction.language.spec import Computed

IndexKey = tuple[str, tuple[int, ...]]
Takes = Callable[[JoinPlan, JoinStep], int]
"""Says which items a step takes, by one of the kernel's codes `TAKES_...`."""

_COMPARISONS = {"<=": codes.AT_MOST, "==": codes.EQUAL, "!=": codes.UNEQUAL}
_ON_INTEGERS: dict[object, int] = {
    ast.Add: operators.ADD,
    ast.Sub: operators.SUBTRACT,
    ast.Mult: operators.MULTIPLY,
    ast.FloorDiv: operators.FLOOR_DIVIDE,
    ast.Mod: operators.MODULO,
    ast.BitAnd: operators.AND,
    ast.BitOr: operators.OR,
    ast.LShift: operators.SHIFT_LEFT,
    ast.RShift: operators.SHIFT_RIGHT,
    "min": operators.LEAST,
    "max": operators.GREATEST,
    "mod": operators.MODULO,
}
_ON_REALS: dict[object, int] = {
    ast.Add: operators.REAL_ADD,
    ast.Sub: operators.REAL_SUBTRACT,
    ast.Mult: operators.REAL_MULTIPLY,
    ast.Div: operators.DIVIDE,
    ast.FloorDiv: operators.REAL_FLOOR,
    ast.Mod: operators.REAL_MODULO,
    "min": operators.REAL_LEAST,
    "max": operators.REAL_GREATEST,
    "mod": operators.REAL_MODULO,
}


class EncodedPlans(NamedTuple):
    """Some plans in the order in which the kernel numbers them, their tables, and the indexes that these keep."""

    plans: list[JoinPlan]
    tables: Bundle[PlanTables]
    indexes: list[IndexKey]


class _Table:
    """A table of records that grows. A field that is not given is 0."""

    def __init__(self, dtype: np.dtype):
        self.dtype = dtype
        self.rows: list[dict[str, float]] = []

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, **fields: float) -> int:
        self.rows.append(fields)
        return len(self.rows) - 1

    def as_array(self) -> np.ndarray:
        names = self.dtype.names or ()
        return np.array([tuple([row.get(name, 0) for name in names]) for row in self.rows], self.dtype)


class _Operand(NamedTuple):
    """The place of a value among the kernel's numbers, and whether it is a float."""

    place: int
    is_real: bool


class _Arithmetic:
    """Writes expressions as lists of operations, each of which has a place of its own for its result."""

    def __init__(self) -> None:
        self.expressions = _Table(records.EXPRESSION)
        self.operations = _Table(records.OPERATION)
        self.numbers = _Table(records.NUMBER)

    def add(self, expression: Expression) -> int:
        """Write an expression, and return its number. Its inputs take the next free places."""
        places = {name: self.numbers.add() for name in expression.variables}
        first = len(self.operations)
        result = self._operand(expression.tree, places)
        if expression.is_weight:
            result = self._as_real(result)
        return self.expressions.add(
            first_operation=first,
            end_operation=len(self.operations),
            inputs=len(places),
            result=result.place,
            is_weight=expression.is_weight,
        )

    def _operand(self, node: ast.expr, places: Mapping[str, int]) -> _Operand:
        match node:
            case ast.Name(name):
                return _Operand(places[name], False)
            case ast.UnaryOp(ast.USub(), operand):
                return self._negated(self._operand(operand, places))
            case ast.UnaryOp(_, operand):
                return self._operand(operand, places)
            case ast.BinOp(left, sign, right):
                return self._applied(type(sign), self._operand(left, places), self._operand(right, places))
            case ast.Call(ast.Name("abs"), [argument]):
                value = self._operand(argument, places)
                return self._applied("max", value, self._negated(value))
            case ast.Call(ast.Name(name), arguments):
                return reduce(partial(self._applied, name), [self._operand(each, places) for each in arguments])
        return self._constant(ast.literal_eval(node))

    def _constant(self, value: float) -> _Operand:
        if isinstance(value, float) and value < operators.EXACT_IN_A_FLOAT:
            return _Operand(self.numbers.add(real=value), True)
        if isinstance(value, int) and value <= operators.LARGEST_OPERAND:
            return _Operand(self.numbers.add(integer=value, real=value), False)
        place = self.numbers.add()
        return _Operand(self._operation(operators.FAIL, place, place), isinstance(value, float))

    def _negated(self, value: _Operand) -> _Operand:
        return self._applied(ast.Sub, self._constant(0), value)

    def _applied(self, operator: object, left: _Operand, right: _Operand) -> _Operand:
        if operator in _ON_INTEGERS and not left.is_real and not right.is_real:
            return _Operand(self._operation(_ON_INTEGERS[operator], left.place, right.place), False)
        code = _ON_REALS.get(operator, operators.FAIL)
        return _Operand(self._operation(code, self._as_real(left).place, self._as_real(right).place), True)

    def _as_real(self, value: _Operand) -> _Operand:
        constant = self.numbers.rows[value.place].get("real", np.inf)
        if value.is_real or constant < operators.EXACT_IN_A_FLOAT:
            return _Operand(value.place, True)
        return _Operand(self._operation(operators.TO_REAL, value.place, value.place), True)

    def _operation(self, code: int, left: int, right: int) -> int:
        result = self.numbers.add()
        self.operations.add(code=code, result=result, left=left, right=right)
        return result


def taking_earlier(plan: JoinPlan, step: JoinStep) -> int:
    """Return which items a step takes, so that each instance is found once.

    As in semi-naive evaluation, the atoms before the trigger take only strictly older items.
    """
    return codes.TAKES_OTHERS if step.position < plan.trigger.position else codes.TAKES_EARLIER


def encoded(
    plans: Sequence[JoinPlan],
    arities: Mapping[str, int],
    computed: Mapping[str, Computed],
    takes: Takes,
    existing: Sequence[IndexKey] = (),
) -> EncodedPlans:
    """Return the tables for some plans. They keep the `existing` indexes, if they need no other."""
    relations = {name: number for number, name in enumerate(arities)}
    in_order = sorted(plans, key=lambda plan: relations[plan.trigger.relation])
    needed = {step.index_key for plan in plans for step in plan.lookups if len(step.key) < arities[step.relation]}
    indexes = list(existing) if needed <= set(existing) else sorted(needed, key=lambda key: (relations[key[0]], key))
    writer = _Writer(relations, indexes, computed, takes)
    for plan in in_order:
        writer.add_plan(plan)

    def starts(names: list[str]) -> np.ndarray:
        return np.searchsorted([relations[name] for name in names], np.arange(len(relations) + 1)).astype(np.uint32)

    columns = np.zeros((len(indexes), max(arities.values()) + 1), np.uint32)
    for row, (_, key) in zip(columns, indexes):
        row[: 1 + len(key)] = [len(key), *(argument + 1 for argument in key)]
    tables = PlanTables(
        first_plan=starts([plan.trigger.relation for plan in in_order]),
        first_index=starts([relation for relation, _ in indexes]),
        indexes=columns,
        weights=np.array(writer.weights, np.uint32),
        **{name: getattr(writer, name).as_array() for name in ("plans", "steps", "slots", "sums", "parts")},
        **{name: getattr(writer.arithmetic, name).as_array() for name in ("expressions", "operations", "numbers")},
    )
    return EncodedPlans(in_order, Bundle(tables), indexes)


class _Writer:
    """Adds plans to the tables, one by one."""

    def __init__(
        self, relations: Mapping[str, int], indexes: list[IndexKey], computed: Mapping[str, Computed], takes: Takes
    ):
        self.relations = relations
        self.indexes = {key: number for number, key in enumerate(indexes)}
        self.computed = computed
        self.takes = takes
        self.plans = _Table(records.PLAN)
        self.steps = _Table(records.STEP)
        self.slots = _Table(records.SLOT)
        self.sums = _Table(records.SUM)
        self.parts = _Table(records.PART)
        self.weights: list[int] = []
        self.arithmetic = _Arithmetic()
        self.steps.add()  # the step 0 stands for none

    def add_plan(self, plan: JoinPlan) -> None:
        first_sum = len(self.sums)
        for term in plan.head:
            self._add_sum(term)
        first_step = len(self.steps)
        factors = []
        for step in (plan.trigger, *plan.steps):
            if isinstance(step, JoinStep):
                self._add_match(plan, step)
            elif isinstance(step, CountingStep):
                self._add_counting(plan, step)
            elif self.computed[step.relation].is_weight and self.computed[step.relation].kind == "braces":
                factors.append(step)
            else:
                self._add_computing(step)  # it has one outcome at most, so its slots go to the step before it
            self._add_tests(step)
            self.steps.rows[-1]["end_slot"] = len(self.slots)
        first_factor = len(self.slots)
        first_weight = len(self.weights)
        for step in factors:
            self._add_computing(step)
            self.weights.append(len(self.arithmetic.expressions) - 1)
        self.plans.add(
            first_step=first_step,
            last_step=len(self.steps) - 1,
            relation=self.relations[plan.rule.head.relation],
            first_sum=first_sum,
            arity=len(plan.head),
            weighted=plan.weighted,
            antecedents=len(plan.rule.antecedents),
            first_factor=first_factor,
            end_factor=len(self.slots),
            first_weight=first_weight,
            end_weight=len(self.weights),
        )

    def _add_sum(self, term: Sum) -> int:
        first = len(self.parts)
        for register, coefficient in term.registers:
            self.parts.add(register=register, coefficient=coefficient)
        last = len(self.parts)
        return self.sums.add(constant=term.constant, arithmetic=term.arithmetic, first_part=first, end_part=last)

    def _add_slots(self, action: int, slots: Sequence[Slot]) -> None:
        for argument, register, offset in slots:
            self.slots.add(action=action, source=argument + 1, register=register, offset=offset)

    def _add_match(self, plan: JoinPlan, step: JoinStep) -> None:
        first_key = len(self.slots)
        self._add_slots(codes.CHECK, step.key)  # two keys may have the same code
        end_key = len(self.slots)
        self._add_slots(codes.BIND, step.binds)
        self._add_slots(codes.CHECK, step.checks)
        kind = codes.TRIGGER if step is plan.trigger else codes.BY_KEY if step.binds else codes.BY_ROW
        self.steps.add(
            kind=kind,
            source=self.indexes[step.index_key] if kind == codes.BY_KEY else self.relations[step.relation],
            position=step.position,
            takes=codes.TAKES_ALL if kind == codes.TRIGGER else self.takes(plan, step),
            first_key=first_key,
            end_key=end_key,
            first_slot=end_key if kind == codes.BY_ROW else first_key,
        )

    def _add_counting(self, plan: JoinPlan, step: CountingStep) -> None:
        first_key = len(self.slots)
        for action, bounds in ((codes.LOWER, step.lower), (codes.UPPER, step.upper)):
            for bound in bounds:
                self.slots.add(action=action, source=self._add_sum(bound))
        self.steps.add(
            kind=codes.COUNTING,
            position=len(plan.rule.antecedents),  # it has no item, and so writes past the tails
            first_key=first_key,
            end_key=len(self.slots),
            first_slot=len(self.slots),
            register=step.register,
        )

    def _add_computing(self, step: ComputingStep) -> None:
        computed = self.computed[step.relation]
        if computed.expression is None:
            for column, term in enumerate(step.inputs, 1):
                self.slots.add(action=codes.ARGUMENT, source=self._add_sum(term), register=column)
            self.slots.add(action=codes.ABSENT, source=self.relations[computed.negated], offset=len(step.inputs))
            return
        first_input = len(self.arithmetic.numbers)
        expression = self.arithmetic.add(computed.expression)
        for place, term in enumerate(step.inputs, first_input):
            self.slots.add(action=codes.INPUT, source=self._add_sum(term), register=place)
        action = codes.FAILURE if computed.kind == "failure" else codes.BRACES
        self.slots.add(action=action, source=expression, register=step.register, offset=first_input)

    def _add_tests(self, step: Step) -> None:
        for register, term in step.solved:
            self.slots.add(action=codes.SOLVE, source=self._add_sum(term), register=register)
        for term, comparison in step.conditions:
            self.slots.add(action=_COMPARISONS[comparison], source=self._add_sum(term))
