"""The kernel cache, tried on the smallest kernel."""

import os
import subprocess
import sys

SCRIPT = """
import numpy as np, semiparse as sp
from semiparse.deduction.solvers.evaluation import evaluation_kernel
values = np.array([2.0, 3.0, 0.0])
evaluation_kernel(sp.Probability)(np.array([2]), np.array([[0, 1]]), values)
print(values[2])
"""


def run(cache, copies=1):
    options = {
        "env": {**os.environ, "SEMIPARSE_CACHE": str(cache)},
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
    }
    processes = [subprocess.Popen([sys.executable, "-c", SCRIPT], **options) for _ in range(copies)]
    assert [process.communicate()[0] for process in processes] == [b"6.0\n"] * copies


def test_concurrent_writers_reuse_and_damage(tmp_path):
    run(tmp_path, copies=3)
    (entry,) = (tmp_path / "kernels").iterdir()
    (code,) = entry.rglob("*.nbc")
    assert not entry.parent.stat().st_mode & 0o077
    written = code.stat().st_mtime_ns
    run(tmp_path)
    assert code.stat().st_mtime_ns == written
    code.write_bytes(b"damaged")
    run(tmp_path)
    assert len(code.read_bytes()) > 1000


def test_a_cache_that_cannot_be_used_is_done_without(tmp_path):
    (tmp_path / "file").write_text("")
    run(tmp_path / "file" / "below")
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels").chmod(0o777)
    run(tmp_path)
    assert list((tmp_path / "kernels").iterdir()) == []
