"""Add Earley's prediction to the inference rules of any formalism.

This is the magic-set rewriting of the rules (Sikkel 1997; Goodman 1999): an item is built only where the words to its
left have made it *wanted*. Being wanted is a side condition, so no weight changes. Only the first tape is predicted, as
a rule may put its children in the opposite order on the second.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from semiparse.deduction.language.spec import Atom, Rule, Spec
from semiparse.deduction.language.syntax import parse_spec


@cache
def with_prediction(spec: Spec, word: str) -> Spec:
    """Earley's algorithm for a formalism's bottom-up `spec`, whose first tape is the relation `word`."""
    lines = ["% Earley's algorithm: wanted(A, I) says that a derivation may go on with an A at position I."]
    for name, (variables, spans) in spec.declarations.items():
        joined = {s.start: f"{variables[s.start]}:{variables[s.end]}{f'@{s.tape}' if s.tape else ''}" for s in spans}
        arguments = [joined.get(n, variable) for n, variable in enumerate(variables) if n - 1 not in joined]
        lines.append(f"span {name}({', '.join(arguments)}).")
    lines += ["", "wanted(S, 0) += start(S)."]
    for rule in spec.rules:
        lines += ["", *_rewritten(spec, rule)] if _bounds(spec, rule.head) else [rule.text]
    if any(line.startswith("ahead(") for line in lines):
        lines += [
            "",
            "% What follows a gap may start at any later position.",
            f"ahead(A, K) += ahead(A, I) * {word}(W, I, K).",
            "wanted(A, I) += ahead(A, I).",
        ]
    return parse_spec("\n".join(lines) + "\n")


def _rewritten(spec: Spec, rule: Rule) -> Iterator[str]:
    """Yield Earley's rules for one bottom-up rule.

    First come those that make its children wanted, and then the rule itself, which applies only if its head is wanted.
    """
    head, (table, *parts) = rule.head, rule.body
    start = _bounds(spec, head)[0]
    wanted = f"wanted({_symbol(head)}, {start})"
    children = [part for part in parts if part.relation in spec.derived and _bounds(spec, part)]
    children.sort(key=lambda child: _bounds(spec, child)[0] != start)
    if children:
        yield f"wanted({_symbol(children[0])}, {start}) += {wanted} * {_written(table)}."
    if len(children) == 2:
        first, second = children
        middle = _bounds(spec, second)[0]
        if _bounds(spec, first)[-1] != middle:
            yield f"ahead({_symbol(second)}, {start}) += {wanted} * {_written(table)}."
        elif all(len(atom.args) == 3 for atom in (head, first, second)):
            waiting = f"{table.relation}_waiting({_symbol(head)}, {_symbol(second)}, {start}, {middle})"
            waiting = waiting.removeprefix("binary_")
            yield f"{waiting} += {_written(table)} * {_written(first)} if {wanted}."
            yield f"wanted({_symbol(second)}, {middle}) += {waiting}."
            yield f"{_written(head)} += {waiting} * {_written(second)}."
            return
        else:
            yield f"wanted({_symbol(second)}, {middle}) += {_written(table)} * {_written(first)} if {wanted}."
    yield f"{_written(head)} += {' * '.join(map(_written, rule.body))} if {wanted}."


def _bounds(spec: Spec, atom: Atom) -> list[str | None]:
    """The positions of an atom on the first tape, from left to right."""
    return [term.variable for tape, start, end in spec.spans(atom) if tape == 0 for term in (start, end)]


def _symbol(atom: Atom) -> str | None:
    return atom.args[0].variable


def _written(atom: Atom) -> str:
    return f"{atom.relation}({', '.join(term.variable or str(term.constant) for term in atom.args)})"
