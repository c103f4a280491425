import os
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import semiparse as sp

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


@pytest.fixture
def file(tmp_path):
    def write(text, name="file", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def complaints(read):
    """What reading raised or warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read()
        except sp.InputError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)
