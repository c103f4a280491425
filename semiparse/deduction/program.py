"""A user's own deduction system."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from semiparse.deduction.chart import Fact, FilledChart, ForestNode, Item, Table
from semiparse.deduction.choice import BackendChoice, complexity
from semiparse.deduction.explanation import Plan, explained, source_of
from semiparse.deduction.forests.search import Choice, Forest, Proof, best_first, fold, samples
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.language.syntax import parse_spec
from semiparse.deduction.planner import plan
from semiparse.deduction.precision import evaluate, evaluate_as_given, table_in
from semiparse.deduction.problem import Problem, Reads
from semiparse.deduction.proofs import ProofTree, RuleFinder, from_preorder
from semiparse.deduction.run import Deduction, Plans
from semiparse.deduction.user_facts import Arguments, CodedFacts, ItemKey, UserFacts
from semiparse.errors import DivergenceError, NoParseError, SpecError
from semiparse.limits import DEFAULT_LIMITS, Limits
from semiparse.pictures.picture import Picture, Pictured, shown_item, shown_weight
from semiparse.pictures.tables import MOST_ROWS, listing
from semiparse.semirings import Log, Probability
from semiparse.semirings.base import Algebra, Value, name_of
from semiparse.semirings.laws import checked
from semiparse.semirings.weights import Lift, LiftedWeights
from semiparse.semirings.working import MaxLog, expected

if TYPE_CHECKING:
    from semiparse.pictures.forests import ForestGraph

_from_preorder = from_preorder  # the pickles of earlier releases look for it here


class Program:
    """A dynamic program, written as inference rules. A rule adds the product on its right to the item on its left.

    >>> paths = sp.Program("path(a) += 1.  path(Y) += path(X) * edge(X, Y).")
    >>> paths.run({"edge": {("a", "b"): 0.5, ("b", "c"): 0.25}})["path", "c"]
    0.125

    `text` has the rules, in which a name with a capital is a variable. If it is malformed, `SpecError` gives the line
    and column. `limits` bounds the size of each run.
    """

    def __init__(self, text: str, limits: Limits = DEFAULT_LIMITS):
        self.text, self._spec, self._limits = text, parse_spec(text), limits
        self._choices: dict[str, BackendChoice] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Program, (self.text, self._limits)

    @property
    def complexity(self) -> str:
        """The time bound in the input's length; without span declarations, in the number of values a variable takes."""
        if self._spec.declarations:
            return complexity(self._spec, {})
        return f"O(n^{max(self._spec.free_variables(rule) for rule in self._spec.rules)})"

    @property
    def source(self) -> str:
        """The Python that Numba compiles where the facts allow nothing faster. `plan` has that for given facts."""
        return source_of(plan(Problem(self._spec, compiled=True)), Probability)

    def plan(self, facts: UserFacts) -> Plan:
        """How the program would run over `facts`: the kernel and why, its loops, and the cost of each rule."""
        return explained(deduction_of(self, facts, "interpreter").plans.for_goal)

    def run(
        self,
        facts: UserFacts,
        semiring: Algebra = Probability,
        backend: str = "auto",
        lift: Lift | None = None,
    ) -> Chart:
        """Derive all that follows from `facts`, and return it as a `Chart`.

        `facts` maps each relation without rules to {arguments: weight}, or to an array whose indices are the arguments.
        `semiring` and `backend` are as for `Parser`. `lift(fact, weight)` replaces `semiring.from_weight` for looking
        items up.
        """
        deduction = deduction_of(self, facts, backend)
        return Chart(self, deduction.facts, checked(semiring), deduction.compiled, lift, _deduction=deduction)


def rules_of(program: Program) -> tuple[Spec, Limits]:
    """Return the rules of a program as data, and its limits."""
    return program._spec, program._limits


def deduction_of(program: Program, facts: UserFacts, backend: str, mostly_live: bool = False) -> Deduction:
    """Return the program over `facts`, with nothing derived yet. `mostly_live` is as for `Plans`."""
    plans = Plans(CodedFacts(program._spec, facts, program._limits), program._limits, mostly_live)
    choice = program._choices.get(backend) or program._choices.setdefault(backend, BackendChoice(backend))
    return Deduction(plans, choice, plans.worth_compiling(choice))


