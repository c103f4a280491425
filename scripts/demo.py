"""Install semiparse into .venv, then draw the parse of an English sentence and print its surprisal."""

import shlex
import sys

from environment import python_with, run

sentence = " ".join(sys.argv[1:]) or "The horse raced past the barn didn't fall."
python = python_with()
print("The first run compiles its kernels, which takes about half a minute.", file=sys.stderr)
for command in (["parse", "--draw"], ["surprisal", "--regions"]):
    arguments = [*command, "pretrained:english", "-t", sentence]
    print(f"$ semiparse {shlex.join(arguments)}", flush=True)
    run(python, "-m", "semiparse", *arguments)
