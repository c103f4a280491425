"""Write the tree of a dense kernel as Python."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

from semiparse.deduction.backends.dense import code
from semiparse.deduction.compiler.writing import Lines, nested
from semiparse.deduction.language.spec import Term


@dataclass(frozen=True)
class Printer:
    """The format strings say how one number format reads, writes, tests and finishes a value."""

    load: str = "{array}[{index}]"
    store: str = "{array}[{index}] = {value}"
    is_live: str = "{} != ZERO"
    settled: str = "{}"
    """Brings a sum to the form in which it can be stored, or multiplied again."""
    zero: str = "ZERO"
    place: str = "{array}, {index}"

    def function(self, stages: Iterable[Sequence[code.Node]]) -> str:
        """Return the text of `run(c, stage, first, last)`, which runs one of the stages."""
        body = [line for n, stage in enumerate(stages) for line in self._block(f"if stage == {n}:", stage)]
        function = "\n".join(nested("def run(c, stage, first, last):", [*body, "return 0"]))
        return f"u = np.uint64  # an index that is not negative\n\n\n{function}\n"

    def helper(self, header: str, body: Sequence[code.Node]) -> str:
        """Return the text of a function that `run` calls. Many short functions compile faster than one long one."""
        return "\n".join(["@separate", *self._block(f"def {header}:", body)]) + "\n\n\n"

    def _block(self, header: str, body: Sequence[code.Node]) -> Lines:
        return nested(header, list(self._lines(body)) or ["pass"])

    def _lines(self, nodes: Sequence[code.Node]) -> Lines:
        for node in nodes:
            match node:
                case code.Verbatim(text):
                    yield text
                case code.Let(name, value, None):
                    yield f"{name} = {term_text(value)}"
                case code.Let(name, value, code.Cell(array, index)):
                    yield f"{name} = {term_text(Term.of(f'{array}[{_index(index)}]').plus(value))}"
                case code.For(name, interval, body, rising, is_scalar):
                    low, high = _ends(interval)
                    limits = f"{low}, {high} + 1" if rising else f"{high}, {low} - 1, -1"
                    yield from self._block(f"for {name} in {'scalar_range' if is_scalar else 'range'}({limits}):", body)
                case code.If([], body):
                    yield from self._lines(body)
                case code.If(tests, body):
                    yield from self._block(f"if {' and '.join(map(self._test, tests))}:", body)
                case code.Load(name, cell):
                    yield f"{name} = {self._load(cell)}"
                case code.Product(name, factors):
                    yield f"{name} = {_product(factors)}"
                case code.Sum(name, body):
                    yield from [f"{name} = {self.zero}", *self._lines(body)]
                    if (settled := self.settled.format(name)) != name:
                        yield f"{name} = {settled}"
                case code.Add(str(name), factors):
                    yield f"{name} = plus({name}, {_product(factors)})"
                case code.Add(code.Cell() as cell, factors):
                    yield self._store(cell, self.settled.format(f"plus({self._load(cell)}, {_product(factors)})"))
                case code.Store(cell, factors):
                    yield self._store(cell, self.settled.format(_product(factors)))
                case code.Call(name, function, args):
                    call = f"{function}({', '.join(map(self._argument, args))})"
                    yield f"{name} = {call}" if name else call
                case code.Record(found, weights, numbers, factors):
                    writes = [f"{found}[u(size), {n}] = {term_text(number)}" for n, number in enumerate(numbers)]
                    writes.append(self._store(code.Cell(weights, [Term.of("size")]), "weight"))
                    yield f"weight = {_product(factors)}"
                    yield from nested(
                        f"if {self.is_live.format('weight')}:",
                        [*nested(f"if size < len({found}):", writes), "size += 1"],
                    )

    def _test(self, test: code.Test) -> str:
        if isinstance(test, code.IsLive):
            return self.is_live.format(test.name)
        if isinstance(test, code.Within):
            return f" <= {term_text(test.value)} <= ".join(_ends(test.interval))
        return f"{term_text(test.term)} {test.comparison} 0"

    def _argument(self, arg: code.Cell | str) -> str:
        return arg if isinstance(arg, str) else self.place.format(array=arg.array, index=_index(arg.subscript))

    def _load(self, cell: code.Cell) -> str:
        return self.load.format(array=cell.array, index=_index(cell.subscript))

    def _store(self, cell: code.Cell, value: str) -> str:
        return self.store.format(array=cell.array, index=_index(cell.subscript), value=value)


def term_text(term: Term) -> str:
    """Return a term as Python, which is also how a spec has it."""
    parts = [f"{'' if c == 1 else '-' if c == -1 else f'{c} * '}{name}" for name, c in term.variables]
    return " + ".join([*parts, *[str(term.constant)] * bool(term.constant or not parts)]).replace("+ -", "- ")


def _index(index: Sequence[Term]) -> str:
    return ", ".join(f"u({term_text(axis)})" for axis in index) or "0"


def _ends(interval: code.Interval) -> tuple[str, str]:
    low, high = (
        f"{function}({', '.join(map(term_text, limits))})" if len(limits) > 1 else term_text(limits[0])
        for function, limits in zip(("max", "min"), interval)
    )
    return low, high


def _product(factors: Sequence[str]) -> str:
    return reduce(lambda product, factor: f"times({product}, {factor})", factors)
