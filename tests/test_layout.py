import re
import subprocess
import sys
from pathlib import Path

import semiparse

ORDER = ["cli", "nn", "training", "parsing", "formats", "transforms", "grammars", "deduction", "semirings"]


def test_imports_point_down():
    for level, package in enumerate(ORDER):
        for path in (Path(semiparse.__file__).parent / package).rglob("*.py"):
            imported = set(re.findall(r"from \.\.+(?: import )?(\w+)", path.read_text(encoding="utf-8")))
            assert not imported & set(ORDER[:level]), path


def test_a_small_job_loads_neither_torch_nor_numba():
    script = "import sys, semiparse as sp; sp.Parser(sp.example('english')).weight('Ann fell'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "semiparse.parsing.parser" in loaded
    assert not {"torch", "numba"} & set(loaded)
