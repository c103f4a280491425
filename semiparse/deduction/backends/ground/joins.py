"""The compiled twin of the interpreter. Plans are data to its kernel, so no spec and no rule shape needs a compile."""

from __future__ import annotations

import copy
from functools import cache, lru_cache

import numpy as np

from semiparse.deduction.backends.ground import joins_template as codes
from semiparse.deduction.backends.ground.chart import Grounder
from semiparse.deduction.backends.ground.joins_arrays import Plans, Store
from semiparse.deduction.backends.ground.joins_template import CULPRIT, DONE, EDGES, ENTRIES, INDEXED, ITEMS
from semiparse.deduction.chart import Facts, Item
from semiparse.deduction.compiler.bundle import Bundle
from semiparse.deduction.compiler.kernels import Kernel, kernel, preamble, template
from semiparse.deduction.language.join_plans import JoinPlan, Sum, endless, name_in_arithmetic, plan_joins
from semiparse.deduction.language.spec import Spec
from semiparse.limits import Limits
from semiparse.semirings import Probability

_COMPARISONS = {"<=": codes.AT_MOST, "==": codes.EQUAL, "!=": codes.UNEQUAL}
_SOLVER_FACTOR = 5  # ordering and solving the edges takes this many times their own size


def join_source() -> str:
    """The text of the join kernel."""
    return preamble(Probability) + template(codes)


@cache
def _kernel(entry: str) -> Kernel:
    return kernel(join_source(), entry)


@lru_cache(maxsize=64)
def _encode(spec: Spec, static: frozenset[str]) -> tuple[list[JoinPlan], Plans]:
    relations = {name: number for number, name in enumerate(spec.arities)}
    plans = sorted(plan_joins(spec, static), key=lambda plan: relations[plan.steps[0].relation])
    keys = sorted({s.index_key for plan in plans for s in plan.steps[1:]}, key=lambda k: (relations[k[0]], k[1]))
    index = {key: number for number, key in enumerate(keys)}
    width = max(spec.arities.values()) + 1
    rows: dict[str, list[tuple[int, ...]]] = {name: [] for name in ("plans", "steps", "slots", "sums", "parts")}

    def add_sum(term: Sum) -> int:
        rows["sums"].append(
            (term.constant, term.arithmetic, len(rows["parts"]), len(rows["parts"]) + len(term.registers))
        )
        rows["parts"] += term.registers
        return len(rows["sums"]) - 1

    for plan in plans:
        first_step, first_sum = len(rows["steps"]), len(rows["sums"])
        for term in plan.head:
            add_sum(term)
        for step in plan.steps:
            first = len(rows["slots"])
            for action, slots in ((codes.KEY, step.key), (codes.BIND, step.binds), (codes.CHECK, step.checks)):
                rows["slots"] += [(action, argument + 1, register, offset) for argument, register, offset in slots]
            rows["slots"] += [(codes.SOLVE, add_sum(term), register, 0) for register, term in step.solved]
            rows["slots"] += [(_COMPARISONS[sign], add_sum(term), 0, 0) for term, sign in step.conditions]
            rows["steps"].append(
                (index.get(step.index_key, 0), step.position, relations[step.relation], first, len(rows["slots"]))
            )
        head = relations[plan.rule.head.relation]
        rows["plans"].append((first_step, len(rows["steps"]) - 1, head, first_sum, len(plan.head), plan.weighted))

    def matrix(table: list[tuple[int, ...]], columns: int) -> np.ndarray:
        return np.array(table, np.int64).reshape(len(table), columns)

    def starts(names: list[str]) -> np.ndarray:
        return np.searchsorted([relations[name] for name in names], np.arange(len(relations) + 1)).astype(np.int64)

    return (
        plans,
        Plans(
            starts([plan.steps[0].relation for plan in plans]),
            *(matrix(rows[name], columns) for name, columns in zip(rows, (6, 5, 4, 4, 2))),  # type: ignore[call-arg]
            starts([relation for relation, _ in keys]),
            matrix([(len(cs), *(c + 1 for c in cs), *[0] * width)[:width] for _, cs in keys], width),
        ),
    )


