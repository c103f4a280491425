"""One derivation as a user sees it: a tree of items, each with the inference rule that made it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from semiparse.deduction.chart import Fact, ForestNode, Item
from semiparse.deduction.language.spec import Condition, Rule, Spec, Term, solvable
from semiparse.pictures.picture import Picture, Pictured, shown_item
from semiparse.pictures.tables import MOST_ROWS, listing


@dataclass(frozen=True, eq=False, repr=False)
class ProofTree(Pictured):
    """One derivation of `item`. `draw()` and `svg()` show it line by line, as a logician would.

    `logprob` is the natural logarithm of its weight, and `rule` the text of the inference rule that gave the item
    from the `children`. A fact has neither children nor a rule.
    """

    item: tuple[Any, ...]
    logprob: float
    children: tuple[ProofTree, ...]
    rule: str = ""

    if not TYPE_CHECKING:  # or any misspelt attribute would pass

        def __getattr__(self, name: str) -> object:
            fields = vars(self)
            build = fields.get("_build")
            if build and name in ("children", "rule"):
                tree = build()
                fields.update(children=tree.children, rule=tree.rule)
                fields.pop("_build", None)
            return object.__getattribute__(self, name)

    def __iter__(self) -> Iterator[ProofTree]:
        """Yield this node and all below it, in pre-order."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))

    @property
    def facts(self) -> list[tuple[Any, ...]]:
        """The facts that the derivation rests on, from left to right."""
        return [node.item for node in self if not node.children]

    def __repr__(self) -> str:
        return f"ProofTree({self.item}, logprob={self.logprob:.6g})"

    __str__ = __repr__

    def __reduce__(self) -> tuple[Any, ...]:
        return from_preorder, ([(node.item, node.logprob, len(node.children), node.rule) for node in self],)

    def picture(self) -> Picture:
        """Return a numbered line for each item, from the conclusion down, and then the rules that were used."""
        nodes = list(self)
        lines, rules, rows = {id(node): line for line, node in enumerate(nodes, 1)}, dict[str, int](), []
        for line, node in enumerate(nodes[:MOST_ROWS], 1):
            reason = f"rule {rules.setdefault(node.rule, len(rules) + 1)}" if node.rule else "a fact"
            reason += " on " * bool(node.children) + ", ".join(str(lines[id(child)]) for child in node.children)
            rows.append([str(line), shown_item(node.item), f"{node.logprob:.6g}", reason])
        notes = [f"rule {number}: {text}" for text, number in rules.items()]
        return listing(["line", "item", "ln weight", "by"], rows, len(nodes), notes)


del ProofTree.rule  # the constructor keeps its default, and `__getattr__` is asked if an instance lacks a rule


def with_children_to_come(item: tuple[Any, ...], logprob: float, build: Callable[[], ProofTree]) -> ProofTree:
    """Return a proof that takes its `children` and `rule` from the tree of `build`, when they are first read."""
    tree = object.__new__(ProofTree)
    vars(tree).update(item=item, logprob=logprob, _build=build)
    return tree


def from_preorder(nodes: list[tuple[tuple[Any, ...], float, int, str]]) -> ProofTree:
    """Return the proof that was pickled as these nodes. A deep one would overflow the stack if pickled as a tree."""
    done: list[ProofTree] = []
    for item, logprob, rank, *rule in reversed(nodes):
        done.append(ProofTree(item, logprob, tuple([done.pop() for _ in range(rank)]), *rule))
    return done[0]


class RuleFinder:
    """Tells which rule of a spec made a step, as a chart keeps only the step's items."""

    def __init__(self, spec: Spec, arguments_of: Callable[[Fact], Sequence[int]]):
        self._arguments_of = arguments_of
        self._rules: dict[tuple[str, ...], list[Rule]] = defaultdict(list)
        for rule in spec.rules:
            self._rules[tuple(atom.relation for atom in (rule.head, *rule.body))].append(rule)

    def text_of(self, head: Item, tails: Sequence[ForestNode]) -> str:
        """Return the rule's text. Rules that differ only in their side conditions are all given, with "or" between."""
        rules = self._rules[tuple(node[0] for node in (head, *tails))]
        if len(rules) > 1:
            rows = [self._arguments_of(node) if isinstance(node, Fact) else node[1:] for node in (head, *tails)]
            rules = [rule for rule in rules if _fits(rule, rows)]
        return _on_one_line(*[rule.text for rule in rules])


@lru_cache(maxsize=1024)
def _on_one_line(*texts: str) -> str:
    return " or ".join(dict.fromkeys(" ".join(text.split()) for text in texts))


def _fits(rule: Rule, rows: Sequence[Sequence[int]]) -> bool:
    """Return whether some values of the rule's variables give its head and body these arguments."""
    conditions = list(rule.conditions)
    for atom, row in zip((rule.head, *rule.body), rows):
        conditions += [Condition(term.plus(Term((), -int(value))), "==") for term, value in zip(atom.args, row)]
    while found := solvable(conditions, set()):
        conditions = [own._replace(term=own.term.replacing(*found[1:])) for own in conditions]
    settled = ((own.term.constant, own.comparison) for own in conditions if not own.variables)
    return all({"==": value == 0, "!=": value != 0, "<=": value <= 0}[test] for value, test in settled)
