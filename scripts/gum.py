"""The trees of GUM's own splits, for the scripts that train on them."""

from collections.abc import Iterator
from pathlib import Path

import semiparse as sp

PRETRAINED = Path(__file__).resolve().parents[1] / "semiparse" / "pretrained"


def paths_of(folder: Path, split: str) -> list[Path]:
    """Return the files of "train", "dev" or "test". splits.md lists their documents, under a heading for each."""
    sections = [section.split() for section in (folder / "splits.md").read_text(encoding="utf-8").split("\n## ")]
    documents = next(names for title, *names in sections if title == split)
    return [path for path in sorted((folder / "const").iterdir()) if path.name.split(".")[0] in documents]


def trees_of(folder: Path, split: str) -> Iterator[sp.Tree]:
    """Yield the trees of a split."""
    for path in paths_of(folder, split):
        yield from sp.read_trees(path)
