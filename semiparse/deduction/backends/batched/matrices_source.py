"""The loops of a schedule in which some steps are products with a shared matrix, as `matrices.py` finds them.

The kernel does not count the uses of a matrix. It keeps a float for each row and each column of every product, and
gives these out as if they were the counts of two more tables. The caller gets the counts from them by one more product.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from semiparse.deduction.backends.batched import matrices_template
from semiparse.deduction.backends.batched.lanes_source import Floats, Loops, Nest, Nodes, Plain
from semiparse.deduction.backends.batched.matrices import MatrixProduct
from semiparse.deduction.backends.batched.schedule import TICK, Binding, Step
from semiparse.deduction.backends.batched.sizes import Sizes
from semiparse.deduction.backends.dense import code
from semiparse.deduction.backends.dense.fields import Values
from semiparse.deduction.compiler.kernels import template
from semiparse.deduction.language.spec import Term


def floor_of(floats: Floats) -> float:
    """Return the least float beside 0 in a row or a matrix, as a share of the greatest."""
    return 2.0 ** -(np.finfo(floats.dtype).maxexp * 11 // 16)


def lift_of(floats: Floats) -> int:
    """Return the power of two by which a matrix is multiplied, so that the product of two floors is a normal float."""
    return np.finfo(floats.dtype).maxexp * 7 // 16


def arithmetic_with_matrices(floats: Floats) -> str:
    """Return the source of all that these loops call."""
    lift = lift_of(floats)
    constants = f"FLOOR = {floor_of(floats)}\nLIFT = {lift}\nTWO_TO_THE_LIFT = {2.0**lift}\n"
    return f"{floats.arithmetic}{constants}{template(matrices_template)}\n\n"


class MatrixLoops(Loops):
    """Loops in which each product has the tables "scales", "rows" and "columns" in place of its matrix."""

    def __init__(self, sizes: Sizes, products: Sequence[MatrixProduct]):
        self.products = {product.step: product for product in products}
        self.shapes: dict[str, list[int]] = {}
        """Those of the products' tables."""
        super().__init__(sizes, keeps_all_items=True)  # or the backward pass would repeat the products
        matrices = {product.table for product in products}
        self.tables = [*(name for name in sizes.tables if name not in matrices), *self.shapes]

    def shape(self, relation: str) -> list[int]:
        return self.shapes.get(relation) or super().shape(relation)

    def elements_read(self, table: str) -> np.ndarray:
        return np.ones(self.shapes[table], bool) if table in self.shapes else super().elements_read(table)

    def _sums(self, step: Step) -> code.Node:
        if step not in self.products:
            return super()._sums(step)
        nest = _ProductNest(self, self.products[step])
        total = code.Sum("total", nest.over_ways([code.Add("total", list(nest.inner))]))
        body = nest.over_rows([total, code.Store(nest.row(), ["total"])])
        places = [nest.scales(), *nest.vector("rows"), *nest.vector("columns")]
        body.append(code.Call(None, "rows_to_columns", [nest.matrix(is_transposed=True), *places]))
        body += nest.over_columns([code.Add(nest.cell(step.rule.head), [*nest.outer, "column"])])
        return nest.over_cells(body)

    def _shares(self, step: Step) -> code.Node:
        if step not in self.products:
            return super()._shares(step)
        nest = _ProductNest(self, self.products[step])
        head = step.rule.head
        of_column: Nodes = [
            code.Call("ratio", "count_per_weight", [nest.cell(head, counts=True), nest.cell(head)]),
            code.Product("way", ["ratio", *nest.outer, "column"]),
            code.Call("share", "as_count", ["way"]),
            *nest.credited(nest.outer, "share"),
            code.Call(None, "divide_count", [nest.column(floats=True), "share"]),
        ]
        body = nest.over_columns(of_column)
        _, column_floats = nest.vector("columns")
        places = [*nest.vector("rows"), column_floats]
        body.append(code.Call(None, "columns_to_rows", [nest.matrix(is_transposed=False), *places]))
        of_way: Nodes = [
            code.Product("way", ["ratio", *nest.inner]),
            code.Call("share", "as_count", ["way"]),
            *nest.credited(nest.inner, "share"),
        ]
        body += nest.over_rows([code.Load("ratio", nest.row()), *nest.over_ways(of_way)])
        return nest.over_cells(body)


