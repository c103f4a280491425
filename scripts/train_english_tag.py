"""Train pretrained:english-tag on GUM's training split: python scripts/train_english_tag.py FOLDER_OF_GUM

It takes under a minute. Run it in an environment that has semiparse. The benchmark `tag_settings` compares the options
of `induce` on the dev split, and the model card says why these were chosen.
"""

import sys
from pathlib import Path

from gum import PRETRAINED, trees_of

from semiparse.formats.grammars.packed_tag import write_packed_tag
from semiparse.training import induce

grammar = induce(trees_of(Path(sys.argv[1]), "train"), tag=True)
write_packed_tag(grammar, PRETRAINED / "english-tag.npz")
