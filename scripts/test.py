"""Install semiparse and what its tests need into .venv, then run them. Arguments go to pytest."""

import sys

from environment import python_with, run

run(python_with("test,lint"), "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *sys.argv[1:])
