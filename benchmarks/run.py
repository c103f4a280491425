"""Install semiparse and its peers into .venv-peers, and run the benchmarks there. Arguments choose among them."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))

from environment import python_with, run  # noqa: E402

run(python_with("peers", ".venv-peers"), "benchmarks/suite.py", *sys.argv[1:])
