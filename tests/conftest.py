import os
from pathlib import Path

import pytest
from click.testing import CliRunner

ROOT = Path(__file__).parent.parent
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("SEMIPARSE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "expected.json").exists():
        pytest.skip(f"the public data is not in {folder}; point SEMIPARSE_DATA at it")
    return folder


@pytest.fixture
def cli():
    from semiparse.cli import semiparse

    def run(*args, input=None, status=0):
        result = CliRunner().invoke(semiparse, list(map(str, args)), input=input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
