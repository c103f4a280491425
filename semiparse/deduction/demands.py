"""Compute the facts that a spec's braces, ranges and `not`s stand for, as far as its rules ask for them.

The rules are run without weights. Whenever nothing more follows, what they demand is answered, and they go on. A `not`
is answered only once nothing is open that its relation depends on. Where the given facts alone bound all inputs,
`tabulation.py` spares that run.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from semiparse import tuning
from semiparse.deduction.backends.ground.chart import Grounder
from semiparse.deduction.backends.ground.interpreter import Interpreter
from semiparse.deduction.backends.ground.joins import JoinGrounder
from semiparse.deduction.chart import FactRows, Table
from semiparse.deduction.compiler.availability import can_compile, jit_is_disabled
from semiparse.deduction.compounds import Compounds
from semiparse.deduction.language.computing import ALWAYS, demand_relation
from semiparse.deduction.language.join_plans import IntegerLimitError
from semiparse.deduction.language.spec import FIRST_NAME, LARGEST_INTEGER, Computed, Spec
from semiparse.deduction.large_integers import if_it_ends
from semiparse.deduction.tabulation import BYTES_A_FACT, tabulated, values_of
from semiparse.errors import LimitError, SpecError
from semiparse.limits import Limits

_Decode = Callable[[list[int]], tuple[object, ...]]


def computed_facts(
    spec: Spec, rows: Mapping[str, FactRows], compounds: Compounds, limits: Limits, decode: _Decode
) -> dict[str, Table]:
    """Return the arguments and the log weights of each computed relation. `decode` serves the messages."""
    demands = spec.demands
    assert demands
    tables = tabulated(spec, rows, limits)
    if tables is not None:
        return tables

    def answered(limits: Limits) -> dict[str, Table]:
        trial = replace(limits, max_chart_mb=min(limits.max_chart_mb, tuning.INTERPRETER_TRIAL_MB))
        if not jit_is_disabled():
            try:  # a small job need not start the compiler
                return _answered(spec, rows, Interpreter(demands, {}, trial), compounds, trial, decode)
            except LimitError as error:
                if isinstance(error, IntegerLimitError):
                    raise
        grounder = (JoinGrounder if can_compile() else Interpreter)(demands, {}, limits)
        return _answered(spec, rows, grounder, compounds, limits, decode)

    return if_it_ends(demands, rows, limits, answered)


def _largest(args: np.ndarray) -> int:
    return int(np.abs(args).max(initial=0, where=args < FIRST_NAME))


def _answered(
    spec: Spec, rows: Mapping[str, FactRows], grounder: Grounder, compounds: Compounds, limits: Limits, decode: _Decode
) -> dict[str, Table]:
    assert spec.demands
    for name, args in {
        ALWAYS: np.zeros((1, 0), np.int64),
        **{name: facts.args for name, facts in rows.items()},
    }.items():
        grounder.add(name, args)
    largest = max([spec.largest_integer, *(_largest(facts.args) for facts in rows.values())])
    asked = {
        demand_relation(name): name for name in sorted(spec.computed, key=lambda name: spec.computed[name].stratum)
    }
    answers = {name: [Table(np.zeros((0, spec.arities[name]), np.int64), np.zeros(0))] for name in spec.computed}
    answered = dict.fromkeys([*spec.demands.requests, *asked], 0)
    most_rounds = largest + limits.max_integer  # as many as counting up to the limit would take
    for rounds in count():
        if rounds > most_rounds:
            what = f"the items seem never to end: the number of steps of arithmetic in a row is {rounds:,}"
            raise IntegerLimitError(str(limits.error("max_integer", what)))
        grounder.run(largest + limits.max_integer)
        limits.check_chart(BYTES_A_FACT * grounder.size)
        size, stratum = grounder.size, None
        for demand in answered:
            computed = spec.computed.get(asked.get(demand, ""))
            if computed and stratum is not None and computed.stratum > stratum:
                break
            wanted, answered[demand] = grounder.rows(demand, answered[demand])[1].tolist(), size
            if wanted and computed:
                answers[asked[demand]].append(
                    new := _answers(computed, wanted, spec.arities[asked[demand]], grounder, limits, decode)
                )
                largest = max(largest, _largest(new.args))
                grounder.add(asked[demand], new.args)
            elif wanted:
                parts = spec.demands.requests[demand]
                grounder.add(parts, compounds.rows(parts, wanted, spec.demands.arities[parts]))
            stratum = (computed.stratum if computed else 0) if wanted and stratum is None else stratum
        if stratum is None:
            break
    return {name: Table(*map(np.concatenate, zip(*tables))) for name, tables in answers.items()}


def _answers(
    computed: Computed, wanted: list[list[int]], arity: int, grounder: Grounder, limits: Limits, decode: _Decode
) -> Table:
    kind, expression, negated, _, text, line = computed
    if expression and (table := values_of(computed, np.array(wanted, np.int64), limits)):
        return table
    facts, logs = list[list[int]](), list[float]()
    for inputs in wanted:
        try:
            if kind != "not" and max(inputs, default=0) >= FIRST_NAME:
                raise ValueError("only integers can be computed with")
            if kind == "not":
                facts += [inputs] * (not grounder.find((negated, *inputs)))
            elif expression is None:
                limits.check_chart(BYTES_A_FACT * (len(facts) + inputs[1] - inputs[0]))
                facts += [[value, *inputs] for value in range(inputs[0], inputs[1] + 1)]
            elif expression.is_weight:
                logs.append(float(expression(dict(zip(expression.variables, inputs)))))
                facts.append(inputs)
            elif abs(value := int(expression(dict(zip(expression.variables, inputs))))) > LARGEST_INTEGER:
                raise OverflowError(f"{value} overflows 2^40, the largest integer that an argument can be")
            else:
                facts.append([value, *inputs])
        except (ArithmeticError, ValueError, TypeError) as error:
            cause = "division by zero" if isinstance(error, ZeroDivisionError) else error
            values = dict(zip(expression.variables, decode(inputs))) if expression else decode(inputs)
            raise SpecError(f"{cause}, for {values} in the rule {text}", line) from None
    return Table(np.array(facts, np.int64).reshape(len(facts), arity), np.array(logs) if logs else np.zeros(len(facts)))
