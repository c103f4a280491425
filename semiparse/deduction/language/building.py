"""Build a spec from rules, for code that generates one. Its text is only printed, for a user to read.

>>> builder = SpecBuilder()
>>> builder.add(atom("path", "Y"), atom("path", "X"), atom("edge", "X", "Y"), needs=[atom("open", "Y")])
>>> print(builder.spec().text)
path(Y) += path(X) * edge(X, Y) if open(Y).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from semiparse.deduction.language.spec import Atom, Declaration, Rule, Spec, Term


def atom(relation: str, *args: Term | str | int) -> Atom:
    """Return an atom in which a string is a variable, and an integer a constant."""
    return Atom(relation, tuple(map(_as_term, args)))


def _as_term(arg: Term | str | int) -> Term:
    if isinstance(arg, str):
        return Term.of(arg)
    return Term((), arg) if isinstance(arg, int) else arg


def written(item: Atom) -> str:
    """Return the text of an atom whose arguments are bare variables and integers."""
    args = ", ".join(term.variable or str(term.constant) for term in item.args)
    return f"{item.relation}({args})" if args else item.relation


class SpecBuilder:
    """Collects declarations, rules and comments, line by line. They may follow those of an earlier spec."""

    def __init__(self, after: Spec | None = None):
        self._base = after or Spec("", (), {}, {}, {})
        self._lines = after.text.split("\n") if after else []
        self._rules = list(self._base.rules)
        self._declarations = dict(self._base.declarations)
        self._arities = dict(self._base.arities)

    def comment(self, text: str) -> None:
        """Add a line that is only for the reader."""
        self._lines.append(f"% {text}")

    def blank_line(self) -> None:
        """Set the next line apart."""
        self._lines.append("")

    def declare(self, relation: str, declaration: Declaration) -> None:
        """Declare which arguments of a relation are spans, unless that has been done."""
        if relation in self._declarations:
            return
        self._declarations[relation] = declaration
        self._arities[relation] = len(declaration.names)
        slots = dict(enumerate(declaration.names))
        for span in declaration.spans:
            tape = f"@{span.tape}" if span.tape else ""
            slots[span.start] += f":{slots.pop(span.end)}{tape}"
        self._lines.append(f"span {relation}({', '.join(slots.values())}).")

    def add(self, head: Atom, *body: Atom, needs: Sequence[Atom] = ()) -> None:
        """Add the rule `head += the product of body if needs`."""
        conditions = f" if {', '.join(map(written, needs))}" if needs else ""
        text = f"{written(head)} += {' * '.join(map(written, body))}{conditions}."
        self.copy(Rule(head, body, (), text, 0, tuple(needs)))

    def copy(self, rule: Rule) -> None:
        """Add a rule that has its text already."""
        self._lines.append(rule.text)
        self._rules.append(rule._replace(line=len(self._lines)))
        for item in (rule.head, *rule.antecedents):
            self._arities.setdefault(item.relation, len(item.args))

    def spec(self) -> Spec:
        """Return all that has been added."""
        return replace(
            self._base,
            text="\n".join(self._lines),
            rules=tuple(self._rules),
            declarations=dict(self._declarations),
            arities=dict(self._arities),
        )
