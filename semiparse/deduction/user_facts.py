"""A user's facts, coded as the tables of integers that a chart takes."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress
from typing import Any, cast

import numpy as np

from semiparse.deduction.chart import FactRows, Item, Table
from semiparse.deduction.compounds import Compounds
from semiparse.deduction.demands import computed_facts
from semiparse.deduction.language.desugaring import parts_relation
from semiparse.deduction.language.spec import FIRST_COMPOUND, FIRST_NAME, Spec
from semiparse.errors import SpecError
from semiparse.limits import Limits
from semiparse.semirings.fractions import as_weight
from semiparse.semirings.weights import LogWeights, Ones, Weights
from semiparse.trees import bottom_up

Arguments = tuple[Any, ...]
"""The arguments of an item as a user writes them: any hashable values. ("f", 1, 2) is the nested term f(1, 2)."""
UserFacts = Mapping[str, Any]
"""By relation: a dict from tuples of arguments to weights, where a single argument needs no tuple; or an array, a
tensor or a sparse matrix of weights, whose indices are the arguments."""
ItemKey = str | Arguments
"""An item as a user names it: "goal", or ("phrase", "NP", 0, 2)."""

_LARGEST_INTEGER = 2**40
_BLOCK = 2**15
_TOLD_APART = {int, str, np.int64, np.int32}  # two values of these types are one argument only if they are one key


@dataclass(frozen=True, eq=False)
class Logs:
    """Says that a relation's dict, array or tensor holds log weights, in which -inf is no fact.

    A cost c is the log -c.
    """

    facts: Any


class CodedFacts:
    """The facts of positive weight. An integer is its own code, and any other value gets one from `FIRST_NAME` up."""

    def __init__(self, spec: Spec, facts: UserFacts, limits: Limits, computes: bool = True):
        """Without `computes` these are only some of the facts, so what the spec computes from them all is left out."""
        self.spec, self.compounds = spec, Compounds(limits)
        self.codes: dict[Hashable, int] = dict(spec.names.items())
        self.rows: dict[str, FactRows] = {}
        self.weights: dict[str, Weights] = {}
        self.given = list(facts)
        """The relations for which the user has given facts."""
        known = (
            spec.arities.keys()
            - spec.literals.keys()
            - spec.functors.keys()
            - spec.requests.keys()
            - spec.computed.keys()
        )
        if unknown := [relation for relation in facts if relation not in known]:
            listed = ", ".join(sorted(known))
            raise SpecError(f"facts are given for {unknown[0]!r}, which no rule mentions; the rules use {listed}")
        for relation, given in {**facts, **{name: {(): weight} for name, weight in spec.literals.items()}}.items():
            are_logs, given = (True, given.facts) if isinstance(given, Logs) else (False, given)
            read = self._from_dict if is_dict(given) else self._from_array
            self.rows[relation], self.weights[relation] = read(relation, given, are_logs)
        self._values = {code: value for value, code in self.codes.items()}
        self._decoded = 0  # how many of the nested terms are among the values
        self._add_nested_terms()
        if spec.computed and computes:
            for name, (args, logs) in computed_facts(spec, self.rows, self.compounds, limits, self.decode).items():
                self.rows[name] = FactRows(args)
                self.weights[name] = LogWeights(logs) if spec.computed[name].is_weight else Ones(len(args))
            self._add_nested_terms()

    def _add_nested_terms(self) -> None:
        for parts in self.spec.functors:
            arguments = [args for relation, args in self.compounds.terms if relation == parts]
            self.rows[parts] = FactRows(self.compounds.rows(parts, arguments, self.spec.arities[parts]))
            self.weights[parts] = Weights(np.ones(len(arguments)))

    def _from_dict(self, relation: str, given: Mapping[Hashable, float], are_logs: bool) -> tuple[FactRows, Weights]:
        arity, keys = self.spec.arities[relation], cast(list[Arguments], list(given))
        if (key_types := set(map(type, keys))) != {tuple}:
            keys = [key if isinstance(key, tuple) else (key,) for key in keys]
        if set(map(len, keys)) - {arity}:
            wrong = next(key for key in keys if len(key) != arity)
            raise SpecError(f"{relation} takes {arity} arguments, but a fact has {wrong!r}")
        weights = _checked_logs(relation, given) if are_logs else _checked_weights(relation, given)
        if not np.all(are_facts := np.asarray(weights) > -math.inf if are_logs else weights):
            keys, weights = list(compress(keys, are_facts)), list(compress(weights, are_facts))
        values = list(chain.from_iterable(keys))
        kinds = set(map(type, values))
        args = self._encode(values, kinds).reshape(len(keys), arity)
        # Keys that differ in a dict can still be one fact, as 1 and (1,) are, or two tensors.
        if len(key_types) > 1 or not kinds <= _TOLD_APART:
            distinct, uses = np.unique(args, axis=0, return_counts=True) if arity else (args, np.array([len(args)]))
            if uses.max(initial=0) > 1:
                twice = keys[int((args == distinct[uses.argmax()]).all(1).argmax())]
                raise SpecError(
                    f"the fact {relation} {twice!r} is given twice; give it once, with the sum of its weights"
                )
        return FactRows(args), LogWeights(np.asarray(weights, float)) if are_logs else Weights(weights)

    def _from_array(self, relation: str, given: Any, are_logs: bool) -> tuple[FactRows, Weights]:
        if isinstance(given, Table):  # the package's own, with integers for arguments
            return FactRows(given.args), Weights(given.values)
        if are_logs and (hasattr(given, "tocoo") or getattr(given, "is_sparse", False)):
            raise SpecError(
                f"a sparse matrix cannot hold the log weights of {relation}, since its 0 is no fact; give a dict"
            )
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(float), -math.inf if are_logs else 0.0)
        if hasattr(given, "detach"):  # a tensor
            given = given.detach().cpu().to_dense().double().numpy()
        if not hasattr(given, "ndim") or given.dtype.kind not in "biuf":
            forms = "a dict from tuples of arguments to weights, or an array of weights whose indices are the arguments"
            raise SpecError(f"the facts of {relation} must be {forms}")
        if given.ndim != self.spec.arities[relation]:
            raise SpecError(
                f"{relation} takes {self.spec.arities[relation]} arguments, but its array has {given.ndim} axes"
            )
        if hasattr(given, "tocoo"):
            (sparse := given.tocoo(copy=True)).sum_duplicates()
            indices = getattr(sparse, "coords", None) or (sparse.row, sparse.col)
            rows, weights = FactRows(np.column_stack(indices).astype(np.int64)), sparse.data
        else:
            rows, weights = FactRows(shape=tuple(given.shape)), np.asarray(given).reshape(-1)
        (weights, least, most), zero = _copy_with_extremes(weights), -math.inf if are_logs else 0.0
        if not (least >= zero and most < math.inf):
            wrong = int(np.argmin((weights >= zero) & (weights < math.inf)))
            raise _bad_weight(relation, tuple(rows.row(wrong)), weights.item(wrong), are_logs)
        if least == zero or not len(weights):
            kept = np.flatnonzero(are_facts := weights > zero)
            args = np.argwhere(are_facts.reshape(rows.shape)) if rows.shape is not None else rows.args[kept]
            rows, weights = FactRows(args), weights[kept]
        return rows, LogWeights(weights) if are_logs else Weights(weights)

    def _encode(self, values: list[Any], kinds: set[type]) -> np.ndarray:
        if kinds <= {int, np.int64, np.int32}:
            with suppress(OverflowError):
                integers = np.fromiter(values, np.int64, len(values))
                if max(-int(integers.min(initial=0)), integers.max(initial=0)) <= _LARGEST_INTEGER:
                    return integers
        if kinds <= {int, str}:  # others may need more than a look at their value
            codes = {value: self._code(value, create=True) for value in dict.fromkeys(values)}
            return np.fromiter(map(codes.__getitem__, values), np.int64, len(values))
        return np.array([self._code(value, create=True) for value in values], np.int64)

    def _code(self, value: Hashable, create: bool = False) -> int:
        if type(value) is not str and getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
            value = value.item()  # a number of NumPy's or torch's
        elif hasattr(value, "detach"):
            raise SpecError(f"an argument is a tensor of several numbers, {value!r:.80}; give a tuple of arguments")
        if type(value) is float and value.is_integer():
            value = int(value)
        if type(value) is not str and isinstance(value, numbers.Integral) and abs(int(value)) <= _LARGEST_INTEGER:
            return int(value)
        fresh = FIRST_NAME + len(self.codes)
        if not self._arguments(value):
            return self.codes.setdefault(value, fresh) if create else self.codes.get(value, fresh)

        def code_of(part: Any, below: list[int]) -> int:
            if not below:
                return self._code(part, create)
            term = parts_relation(part[0], len(below)), tuple(below)
            return self.compounds.code(*term) if create else self.compounds.codes.get(term, fresh)

        return bottom_up(value, self._arguments, code_of)

    def _arguments(self, value: object) -> Sequence[Hashable]:
        """Those of a tuple that stands for a nested term of the spec; otherwise none."""
        if self.spec.functors and isinstance(value, tuple) and value and isinstance(value[0], str):
            return value[1:] if parts_relation(value[0], len(value) - 1) in self.spec.functors else ()
        return ()

    def item(self, key: ItemKey) -> Item:
        """The item that a user's key names."""
        relation, *args = (key,) if isinstance(key, str) else key
        arity = self.spec.arities.get(relation, len(args))
        if arity != len(args):
            raise SpecError(f"{relation} takes {arity} arguments, not {len(args)}")
        return (relation, *map(self._code, args))

    def decode(self, args: Iterable[int]) -> Arguments:
        """The user's values for some codes."""
        values = self._values
        for parts, below in self.compounds.terms[self._decoded :]:
            values[FIRST_COMPOUND + self._decoded] = (self.spec.functors[parts], *[values.get(c, c) for c in below])
            self._decoded += 1
        return tuple([values.get(code, code) for code in args])

    def keys(self, args: np.ndarray) -> Iterable[Arguments]:
        """The user's values for each row of codes."""
        return map(self.decode if args.max(initial=0) >= FIRST_NAME else tuple, args.tolist())

    @property
    def work(self) -> float:
        """A guess at the number of rule instances, for choosing a back end."""
        count = sum(map(len, self.rows.values()))
        listed = [rows.args for rows in self.rows.values() if rows.shape is None]
        largest = max((int(args.max(initial=0, where=args < FIRST_NAME)) for args in listed), default=0)
        return count * max(count, largest) / 2


