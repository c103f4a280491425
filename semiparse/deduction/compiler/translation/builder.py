"""The place where the instructions of one function are written."""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir

from semiparse.deduction.compiler.faults import Fault
from semiparse.deduction.compiler.helpers import Helper
from semiparse.deduction.compiler.symbols import MATHEMATICS, PREFIX

BIT = ir.IntType(1)
BYTE = ir.IntType(8)
INT32 = ir.IntType(32)
WORD = ir.IntType(64)
DOUBLE = ir.DoubleType()
POINTER = ir.PointerType()

FINISHED = BYTE(0)
"""The status that a function returns if there was no fault."""


class Builder(ir.IRBuilder):
    """llvmlite's builder, with the options of the `Helper` that is being translated."""

    def __init__(self, function: ir.Function, helper: Helper):
        self._first_block = function.append_basic_block("start")
        super().__init__(self._first_block)
        body = function.append_basic_block("body")
        self.branch(body)
        self.position_at_end(body)
        self.float_flags = ("reassoc", "contract", "nsz", "nnan") if helper.fast_math else ()
        self.checks_integers = helper.checks_integers
        self.uses_numpy = helper.uses_numpy
        self.has_short_loops = helper.has_short_loops
        self.can_fault = False
        """Whether any path that has been written so far ends in a fault."""
        self._words: dict[tuple[ir.Value, int], ir.Value] = {}

    def ask_for_masks(self, jump_back: ir.Instruction) -> None:
        """Ask LLVM to mask the last vector of the loop that a jump closes, and not to unroll it.

        These are hints. One that forced vectors would also let LLVM reorder sums without `fast_math`.
        """
        masked = ["llvm.loop.vectorize.predicate.enable", BIT(1)]
        self._hint(jump_back, masked, ["llvm.loop.interleave.count", INT32(1)], ["llvm.loop.unroll.disable"])

    def ask_for_scalars(self, jump_back: ir.Instruction) -> None:
        """Ask LLVM to use no vectors in the loop that a jump closes."""
        self._hint(jump_back, ["llvm.loop.vectorize.width", INT32(1)])

    def _hint(self, jump_back: ir.Instruction, *options: list[object]) -> None:
        module = self.module
        hints = list(map(module.add_metadata, options))
        # LLVM knows a loop by a node whose first operand is that node itself.
        loop = ir.MDValue(module, hints, name=str(len(module.metadata)))
        loop.operands = (loop, *hints)
        jump_back.set_metadata("llvm.loop", loop)

    def local(self, ir_type: ir.Type) -> ir.Value:
        """Return room on the stack. It is taken in the first block, where LLVM can turn it into a register."""
        with self.goto_block(self._first_block):
            return self.alloca(ir_type)

    def local_array(self, items: Sequence[ir.Value]) -> ir.Value:
        """Return an array on the stack that holds some values.

        Each is stored in the block that computes it, and so not again at each turn of a loop that reads the array.
        """
        room = self.local(ir.ArrayType(items[0].type, len(items)))
        for number, item in enumerate(items):
            with self.goto_block(item.parent if isinstance(item, ir.Instruction) else self._first_block):
                self.store(item, self.gep(room, [INT32(0), INT32(number)], inbounds=True))
        return room

    def constant_word(self, table: ir.Value, index: int, ir_type: ir.Type) -> ir.Value:
        """Return a word of a table that never changes.

        If the table is a parameter, the word is read once, in the first block. LLVM would merge repeated reads itself,
        but that can take half of its time.
        """
        if not isinstance(table, ir.Argument):
            return self._read_word(table, index, ir_type)
        if (table, index) not in self._words:
            with self.goto_block(self._first_block):
                self._words[table, index] = self._read_word(table, index, ir_type)
        return self._words[table, index]

    def _read_word(self, table: ir.Value, index: int, ir_type: ir.Type) -> ir.Value:
        word = self.load(self.gep(table, [WORD(index)], inbounds=True, source_etype=WORD), typ=ir_type)
        word.set_metadata("invariant.load", self.module.add_metadata([]))  # so it moves out of loops
        return word

    def fault_if(self, condition: ir.Value, cause: Fault) -> None:
        """End the function with a fault if the condition holds, as an exception would."""
        self._return_if(condition, BYTE(cause.value))

    def pass_on_fault(self, status: ir.Value) -> None:
        """End the function with the status of one that it has called, if that is a fault."""
        self._return_if(self.icmp_unsigned("!=", status, FINISHED), status)

    def _return_if(self, condition: ir.Value, status: ir.Value) -> None:
        self.can_fault = True
        with self.if_then(condition, likely=False):
            self.ret(status)

    def intrinsic(self, name: str, result: ir.Type, arguments: Sequence[ir.Value]) -> ir.Value:
        """Call one of LLVM's own functions, which become a few instructions."""
        return self.call(self._declared(f"llvm.{name}", result, arguments), arguments)

    def mathematics(self, name: str, *arguments: ir.Value) -> ir.Value:
        """Call a function of C's mathematical library.

        It goes by a name of ours, so that LLVM cannot replace it by another that `symbols.py` does not supply.
        """
        assert name in MATHEMATICS
        function = self._declared(PREFIX + name, DOUBLE, arguments)
        function.attributes.add("readnone")
        function.attributes.add("nounwind")
        return self.call(function, arguments)

    def _declared(self, name: str, result: ir.Type, arguments: Sequence[ir.Value]) -> ir.Function:
        if name in self.module.globals:
            return self.module.get_global(name)
        return ir.Function(self.module, ir.FunctionType(result, [argument.type for argument in arguments]), name)
