"""Facts as the loop kernel reads them: with small numbers for arguments, and indexed by what a loop has bound."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import combinations

import numpy as np

from semiparse import tuning
from semiparse.deduction.analysis.flat import Axis, FlatSpec
from semiparse.deduction.analysis.suitability import require
from semiparse.deduction.analysis.zones import Constants, Zone, extent
from semiparse.deduction.backends.dense.boxes import Box
from semiparse.deduction.chart import FactRows
from semiparse.deduction.language.spec import FIRST_NAME

_SAMPLE = 64


def most_cells(count: int) -> int:
    """How large an index on so many facts may be."""
    return max(tuning.SMALL_INDEX, tuning.INDEX_CELLS_A_FACT * count)


class FactIndex:
    """The facts of one relation by the arguments `key`.

    If no two share a key, it is *direct*: each has its key's cell. Otherwise `first` gives each key a run of places.
    """

    def __init__(self, rows: FactRows, zone: Zone, key: tuple[int, ...]):
        self.rows, self.key, self.box = rows, key, Box.of(zone, key)
        self.free = [column for column in range(len(zone) - 1) if column not in key]
        self.first: np.ndarray | None = None
        self.shape, self._lowest = self.box.shape, [extent(zone, 1 + column).start for column in self.free]
        self._places: np.ndarray | None = None
        self._is_function = rows.is_function_of(key)
        if (rows.array_shape is None or self.free) and not self._is_function:
            self._places = self.box.cells([rows.args[:, column] for column in key], len(rows))
        if self._places is not None and self.free:
            counts = np.bincount(self._places, minlength=math.prod(self.shape))
            if counts.max() > 1:
                self.first, self.shape = np.concatenate([[0], counts.cumsum()]), (len(rows),)
                self._places[np.argsort(self._places, kind="stable")] = np.arange(len(rows))

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """The other arguments of the fact at each place. Where there is none, they are still within bounds."""
        if self._is_function:
            return [self.arranged(self.rows.values_in(0), np.zeros(1, np.int64))]
        empty = [np.full(1, lowest, np.int64) for lowest in self._lowest]
        return [self.arranged(self.rows.args[:, column], filler) for column, filler in zip(self.free, empty)]

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """If some facts share a key: by key, the first of its places, and the place after its last."""
        assert self.first is not None
        return self.first[:-1].reshape(self.box.shape), self.first[1:].reshape(self.box.shape)

    def arranged(self, values: np.ndarray, filler: np.ndarray) -> np.ndarray:
        """Return an array in which each row's value stands at that row's place. All other places hold `filler`'s one
        value.
        """
        if self._places is None and self.rows.mask is None:
            shape = self.rows.shape if self.rows.results is None else self.rows.results.shape
            axes = [column - self._is_function for column in self.key]  # a function's result has no axis
            return np.ascontiguousarray(values.reshape(shape).transpose(axes))
        array = filler.repeat(math.prod(self.shape)).reshape(self.shape)
        if self._places is None:
            self._as_given(array)[self._mask] = values
        else:
            array.reshape(-1)[self._places] = values
        return array

    def _as_given(self, array: np.ndarray) -> np.ndarray:
        """Return a view of an arranged array whose axes are in the order of the relation's arguments."""
        return array.transpose(np.argsort(self.key)) if self.key else array

    @cached_property
    def _mask(self) -> np.ndarray:
        """The part of the facts' mask that the box covers, which is all that is true."""
        assert self.rows.mask is not None
        axes = [self.box.axes[place] for place in np.argsort(self.key)]
        return self.rows.mask[tuple(slice(axis.start, axis.stop) for axis in axes)]

    def by_row(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `arranged`."""
        if self._places is not None:
            return np.asarray(array.reshape(-1)[self._places])
        given = self._as_given(array)
        return given.reshape(-1) if self.rows.mask is None else np.asarray(given[self._mask])


class NumberedFacts:
    """Names and scattered integers are replaced by their ranks within their sort, so that they can index arrays."""

    def __init__(self, flat: FlatSpec, given: Mapping[str, FactRows]):
        self.flat = flat
        given = {name: rows for name, rows in given.items() if len(rows)}
        values: dict[Hashable, list[np.ndarray]] = defaultdict(list)
        for name, rows in given.items():
            for column in range(flat.spec.arities[name]):
                values[flat.sort((name, column))].append(rows.values_in(column))
        for rule in flat.rules:
            for variable, value in rule.constants.items():
                values[flat.sort((rule.number, variable))].append(np.array([value]))
        self._codes = {
            sort: codes for sort, parts in values.items() if (codes := self._ranked(sort, parts)) is not None
        }
        self.rows = {name: self._renumbered(name, rows) for name, rows in given.items()}
        self.zones = {name: self._zone(name, rows) for name, rows in self.rows.items()}
        self.constants: Constants = tuple(
            tuple(self._numbers((rule.number, name), np.array(value)).item() for name, value in rule.constants.items())
            for rule in flat.rules
        )
        self._indexes: dict[tuple[str, tuple[int, ...]], FactIndex] = {}
        self._row_numbers: dict[str, dict[tuple[int, ...], int]] = {}

    def _ranked(self, sort: Hashable, parts: list[np.ndarray]) -> np.ndarray | None:
        """The distinct values of a sort; None if they keep their own numbers."""
        least = min(int(part.min()) for part in parts)
        most = max(int(part.max()) for part in parts)
        if sort in self.flat.arithmetic:
            require(most < FIRST_NAME, "an argument that is added or ordered has a name among its values")
            return None
        if most - least >= sum(map(len, parts)):
            return np.unique(np.concatenate(parts))
        # They keep their numbers if more than half of their range occurs. A sample often shows that.
        sample = {value for part in parts for value in part[:: 1 + len(part) // _SAMPLE].tolist()}
        if most < FIRST_NAME and 2 * len(sample) > most - least + 1:
            return None
        values = np.concatenate(parts)
        occurs = np.bincount(values - least).astype(bool)
        return None if most < FIRST_NAME and occurs.mean() > 0.5 else least + np.flatnonzero(occurs)

    def _numbers(self, place: Hashable, values: np.ndarray) -> np.ndarray:
        codes = self._codes.get(self.flat.sort(place))
        return values if codes is None else np.asarray(codes.searchsorted(values))

    def _renumbered(self, name: str, rows: FactRows) -> FactRows:
        columns = range(self.flat.spec.arities[name])
        ranked = [column for column in columns if self.flat.sort((name, column)) in self._codes]
        if not ranked:
            return rows
        if rows.results is not None and ranked == [0]:
            return FactRows(results=self._numbers((name, 0), rows.results))
        return FactRows(np.array([self._numbers((name, column), rows.args[:, column]) for column in columns]).T)

    def _zone(self, name: str, rows: FactRows) -> Zone:
        columns = range(self.flat.spec.arities[name])
        ranges = [range(1), *(_range_of(rows, column) for column in columns)]
        zone = [[0 if x == y else a[-1] - b[0] for y, b in enumerate(ranges)] for x, a in enumerate(ranges)]
        for x, y in combinations(columns, 2) if rows.shape is None else ():
            if self.flat.sort((name, x)) == self.flat.sort((name, y)):
                differences = _extreme_differences(rows, x, y)
                zone[x + 1][y + 1] = int(differences.max())
                zone[y + 1][x + 1] = -int(differences.min())
        return tuple(map(tuple, zone))

    def number(self, column: Axis, code: int) -> int | None:
        """The number of one value; None if no fact or rule has it."""
        if (codes := self._codes.get(self.flat.sort(column))) is None:
            return code
        number = int(codes.searchsorted(code))
        return number if number < len(codes) and codes[number] == code else None

    def codes(self, column: Hashable, numbers: np.ndarray) -> np.ndarray:
        """The inverse of `number`, for many."""
        codes = self._codes.get(self.flat.sort(column))
        return numbers if codes is None else codes[numbers]

    def all_codes(self, column: Axis) -> np.ndarray | None:
        """Return the code of each number of an argument; None if its values keep their own numbers."""
        return self._codes.get(self.flat.sort(column))

    def index(self, relation: str, key: tuple[int, ...]) -> FactIndex:
        """The index of a relation on some of its arguments, of which the last is contiguous in memory."""
        if (relation, key) not in self._indexes:
            self._indexes[relation, key] = FactIndex(self.rows[relation], self.zones[relation], key)
        return self._indexes[relation, key]

    def is_large_array(self, relation: str) -> bool:
        """Return whether the facts were given as an array that is too large to transpose."""
        rows = self.rows.get(relation)
        return rows is not None and rows.array_shape is not None and len(rows) > tuning.LARGE_ARRAY

    def row_number(self, relation: str, numbers: tuple[int, ...]) -> int | None:
        """The row of the fact with these arguments, if there is one."""
        if (rows := self.rows.get(relation)) is None:
            return None
        if rows.array_shape is not None:
            return rows.number_in_array(numbers)
        if relation not in self._row_numbers:
            self._row_numbers[relation] = {tuple(row): number for number, row in enumerate(rows.args.tolist())}
        return self._row_numbers[relation].get(numbers)


def _projected(mask: np.ndarray, *columns: int) -> np.ndarray:
    """Return, for each value of some arguments, whether any fact has it."""
    return np.asarray(mask.any(axis=tuple(axis for axis in range(mask.ndim) if axis not in columns)))


def _range_of(rows: FactRows, column: int) -> range:
    """Return the range from the least value of an argument to its greatest."""
    if rows.shape is not None:
        return range(rows.shape[column])
    values = rows.values_in(column) if rows.mask is None else np.flatnonzero(_projected(rows.mask, column))
    return range(int(values.min()), int(values.max()) + 1)


def _extreme_differences(rows: FactRows, x: int, y: int) -> np.ndarray:
    """Return some values of argument x less a later argument y, among which are the least and the greatest."""
    if rows.results is not None:
        ys = rows.values_in(y)
        if x:
            return np.array([-ys[-1], rows.values_in(x)[-1]])
        others = tuple(axis for axis in range(rows.results.ndim) if axis != y - 1)
        return np.concatenate([rows.results.min(axis=others) - ys, rows.results.max(axis=others) - ys])
    if rows.mask is None:
        return np.asarray(rows.args[:, x] - rows.args[:, y])
    pairs = _projected(rows.mask, x, y)
    xs = np.flatnonzero(pairs.any(axis=1))
    first_ys = pairs.argmax(axis=1)[xs]
    last_ys = pairs.shape[1] - 1 - pairs[:, ::-1].argmax(axis=1)[xs]
    return np.concatenate([xs - first_ys, xs - last_ys])