def _copy_with_extremes(given: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return a copy as floats, with its least and greatest value, which are NaN if any is.

    It is a copy since a chart reads its facts again for later questions. Each block is checked while it is in the
    cache.
    """
    weights, extremes = np.empty(len(given)), [1.0]
    for start in range(0, len(given), _BLOCK):
        block = weights[start : start + _BLOCK]
        block[:] = given[start : start + _BLOCK]
        extremes += [block.min(), block.max()]
    return weights, float(np.min(extremes)), float(np.max(extremes))


def is_dict(facts: object) -> bool:
    """Whether facts are given as a dict. One of SciPy's sparse matrices is a dict only by its class."""
    return isinstance(facts, Mapping) and not hasattr(facts, "tocoo")


def _checked_weights(relation: str, given: Mapping[Hashable, float]) -> np.ndarray | list[float]:
    if set(map(type, given.values())) <= {float, int, np.float64}:
        with suppress(OverflowError):
            weights = np.fromiter(given.values(), float, len(given))
            if np.all((weights >= 0) & (weights < 2**53)):  # a larger integer would lose digits
                return weights
    for key, weight in given.items():
        if not isinstance(weight, numbers.Real) or not 0 <= cast(float, weight) <= sys.float_info.max:
            raise _bad_weight(relation, key, weight)
    return [weight if type(weight) is float else as_weight(cast(numbers.Real, weight)) for weight in given.values()]


def _checked_logs(relation: str, given: Mapping[Hashable, float]) -> np.ndarray:
    if set(map(type, given.values())) <= {float, np.float64}:
        logs = np.fromiter(given.values(), float, len(given))
        if np.all(logs < math.inf):
            return logs
    for key, log in given.items():
        if not (type(log) is float or isinstance(log, numbers.Real)) or not log < math.inf:
            raise _bad_weight(relation, key, log, is_log=True)
    return np.fromiter(given.values(), float, len(given))


def _bad_weight(relation: str, key: Hashable, weight: object, is_log: bool = False) -> SpecError:
    if is_log:
        return SpecError(f"the log weight of {relation} {key!r} is {weight!r}; it must be a number below infinity")
    advice = "; wrap log weights in sp.Logs" * (isinstance(weight, numbers.Real) and float(weight) < 0)
    return SpecError(f"the weight of {relation} {key!r} is {weight!r}; it must be a finite number >= 0{advice}")