class _ProductNest(Nest):
    """The loops of a step without those over the labels of its matrix, which have methods of their own."""

    def __init__(self, loops: MatrixLoops, product: MatrixProduct):
        step = product.step
        super().__init__(loops, step)
        self.product = product
        self.head = [binding for binding in self.head if binding.variable not in product.column_labels]
        self.ways = [binding for binding in self.ways if binding.variable not in product.row_labels]
        self.inner = {name: atom for name, atom in self.inner.items() if atom != product.matrix}
        self.looped = [binding.variable for binding in self.head if binding.value is None]
        """With the tick, these tell the step's products apart."""
        self.outermost = self.looped[0] if self.looped else None

        sizes = loops.sizes
        ticks = len(sizes.ticks(step))
        for role, labels in (("rows", product.row_labels), ("columns", product.column_labels)):
            lengths = [len(sizes.values(step, name)) for name in (*self.looped, *labels)]
            loops.shapes[product.array(role)] = [ticks, *lengths]
        loops.shapes[product.array("scales")] = [product.shape(sizes)[1]]

    def _cell(self, role: str, labels: Sequence[str], floats: bool) -> code.Cell:
        """Return a place in the current product's rows or columns. Without labels, it is the first."""
        (first_tick,) = self.ticks().lows
        subscript = [Term.of(TICK).plus(first_tick, -1)]
        for name in (*self.looped, *labels):
            (least,) = self.variables.interval(name, []).lows
            subscript.append(Term.of(self.variables.names[name]).plus(least, -1))
        return code.Cell(self.loops.fields.values(Values(self.product.array(role), floats)), subscript)

    def row(self) -> code.Cell:
        """Return where the weight of the current row is."""
        return self._cell("rows", self.product.row_labels, floats=False)

    def column(self, floats: bool = False) -> code.Cell:
        """Return where the weight of the current column is, or its float."""
        return self._cell("columns", self.product.column_labels, floats)

    def vector(self, role: str) -> list[code.Cell]:
        """Return where the weights of the "rows" or the "columns" begin, and where their floats do."""
        return [self._cell(role, (), floats) for floats in (False, True)]

    def scales(self) -> code.Cell:
        """Return where the scales of the columns begin."""
        name = self.product.array("scales")
        self.loops.fields.values(Values(name, outside=True))  # each table needs room for counts
        return code.Cell(self.loops.fields.values(Values(name)), [Term()])

    def matrix(self, is_transposed: bool) -> str:
        """Return the source for the matrix of plain floats."""
        rows, columns = self.product.shape(self.loops.sizes)
        name = self.product.array("transpose" if is_transposed else "matrix")
        return self.loops.fields.field(name, Plain(name, (columns, rows) if is_transposed else (rows, columns)))

    def over_rows(self, body: Nodes) -> Nodes:
        """Return the code that runs the body for each row."""
        labels = [Binding(name, None, ()) for name in self.product.row_labels]
        return self._nested(labels, [binding.variable for binding in self.head], {}, body)

    def over_columns(self, body: Nodes) -> Nodes:
        """Return the code that runs the body for each column, whose weight it calls `column`."""
        labels = [Binding(name, None, ()) for name in self.product.column_labels]
        bound = [binding.variable for binding in self.head]
        return self._nested(labels, bound, self.outer, [code.Load("column", self.column()), *body])

    def over_ways(self, body: Nodes) -> Nodes:
        """Return the code that runs the body for each way to one row."""
        bound = [*(binding.variable for binding in self.head), *self.product.row_labels]
        loads = self._loads(self.inner, lambda atom: atom.variables <= set(bound))
        return loads + self._nested(self.ways, bound, self.inner, body)