class JoinGrounder(Grounder):
    """Grounds a spec with the join kernel, and grows the kernel's arrays when they are full."""

    def __init__(self, spec: Spec, tables: Facts, limits: Limits):
        self.limits, self.arities, self.names = limits, spec.arities, list(spec.arities)
        self.relations = {name: number for number, name in enumerate(self.names)}
        self.plan_list, self.plans = _encode(spec, frozenset(tables))
        width, arity = max(len(rule.antecedents) for rule in spec.rules), max(spec.arities.values())
        registers = max((plan.registers for plan in self.plan_list), default=1)
        self.store = Store(
            np.array([1, 1, 0, 1, 1, 0], np.int64),
            np.full((2**13, arity + 1), -1, np.int64),
            np.empty((2**15, 3), np.int64),
            np.zeros(2**15, np.int32),
            np.empty((2**16, width + 1), np.int32),
            *(np.zeros(size, np.int64) for size in (registers, width, width, width, arity + 1)),
        )
        self._plans_bundle = Bundle(self.plans)
        self._last_bundle = Bundle(self.store)
        self.marks: dict[int, int] = {}  # from a number of items to the number of entries that they had
        for relation, table in tables.items():
            self.add(relation, table.args)
        self.run(0)

    @property
    def size(self) -> int:
        return int(self.store.used[ITEMS])

    @property
    def _store_bundle(self) -> Bundle[Store]:
        """The store as the kernel takes it. It is made anew when an array has been replaced."""
        if self._last_bundle.fields is not self.store:
            self._last_bundle = Bundle(self.store)
        return self._last_bundle

    def fork(self) -> JoinGrounder:
        other = copy.copy(self)
        fresh = {"edges": np.empty_like(self.store.edges)}
        other.store = Store(*(fresh[n] if n in fresh else a.copy() for n, a in self.store._asdict().items()))
        other.marks = dict(self.marks)
        return other

    def _grow(self, more: int) -> None:
        """Double whatever cannot take `more` items, or is over half full."""
        store, used = self.store, self.store.used.tolist()
        needs = {"items": used[ITEMS] + more, "entries": used[ENTRIES] + more + len(self.plans.indexes)}
        lengths = {
            name: 2 ** need.bit_length() * 2 for name, need in needs.items() if 2 * need > len(getattr(store, name))
        }
        if not more and not lengths:
            lengths["edges"] = 2 * len(store.edges)
        sizes = {n: lengths.get(n, len(a)) * a.strides[0] for n, a in store._asdict().items()}
        self.limits.check_chart(sum(sizes.values()) + _SOLVER_FACTOR * sizes["edges"])
        for name, length in lengths.items():
            old = getattr(store, name)
            longer = np.empty((length, old.shape[1]), old.dtype)
            longer[: len(old)] = old
            self.store = self.store._replace(**{name: longer})
        if "entries" in lengths:
            self.store = self.store._replace(buckets=np.zeros(lengths["entries"], np.int32))
            self.store.used[ENTRIES] = 1
            _kernel("resize")(self._store_bundle, used[ENTRIES])

    def _numbers(self, relation: str, args: np.ndarray, create: bool) -> np.ndarray:
        rows = np.empty((len(args), args.shape[1] + 1), np.int64)
        rows[:, 0], rows[:, 1:] = self.relations[relation], args
        result = np.empty(len(args), np.int64)
        _kernel("numbers")(self._store_bundle, rows, create, result)
        return result

    def add(self, relation: str, args: np.ndarray) -> np.ndarray:
        self._grow(len(args) + 1)
        return self._numbers(relation, args, True)

    def run(self, largest: int) -> tuple[np.ndarray, np.ndarray]:
        self.store.used[EDGES] = 0
        while (status := _kernel("ground")(self._plans_bundle, self._store_bundle, largest)) == codes.FULL:
            self._grow(0)
        if status != codes.FINISHED:
            rule = self.plan_list[self.store.used[CULPRIT]].rule
            raise endless(rule, self.limits) if status == codes.ENDLESS else name_in_arithmetic(rule)
        self.marks[self.size] = int(self.store.used[ENTRIES])
        edges = self.store.edges[: self.store.used[EDGES]]
        return edges[:, 0].copy(), edges[:, 1:].copy()

    def find(self, item: Item) -> int:
        return int(self._numbers(item[0], np.array([item[1:]], np.int64), False)[0])

    def item(self, node: int) -> Item:
        relation, *args = self.store.items[node].tolist()
        return self.names[relation], *args[: self.arities[self.names[relation]]]

    def rows(self, relation: str, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        nodes = first + np.flatnonzero(self.store.items[first : self.size, 0] == self.relations[relation])
        return nodes, self.store.items[nodes, 1 : 1 + self.arities[relation]]

    def truncate(self, size: int) -> None:
        _kernel("resize")(self._store_bundle, self.marks[size])
        self.store.used[[ITEMS, INDEXED, DONE]] = size
