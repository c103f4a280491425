"""Join plans: for each rule, and each item of its body that may arrive last, the order in which to find the rest."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from semiparse.deduction.language.spec import Rule, Spec, Term, solvable
from semiparse.errors import LimitError, SemiparseError, SpecError
from semiparse.limits import Limits

Slot = tuple[int, int, int]
"""(argument, register, offset): the argument equals the register plus the offset. Register 0 holds zero."""


class Sum(NamedTuple):
    """A term over registers: (register, coefficient) pairs, and a constant."""

    registers: tuple[tuple[int, int], ...]
    constant: int
    arithmetic: bool
    """Whether its registers must hold integers. A name is then an error, or in an equation equals nothing."""


class JoinStep(NamedTuple):
    """Match one item of a rule's body."""

    relation: str
    position: int
    key: tuple[Slot, ...]
    """Arguments known beforehand, by which candidates are looked up."""
    binds: tuple[Slot, ...]
    checks: tuple[Slot, ...]
    """Arguments that repeat a variable which this same step binds."""
    solved: tuple[tuple[int, Sum], ...]
    """Registers whose values follow from an equation, so that later steps can look them up."""
    conditions: tuple[tuple[Sum, str], ...]

    @property
    def index_key(self) -> tuple[str, tuple[int, ...]]:
        """The relation, and the arguments by which it must be indexed for this step."""
        return self.relation, tuple(argument for argument, _, _ in self.key)


class JoinPlan(NamedTuple):
    """How to find the instances of a rule that use a new item at one place of its body."""

    rule: Rule
    steps: tuple[JoinStep, ...]
    """The first step matches the item that has just arrived."""
    head: tuple[Sum, ...]
    registers: int
    weighted: int
    """How many antecedents give their weight. An edge has the others, from there on, with a minus sign."""


@lru_cache(maxsize=256)
def plan_joins(spec: Spec, static: frozenset[str]) -> tuple[JoinPlan, ...]:
    """A plan for each rule and each item that may arrive last. `static` relations are complete beforehand."""
    return tuple(
        _plan(spec, rule, position, static)
        for rule in spec.rules
        for position, atom in enumerate(rule.antecedents)
        if atom.relation not in static
    )


def _plan(spec: Spec, rule: Rule, trigger: int, static: frozenset[str]) -> JoinPlan:
    registers: dict[str, int] = {}
    waiting = [*rule.conditions, *spec.promises(rule.head)]
    remaining = list(range(len(rule.antecedents)))

    def compiled(term: Term, arithmetic: bool) -> Sum:
        return Sum(tuple((registers[name], factor) for name, factor in term.variables), term.constant, arithmetic)

    def selectivity(position: int) -> tuple[bool, bool, bool, int]:
        atom = rule.antecedents[position]
        free = len(atom.variables - registers.keys())
        return free > 0, free == len(atom.args), atom.relation not in static, free

    steps: list[JoinStep] = []
    while remaining:
        position = min(remaining, key=selectivity) if steps else trigger
        remaining.remove(position)
        known = set(registers)
        key, binds, checks = list[Slot](), list[Slot](), list[Slot]()
        for argument, term in enumerate(rule.antecedents[position].args):
            name = term.variables[0][0] if term.variables else None
            if name is None or name in known:
                (key if steps else checks).append((argument, registers[name] if name else 0, term.constant))
            elif name in registers:
                checks.append((argument, registers[name], term.constant))
            else:
                registers[name] = len(registers) + 1
                binds.append((argument, registers[name], term.constant))
        solved = []
        while equation := solvable(waiting, registers.keys()):
            condition, name, value = equation
            waiting.remove(condition)
            solved.append((len(registers) + 1, compiled(value, condition.arithmetic)))
            registers[name] = len(registers) + 1
        ready = [c for c in waiting if all(name in registers for name, _ in c.term.variables)]
        waiting = [c for c in waiting if c not in ready]
        conditions = tuple((compiled(c.term, c.arithmetic), c.comparison) for c in ready)
        relation = rule.antecedents[position].relation
        steps.append(JoinStep(relation, position, tuple(key), tuple(binds), tuple(checks), tuple(solved), conditions))
    head = tuple(compiled(term, bool(term.variables) and term.variable is None) for term in rule.head.args)
    return JoinPlan(
        rule, tuple(steps), head, len(registers) + 1, 0 if rule.head.relation in spec.weightless else len(rule.body)
    )


class ArithmeticSpecError(SpecError):
    """A rule has met a value that is no integer where it adds or orders."""


class IntegerLimitError(LimitError):
    """The arithmetic of a rule has passed `max_integer`. `culprit` names the integers in question."""

    culprit = "the integers"


def name_in_arithmetic(rule: Rule) -> SemiparseError:
    """The error for a rule that computes with a name."""
    return ArithmeticSpecError(f"this rule adds or orders a value that is no integer: {rule.text}", rule.line)


def endless(rule: Rule, limits: Limits) -> SemiparseError:
    """The error for a rule whose integers grow without bound."""
    what = f"the items of line {rule.line} ({rule.text}) seem never to end: bound them by a condition or a fact. "
    error = IntegerLimitError(
        str(limits.error("max_integer", what + "Their integers have outgrown those of the input"))
    )
    error.culprit = f"the integers of line {rule.line} ({rule.text})"
    return error
