"""Small grammars and rule specs that ship with the package."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from semiparse.deduction.program import Program
from semiparse.errors import InputError
from semiparse.formats.grammars.files import load


def example_path(name: str) -> Path:
    """The file of the example called `name`."""
    files = {path.stem: path for path in Path(__file__).parent.iterdir() if path.is_file() and path.suffix != ".py"}
    if not isinstance(name, str) or name not in files:
        raise InputError(f"there is no example {name!r}; choose from {', '.join(sorted(files))}")
    return files[name]


def example(name: str) -> Any:
    """A grammar (english, translation, copy, crossing), or a `Program`.

    The manual's gallery lists the programs, such as edit, hmm, chain and dependencies.
    """
    path = example_path(name)
    return Program(path.read_text(encoding="utf-8")) if path.suffix == ".spec" else load(path, path.suffix[1:])
