"""Install semiparse into .venv, then draw the parse of an English sentence and print its surprisal."""

import shlex
import subprocess
import sys

from environment import ROOT, python_with, run

sentence = " ".join(sys.argv[1:]) or "The horse raced past the barn didn't fall."
python = python_with()
parse, surprisal = (
    [*command, "pretrained:english", "-t", sentence] for command in (["parse", "--draw"], ["surprisal", "--regions"])
)
# On a first run both wait for the compiler, so they run side by side.
with subprocess.Popen([python, "-m", "semiparse", *surprisal], cwd=ROOT, stdout=subprocess.PIPE) as second:
    print(f"$ semiparse {shlex.join(parse)}", flush=True)
    run(python, "-m", "semiparse", *parse)
    print(f"$ semiparse {shlex.join(surprisal)}", flush=True)
    sys.stdout.buffer.write(second.communicate()[0])
sys.exit(second.returncode)
