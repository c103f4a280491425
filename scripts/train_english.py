"""Train pretrained:english on GUM's training split: python scripts/train_english.py FOLDER_OF_GUM

It takes about four minutes. Run it in an environment that has semiparse.
"""

import sys
from pathlib import Path

import semiparse as sp
from semiparse.formats.grammars.packed import write_packed
from semiparse.training import induce

folder = Path(sys.argv[1])
sections = [section.split() for section in (folder / "splits.md").read_text(encoding="utf-8").split("\n## ")]
documents = next(names for title, *names in sections if title == "train")
paths = [path for path in sorted((folder / "const").iterdir()) if path.name.split(".")[0] in documents]
trees = (tree for path in paths for tree in sp.read_trees(path))
grammar = induce(trees, split_merge=4, grammars=2, seed=0, progress=True)
write_packed(grammar, Path(__file__).resolve().parents[1] / "semiparse" / "pretrained" / "english.npz")
