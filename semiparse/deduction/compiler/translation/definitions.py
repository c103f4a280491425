"""Find the syntax tree of a function.

A function keeps only its bytecode, and its file may have been edited since. So a text counts as its source only if
Python compiles that text to the very same code.
"""

from __future__ import annotations
import __future__

import ast
import linecache
import sys
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType

from semiparse.deduction.compiler.types import OutsideSubset

_Definition = ast.FunctionDef | ast.Lambda


def definition_of(function: FunctionType) -> ast.FunctionDef:
    """Return the definition of a function. That of a lambda is rewritten as a `def`."""
    code = function.__code__
    text = _text_around(function)
    flags = code.co_flags & __future__.annotations.compiler_flag
    # A notebook compiles each statement of a cell alone, which can give other bytecode than the whole does.
    is_current = code in _code_in(text, flags, one_by_one=False) or code in _code_in(text, flags, one_by_one=True)
    found = [node for node in _around(_parsed(text), code.co_firstlineno) if _defines(node, code)] if is_current else []
    if len(found) != 1:
        raise OutsideSubset(f"the source of {function.__qualname__} cannot be found, or has changed since it was run")
    (node,) = found
    if isinstance(node, ast.FunctionDef):
        return node
    result = ast.copy_location(ast.Return(node.body), node.body)
    return ast.FunctionDef(name="<lambda>", args=node.args, body=[result], decorator_list=[])


def _text_around(function: FunctionType) -> str:
    """Return the text of a function's module. Code that is made at run time gives its own, as `__source__`."""
    if "__source__" in function.__globals__:
        return str(function.__globals__["__source__"])
    name = function.__code__.co_filename
    if name == "<string>" and sys.argv[:1] == ["-c"]:
        # The command line ends with the program that followed -c, and then its arguments, which are sys.argv[1:].
        return sys.orig_argv[-len(sys.argv)]
    return "".join(linecache.getlines(name, function.__globals__))


@lru_cache(maxsize=16)
def _parsed(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):  # Python has given them already
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def _around(node: ast.AST, line: int) -> Iterator[_Definition]:
    """Yield the definitions within a node that may start at a line."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.stmt) and not _first_line(child) <= line <= (child.end_lineno or line):
            continue
        if isinstance(child, _Definition):
            yield child
        yield from _around(child, line)


def _first_line(statement: ast.stmt) -> int:
    return min(part.lineno for part in (statement, *getattr(statement, "decorator_list", ())))


@lru_cache(maxsize=16)
def _code_in(text: str, flags: int, one_by_one: bool) -> frozenset[CodeType]:
    """Return the code of every function that a text defines."""
    whole = _parsed(text)
    modules = [ast.Module([statement], []) for statement in whole.body] if one_by_one else [whole]
    found: set[CodeType] = set()
    for module in modules:
        try:
            with warnings.catch_warnings(action="ignore"):
                found.update(_nested(compile(module, "<source>", "exec", flags, dont_inherit=True)))
        except SyntaxError:  # such as an `await` in a cell
            continue
    return frozenset(found)


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested(constant)


def _defines(node: _Definition, code: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        return node.name == code.co_name and _first_line(node) == code.co_firstlineno
    if code.co_name != "<lambda>" or node.lineno != code.co_firstlineno:
        return False
    # A line may have several lambdas. Each instruction knows the columns of the expression that it came from.
    parts = [part for part in ast.walk(node.body) if isinstance(part, ast.expr)]
    spans = {(part.lineno, part.end_lineno, part.col_offset, part.end_col_offset) for part in parts}
    return not spans.isdisjoint(code.co_positions())
