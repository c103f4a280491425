"""Build the formulas that stand for the braces, ranges, `not`s and comparisons of a rule.

A formula gives log weights. It is *true* where it gives 0, and *false* where it gives -inf.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from semiparse.deduction.backends.batched.recipes import Braces, Call, Definition, Formula, Reading
from semiparse.deduction.language.spec import Condition, Term


def _over(args: Iterable[Term]) -> Formula:
    """Return the formula that is true for all values of the variables of some terms."""
    return Formula(tuple(dict.fromkeys(name for term in args for name, _ in term.variables)))


def of_range(variable: Term) -> Formula:
    """Return the formula for a variable that only conditions bound. Those stay, so it allows any value."""
    return _over([variable])


def of_condition(condition: Condition) -> Formula:
    """Return the formula that is true where a condition holds."""
    return _over([condition.term])._replace(conditions=(condition,))


def of_weight(braces: Braces) -> Formula:
    """Return the formula for a factor in braces."""
    return _over(braces.args)._replace(weights=(braces,))


def of_reading(reading: Reading) -> Formula:
    """Return the formula that reads one table."""
    return _over(reading.args)._replace(readings=(reading,))


def of_equation(value: Term, braces: Braces, fresh: str) -> Formula:
    """Return the formula that is true where a term has the value of some braces. `fresh` names that value."""
    equation = Condition(Term.of(fresh).plus(value, -1), "==")
    return _over([value, *braces.args])._replace(definitions=(Definition(fresh, braces),), conditions=(equation,))


def product(formulas: Sequence[Formula]) -> Formula:
    """Return the formula for the product of some, which agree on what they define."""
    return Formula(
        tuple(dict.fromkeys(name for formula in formulas for name in formula.variables)),
        tuple(dict.fromkeys(definition for formula in formulas for definition in formula.definitions)),
        tuple(condition for formula in formulas for condition in formula.conditions),
        tuple(weight for formula in formulas for weight in formula.weights),
        tuple(reading for formula in formulas for reading in formula.readings),
    )


def with_value(formula: Formula, definition: Definition) -> Formula:
    """Return a formula in which a variable has a value, and so needs no axis."""
    if definition.variable not in formula.variables:
        return formula
    others = [name for name in formula.variables if name != definition.variable]
    variables = dict.fromkeys([*others, *_over(definition.value.args).variables])
    return formula._replace(variables=tuple(variables), definitions=(definition, *formula.definitions))


def calls(formula: Formula) -> list[Call]:
    """Return the uses of given functions among the definitions of a formula."""
    return [value for _, value in formula.definitions if isinstance(value, Call)]


def fused(formulas: Sequence[Formula]) -> list[Formula]:
    """Return the same product with fewer factors, none of which is larger than one of those given."""
    hosts: list[Formula] = []
    for formula in sorted(formulas, key=lambda formula: -len(formula.variables)):
        place = next((n for n, host in enumerate(hosts) if _fits_into(formula, host)), None)
        if place is None:
            hosts.append(formula)
        else:
            hosts[place] = product([hosts[place], formula])
    return hosts


def _fits_into(guest: Formula, host: Formula) -> bool:
    """A host that is the same for the whole batch stays so, unless the guest is as large as it is."""
    if not set(guest.variables) <= set(host.variables):
        return False
    return _may_differ_by_entry(host) or not _may_differ_by_entry(guest) or len(guest.variables) == len(host.variables)


def _may_differ_by_entry(formula: Formula) -> bool:
    return bool(formula.readings or calls(formula))