class Chart(Pictured):
    """The result of `Program.run`: every item that follows from the facts, with its weight.

    `chart["goal"]` and `chart["phrase", "NP", 0, 2]` look items up; one that was not derived has the semiring's zero.
    Printing lists the first items.
    """

    def __init__(
        self,
        program: Program,
        facts: CodedFacts,
        semiring: Algebra,
        compiled: bool,
        lift: Lift | None = None,
        *,
        _deduction: Deduction | None = None,
    ):
        self._spec, self._facts, self._semiring = program._spec, facts, semiring
        self._deduction = _deduction or Deduction(Plans(facts, program._limits), BackendChoice("auto"), compiled)
        self._reading = self._deduction.plans.reading
        self._arguments = program, facts, semiring, compiled, lift
        self._lifted = None
        if lift:
            lifted = {}
            for name in facts.given:
                owners = [(name, *key) for key in facts.keys(facts.rows[name].args)]
                lifted[name] = LiftedWeights(facts.weights[name].listed, owners, lift)
            self._lifted = self._deduction.reweighted(lifted)
        self._read("goal", lambda chart, semiring: semiring.zero)  # so that errors surface in `run`

    def __reduce__(self) -> tuple[object, ...]:
        return Chart, self._arguments

    def _read(self, relation: str, question: Callable[[FilledChart, Algebra], Value]) -> Value:
        """Put a question about a relation to a chart, which may be in a faster semiring than the user's."""
        deduction, reads = self._lifted or self._deduction, self._reading(relation)
        in_semiring = evaluate_as_given if self._lifted else evaluate
        return in_semiring(self._semiring, deduction.compiled, lambda s: (question(deduction.chart(s, reads), s), 0))

    def __getitem__(self, key: ItemKey) -> Value:
        item = self._facts.item(key)
        return (
            self._read(item[0], lambda chart, _: chart.value(item))
            if item[0] in self._spec.arities
            else self._semiring.zero
        )

    def items(self, relation: str) -> dict[Arguments, Value]:
        """Every item of a relation that is not zero, by its arguments."""
        if relation not in self._spec.arities:
            return {}
        if not self._lifted and (table := self._plain_table(relation)):
            return dict(zip(self._facts.keys(table.args), table.values.tolist()))
        keys = self._facts.keys(self._deduction.chart(MaxLog).table(relation).args)
        return {key: self[(relation, *key)] for key in keys}

    def picture(self) -> Picture:
        """Return a list of the derived items and their weights, cut to what can be read."""
        chart, rows, total = self._deduction.chart(MaxLog), list[list[str]](), 0
        for relation in dict.fromkeys(rule.head.relation for rule in self._spec.rules):
            if relation.isidentifier():  # the others are the engine's own
                args, values = chart.table(relation)
                args = np.unique(args[values > -math.inf], axis=0)
                items = [(relation, *key) for key in self._facts.keys(args[: MOST_ROWS - len(rows)])]
                rows += [[shown_item(item), shown_weight(self[item])] for item in items]
                total += len(args)
        return listing(["item", f"weight in {name_of(self._semiring)}"], rows, total)

    def forest(self, item: ItemKey = "goal") -> ForestGraph:
        """Return all derivations of `item` as one graph, which is empty if there is none.

        Its nodes are items and facts, such as `("phrase", "NP", 0, 2)`, and steps, each with the text of its `rule`.
        """
        from semiparse.pictures.forests import ForestGraph

        root, chart, total = self._total(item, Log, self._reading(self._facts.item(item)[0], derivations=True))
        graph, ways, rules, agenda = ForestGraph(), self._forest(chart), self._rule_finder(), list[ForestNode]()

        def node_for(node: ForestNode) -> Arguments:
            if (named := self._named(node)) not in graph:
                graph.add_node(named, kind="item" if node[0] in self._spec.derived else "fact", text=shown_item(named))
                agenda.append(node)
            return named

        if total > -math.inf:
            node_for(root)
        for node in agenda:
            into = ways(node)
            for tails in map(into.tails, np.flatnonzero(into.scores > -math.inf).tolist()) if into else ():
                graph.add_node(step := (None, len(graph)), kind="step", rule=rules.text_of(node, tails))
                graph.add_edge(node_for(node), step)
                shown = [tail for tail in tails if self._is_shown(tail[0])]
                graph.add_edges_from([(step, node_for(tail), {"order": n}) for n, tail in enumerate(shown)])
        return graph

    def _plain_table(self, relation: str) -> Table | None:
        """The items that are not zero, where the values of all can be had at once."""
        return table_in(
            self._semiring, self._deduction.compiled, lambda s: self._deduction.chart(s).in_any_order(relation)
        )

    def kbest(self, item: ItemKey = "goal", k: int = 1) -> list[ProofTree]:
        """The `k` best derivations of `item`, best first; fewer where there are fewer."""
        root, chart, total = self._total(item, MaxLog, self._reading(self._facts.item(item)[0], derivations=True))
        proofs = best_first(self._forest(chart), root) if total > -math.inf else iter(())
        return [self._tree(proof) for _, proof in islice(proofs, k)]

    def sample(self, item: ItemKey = "goal", n: int = 1, seed: int | None = None) -> list[ProofTree]:
        """`n` derivations of `item`, each drawn in proportion to its weight."""
        root, chart, _ = self._positive_total(item, self._reading(self._facts.item(item)[0], derivations=True))
        proofs = samples(self._forest(chart), root, np.random.default_rng(seed), self._deduction.limits)
        return [self._tree(proof) for proof in islice(proofs, n)]

    def marginals(self, relation: str, item: ItemKey = "goal") -> dict[Arguments, float]:
        """How often a derivation of `item` uses each item of `relation`: the gradient of ln weight in ln weight."""
        if relation not in self._spec.arities:
            raise SpecError(f"no rule mentions {relation!r}")
        reads = "items" if relation in self._spec.derived else self._reading(self._facts.item(item)[0])
        root, chart, total = self._positive_total(item, reads)
        args, values = chart.table(relation)
        counts = expected(Log, values, chart.outside(root, -total)(relation))
        return dict(zip(self._facts.keys(args[counts != 0]), counts[counts != 0].tolist()))

    def _total(self, key: ItemKey, semiring: Algebra, reads: Reads) -> tuple[Item, FilledChart, float]:
        """Return an item, a chart of logs that holds it, and its weight there, which must be finite."""
        item, chart = self._facts.item(key), self._deduction.chart(semiring, reads)
        total = chart.value(item) if item[0] in self._spec.arities else -math.inf
        if total == math.inf:
            raise DivergenceError(f"the weight of {key!r} diverges")
        return item, chart, total

    def _positive_total(self, key: ItemKey, reads: Reads) -> tuple[Item, FilledChart, float]:
        item, chart, total = self._total(key, Log, reads)
        if total == -math.inf:
            raise NoParseError(f"{key!r} has no derivation")
        return item, chart, total

    def _forest(self, chart: FilledChart) -> Forest:
        return lambda node: chart.edges(node) if node[0] in self._spec.derived else None

    def _arguments_of(self, node: ForestNode) -> list[int]:
        return self._facts.rows[node.relation].row(node.row) if isinstance(node, Fact) else list(node[1:])

    def _named(self, node: ForestNode) -> Arguments:
        return node[0], *self._facts.decode(self._arguments_of(node))

    def _rule_finder(self) -> RuleFinder:
        return RuleFinder(self._spec, self._arguments_of)

    def _is_shown(self, relation: object) -> bool:
        """Return whether a relation is more than the engine's way to compute an argument."""
        computed = self._spec.computed.get(str(relation))
        return not computed or computed.is_weight

    def _tree(self, proof: Proof) -> ProofTree:
        facts, rules = self._facts, self._rule_finder()

        def combine(choice: Choice, children: list[ProofTree]) -> ProofTree:
            relation, *args = choice.node
            if children:
                shown = tuple(child for child in children if self._is_shown(child.item[0]))
                weight, rule = sum(child.logprob for child in children), rules.text_of(choice.node, choice.tails)
                return ProofTree(self._named(choice.node), weight, shown, rule)
            rows = facts.rows[relation]
            row = args[0] if isinstance(choice.node, Fact) else int((rows.args == args).all(axis=1).argmax())
            return ProofTree(self._named(Fact(relation, row)), facts.weights[relation].logs.item(row), ())

        return fold(proof, combine)
