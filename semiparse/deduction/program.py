"""A user's own deduction system."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from semiparse.deduction.chart import Fact, FilledChart, Item, Table
from semiparse.deduction.choice import BackendChoice, complexity
from semiparse.deduction.explanation import Plan, explained, source_of
from semiparse.deduction.forests.search import Choice, Forest, Proof, best_first, fold, samples
from semiparse.deduction.language.spec import Spec
from semiparse.deduction.language.syntax import parse_spec
from semiparse.deduction.planner import plan
from semiparse.deduction.precision import evaluate, evaluate_as_given, table_in
from semiparse.deduction.problem import Problem, Reads
from semiparse.deduction.run import Deduction, Plans
from semiparse.deduction.user_facts import Arguments, CodedFacts, ItemKey, UserFacts
from semiparse.errors import DivergenceError, NoParseError, SpecError
from semiparse.limits import DEFAULT_LIMITS, Limits
from semiparse.semirings import Log, Probability
from semiparse.semirings.base import Algebra, Value
from semiparse.semirings.laws import checked
from semiparse.semirings.weights import Lift, LiftedWeights
from semiparse.semirings.working import MaxLog, expected


@dataclass(frozen=True, eq=False, repr=False)
class ProofTree:
    """One derivation of `item`. A fact has no children."""

    item: Arguments
    logprob: float
    children: tuple[ProofTree, ...]

    def __iter__(self) -> Iterator[ProofTree]:
        """This node and all below it, in pre-order."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.children))

    @property
    def facts(self) -> list[Arguments]:
        """The facts that the derivation rests on, from left to right."""
        return [node.item for node in self if not node.children]

    def __repr__(self) -> str:
        return f"ProofTree({self.item}, logprob={self.logprob:.6g})"

    def __reduce__(self) -> tuple[object, ...]:
        return _from_preorder, ([(node.item, node.logprob, len(node.children)) for node in self],)


def _from_preorder(nodes: list[tuple[Arguments, float, int]]) -> ProofTree:
    done: list[ProofTree] = []
    for item, logprob, rank in reversed(nodes):
        done.append(ProofTree(item, logprob, tuple([done.pop() for _ in range(rank)])))
    return done[0]


class Program:
    """Inference rules in the spec language. A malformed spec raises `SpecError`, with line and column."""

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
        """Derive all that follows from `facts`, which maps a relation to {arguments: weight} or to an array.

        `lift(fact, weight)` replaces `semiring.from_weight` for looking items up.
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


class Chart:
    """The result of `Program.run`: `chart["goal"]`, `chart["phrase", "NP", 0, 2]`. A missing item is zero."""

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

    def _tree(self, proof: Proof) -> ProofTree:
        facts = self._facts

        def combine(choice: Choice, children: list[ProofTree]) -> ProofTree:
            relation, *args = choice.node
            if children:
                computed = self._spec.computed
                shown = (c for c in children if c.item[0] not in computed or computed[c.item[0]].is_weight)
                return ProofTree((relation, *facts.decode(args)), sum(c.logprob for c in children), tuple(shown))
            rows = facts.rows[relation]
            row = args[0] if isinstance(choice.node, Fact) else int((rows.args == args).all(axis=1).argmax())
            return ProofTree((relation, *facts.decode(rows.row(row))), facts.weights[relation].logs.item(row), ())

        return fold(proof, combine)
