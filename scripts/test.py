"""Install semiparse and what its tests need into .venv, then run them. Arguments go to pytest."""

import shutil
import sys

from environment import python_with, run

python = python_with("test,lint")
if shutil.which("c++"):  # kenlm is built from source; without it, the tests of n-gram models are skipped
    python_with("kenlm")
run(python, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *sys.argv[1:])
