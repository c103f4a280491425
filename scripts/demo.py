"""Install semiparse into .venv, then print the best parse and the surprisal of a sentence."""

import sys

from environment import python_with, run

sentence = " ".join(sys.argv[1:]) or "the horse raced past the barn fell"
python = python_with()
for command in (["parse", "--draw"], ["surprisal"]):
    print(f'$ semiparse {" ".join(command)} example:english -t "{sentence}"', flush=True)
    run(python, "-m", "semiparse", *command, "example:english", "-t", sentence)
