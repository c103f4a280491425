"""A user's own deduction system."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..errors import DivergenceError, NoParseError, SpecError
from ..limits import DEFAULT_LIMITS, Limits
from ..semirings import Log, Probability
from ..semirings.base import Algebra, array_of, resolve
from ..semirings.working import MaxLog, Real, from_logs, log_product
from . import chart as charts
from .chart import Fact, Item, Table
from .compiler.span_plan import plan_spans
from .engine import BackendChoice, Engine, complexity, generated_source
from .precision import evaluate
from .search import Choice, Proof, best_first, fold, samples
from .spec import FIRST_NAME
from .syntax import parse_spec

UserFacts = Mapping[str, Mapping[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class ProofTree:
    """One derivation of `item`. A fact has no children."""

    item: tuple[Any, ...]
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
    def facts(self) -> list[tuple[Any, ...]]:
        return [node.item for node in self if not node.children]

    def __repr__(self) -> str:
        return f"ProofTree({self.item}, logprob={self.logprob:.6g})"


class Program:
    """Inference rules in the spec language. A malformed spec raises `SpecError`, with line and column."""

    def __init__(self, text: str, limits: Limits = DEFAULT_LIMITS):
        self.text, self._spec, self._limits = text, parse_spec(text), limits
        self._auto = BackendChoice("auto")

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.text, self._limits)

    @property
    def complexity(self) -> str:
        """The time bound in the input's length; without span declarations, in the number of values a variable takes."""
        if self._spec.declarations:
            return complexity(self._spec, {})
        return f"O(n^{max(len(set().union(*(atom.variables for atom in rule.body))) for rule in self._spec.rules)})"

    @property
    def source(self) -> str:
        """The Python that Numba compiles."""
        return generated_source(self._spec, Probability, frozenset())

    def run(
        self,
        facts: UserFacts,
        semiring: Algebra = Probability,
        backend: str = "auto",
        lift: Callable[[tuple[Any, ...], float], Any] | None = None,
    ) -> Chart:
        """`facts` maps a relation to {arguments: weight}. `lift(fact, weight)` replaces `semiring.from_weight`."""
        chart = self._chart(facts, semiring, backend, lift)
        chart._start()
        return chart

    def _chart(self, facts: UserFacts, semiring: Algebra, backend: str, lift: Any = None) -> Chart:
        encoded = _Facts(self, facts)
        choice = self._auto if backend == "auto" else BackendChoice(backend)
        count = sum(len(args) for args in encoded.args.values())
        return Chart(self, encoded, resolve(semiring), choice.compiled(count * max(count, encoded.largest) / 2), lift)


class _Facts:
    """A user's facts, coded as integers."""

    def __init__(self, program: Program, facts: UserFacts):
        spec = program._spec
        self.codes: dict[Any, int] = dict(spec.names)
        self.keys: dict[str, list[tuple[Any, ...]]] = {}
        self.args: dict[str, np.ndarray] = {}
        self.weights: dict[str, np.ndarray] = {}
        self.logs: dict[str, np.ndarray] = {}  # set in place of the weights by training
        for relation, rows in {**facts, **{name: {(): w} for name, w in spec.literals.items()}}.items():
            if relation not in spec.arities:
                known = ", ".join(sorted(spec.arities.keys() - spec.literals.keys()))
                raise SpecError(f"facts are given for {relation!r}, which no rule mentions; the rules use {known}")
            if not isinstance(rows, Mapping):
                raise SpecError(f"the facts of {relation} must be a dict from tuples of arguments to weights")
            keys = [key if isinstance(key, tuple) else (key,) for key in rows]
            if set(map(len, keys)) - {spec.arities[relation]}:
                wrong = next(key for key in keys if len(key) != spec.arities[relation])
                raise SpecError(f"{relation} takes {spec.arities[relation]} arguments, but a fact has {wrong!r}")
            weights = _weights(relation, rows)
            self.keys[relation] = [key for key, weight in zip(keys, weights.tolist()) if weight]
            self.weights[relation] = weights[weights > 0]
            self.args[relation] = self._encode(self.keys[relation], spec.arities[relation])
        self.largest = max((int(a.max(initial=0, where=a < FIRST_NAME)) for a in self.args.values()), default=0)
        self.values = {code: value for value, code in self.codes.items()}

    def _encode(self, keys: list[tuple[Any, ...]], arity: int) -> np.ndarray:
        flat = [value for key in keys for value in key]
        coded = [v if type(v) is int and -(2**40) <= v <= 2**40 else self.code(v, True) for v in flat]
        return np.array(coded, np.int64).reshape(len(keys), arity)

    def code(self, value: Any, create: bool = False) -> int:
        if isinstance(value, numbers.Integral) and abs(int(value)) <= 2**40:
            return int(value)
        fresh = FIRST_NAME + len(self.codes)
        return self.codes.setdefault(value, fresh) if create else self.codes.get(value, fresh)

    def decode(self, args: Any) -> tuple[Any, ...]:
        return tuple([self.values.get(code, code) for code in args])


