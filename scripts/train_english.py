"""Train pretrained:english on GUM's training split: python scripts/train_english.py FOLDER_OF_GUM

It takes about four minutes. Run it in an environment that has semiparse.
"""

import sys
from pathlib import Path

from gum import PRETRAINED, trees_of

from semiparse.formats.grammars.packed import write_packed
from semiparse.training import induce

grammar = induce(trees_of(Path(sys.argv[1]), "train"), split_merge=4, grammars=2, seed=0, progress=True)
write_packed(grammar, PRETRAINED / "english.npz")
