"""Install semiparse and what its tests need into .venv, then run them. Arguments go to pytest."""

import shutil
import sys

from environment import python_with, run

python = python_with("test,lint")
if shutil.which("c++"):  # kenlm is built from source; without it, the comparisons with it are skipped
    python_with("kenlm")
# With worksteal, the workers start far apart, and so seldom compile the same kernel at once.
run(python, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", *sys.argv[1:])