def _weights(relation: str, rows: Mapping[Any, Any]) -> np.ndarray:
    for key, weight in rows.items():
        if not (type(weight) is float or isinstance(weight, numbers.Real)) or not 0 <= float(weight) < math.inf:
            raise SpecError(f"the weight of {relation} {key!r} is {weight!r}; it must be a finite number >= 0")
    return np.fromiter(rows.values(), float)


class Chart:
    """The result of `Program.run`: `chart["goal"]`, `chart["phrase", "NP", 0, 2]`. A missing item is zero."""

    def __init__(self, program: Program, facts: _Facts, semiring: Algebra, compiled: bool, lift: Any = None):
        self._program, self._facts, self._semiring = program, facts, semiring
        self._compiled, self._lift = compiled, lift
        self._filled: dict[Algebra, charts.Chart | None] = {}

    def _values(self, relation: str, semiring: Algebra) -> np.ndarray:
        if relation in self._facts.logs:
            return from_logs(semiring, self._facts.logs[relation])
        weights = self._facts.weights[relation]
        if self._lift and semiring is self._semiring and relation not in self._program._spec.literals:
            facts = [(relation, *key) for key in self._facts.keys[relation]]
            return array_of(semiring, map(self._lift, facts, weights.tolist()))
        return weights if semiring is Real else array_of(semiring, map(semiring.from_weight, weights.tolist()))

    def _in(self, semiring: Algebra) -> charts.Chart:
        if semiring not in self._filled:
            try:
                self._filled[semiring] = self._fill(semiring)
            except FloatingPointError:
                self._filled[semiring] = None
        if (filled := self._filled[semiring]) is None:
            raise FloatingPointError
        return filled

    def _fill(self, semiring: Algebra) -> charts.Chart:
        spec, limits = self._program._spec, self._program._limits
        facts = {name: Table(args, self._values(name, semiring)) for name, args in self._facts.args.items()}
        ends = [0] * (1 + max((span.tape for d in spec.declarations.values() for span in d.spans), default=0))
        for name in facts.keys() & spec.declarations.keys():
            args, declaration = facts[name].args, spec.declarations[name]
            for span in declaration.spans:
                positions = args[:, [span.start, span.end]]
                broken = any(np.any(args[:, a] + gap > args[:, b]) for a, b, gap in declaration.ordering())
                if broken or np.any((positions < 0) | (positions >= FIRST_NAME)):
                    raise SpecError(
                        f"{name} is declared to hold spans, so its positions must be rising integers from 0"
                    )
                ends[span.tape] = max(ends[span.tape], int(positions.max(initial=0)))
        limits.check("max_length", max(ends), "the last position of a span")
        plan = plan_spans(spec) if self._compiled and not facts.keys() & spec.derived else None
        tables = {}
        for name in sorted(plan.tables) if plan else ():
            tables[name] = facts.pop(name, Table(np.zeros((0, spec.arities[name]), np.int64), array_of(semiring, [])))
        chart = Engine(spec, tables, semiring, self._compiled, limits, spans=bool(plan)).chart(ends)
        chart.push(facts, ends)
        return chart

    def _start(self) -> None:
        """Fill the chart that lookups will read, so that errors surface in `run`."""

        def fill(semiring: Algebra) -> tuple[Any, int]:
            self._in(semiring)
            return semiring.zero, 0

        if self._lift:
            fill(self._semiring)
        else:
            evaluate(self._semiring, self._compiled, fill)

    def _item(self, key: Any) -> Item:
        relation, *args = (key,) if isinstance(key, str) else key
        arity = self._program._spec.arities.get(relation, len(args))
        if arity != len(args):
            raise SpecError(f"{relation} takes {arity} arguments, not {len(args)}")
        return (relation, *map(self._facts.code, args))

    def __getitem__(self, key: Any) -> Any:
        item = self._item(key)
        if item[0] not in self._program._spec.arities:
            return self._semiring.zero
        if self._lift:
            return self._in(self._semiring).value(item)
        return evaluate(self._semiring, self._compiled, lambda s: (self._in(s).value(item), 0))

    def items(self, relation: str) -> dict[tuple[Any, ...], Any]:
        """Every item of a relation that is not zero, by its arguments."""
        known = relation in self._program._spec.arities
        keys = map(self._facts.decode, self._in(MaxLog).table(relation).args.tolist()) if known else ()
        return {key: self[(relation, *key)] for key in keys}

    def _total(self, key: Any, semiring: Algebra) -> tuple[Item, float]:
        item = self._item(key)
        total = self._in(semiring).value(item) if item[0] in self._program._spec.arities else -math.inf
        if total == math.inf:
            raise DivergenceError(f"the weight of {key!r} diverges")
        return item, total

    def _positive_total(self, key: Any) -> tuple[Item, float]:
        item, total = self._total(key, Log)
        if total == -math.inf:
            raise NoParseError(f"{key!r} has no derivation")
        return item, total

    def _forest(self, semiring: Algebra) -> Callable[[Any], charts.Edges | None]:
        chart, derived = self._in(semiring), self._program._spec.derived
        return lambda node: chart.edges(node) if node[0] in derived else None

    def _tree(self, proof: Proof) -> ProofTree:
        facts = self._facts
        weights = {(name, *key): w for name, keys in facts.keys.items() for key, w in zip(keys, facts.weights[name])}

        def combine(choice: Choice, children: list[ProofTree]) -> ProofTree:
            relation, *args = choice.node
            key = facts.keys[relation][args[0]] if isinstance(choice.node, Fact) else facts.decode(args)
            logprob = sum(child.logprob for child in children) if children else math.log(weights[(relation, *key)])
            return ProofTree((relation, *key), logprob, tuple(children))

        tree: ProofTree = fold(proof, combine)
        return tree

    def kbest(self, item: Any = "goal", k: int = 1) -> list[ProofTree]:
        """The `k` best derivations of `item`, best first; fewer where there are fewer."""
        root, total = self._total(item, MaxLog)
        proofs = best_first(self._forest(MaxLog), root) if total > -math.inf else iter(())
        return [self._tree(proof) for _, proof in islice(proofs, k)]

    def sample(self, item: Any = "goal", n: int = 1, seed: int | None = None) -> list[ProofTree]:
        root, _ = self._positive_total(item)
        proofs = samples(self._forest(Log), root, np.random.default_rng(seed), self._program._limits)
        return [self._tree(proof) for proof in islice(proofs, n)]

    def marginals(self, relation: str, item: Any = "goal") -> dict[tuple[Any, ...], float]:
        """How often a derivation of `item` uses each item of `relation`: the gradient of ln weight in ln weight."""
        if relation not in self._program._spec.arities:
            raise SpecError(f"no rule mentions {relation!r}")
        root, total = self._positive_total(item)
        args, values = self._in(Log).table(relation)
        counts = np.exp(log_product(values, self._in(Log).outside(root, -total)(relation)))
        return {self._facts.decode(row): count for row, count in zip(args.tolist(), counts.tolist()) if count}
