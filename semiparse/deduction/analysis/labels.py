"""Tell the *labels* of a spec, such as tags and symbols, from its *positions*.

No rule computes with a label or compares two of them, so a rule does the same for each. Products over labels are then
plain products of vectors and matrices, and only the positions decide the order of the work.
"""

from __future__ import annotations

from collections import Counter

from semiparse.deduction.analysis.flat import FlatRule, FlatSpec


class Labels:
    """Says which arguments and variables are labels. All others are positions."""

    def __init__(self, flat: FlatSpec):
        self._flat, self._positions = flat, set(flat.arithmetic)
        for rule in flat.rules:
            compared = set().union(*(condition.variables for condition in rule.conditions))
            for atom in (rule.head, *rule.antecedents):
                compared |= {name for name, uses in Counter(arg.variable for arg in atom.args).items() if uses > 1}
            self._positions |= {flat.sort((rule.number, name)) for name in compared}

    def is_label(self, rule: FlatRule, variable: str) -> bool:
        """Return whether a variable of a rule runs over labels."""
        return self._flat.sort((rule.number, variable)) not in self._positions

    def columns(self, relation: str) -> tuple[list[int], list[int]]:
        """Return the arguments of a relation that are positions, and those that are labels."""
        columns = range(self._flat.spec.arities[relation])
        positions = [column for column in columns if self._flat.sort((relation, column)) in self._positions]
        return positions, [column for column in columns if column not in positions]
