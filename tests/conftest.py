import os
import re
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import semiparse as sp

ROOT = Path(__file__).parent.parent
os.environ.setdefault("OMP_NUM_THREADS", "1")

# Each of these compiles kernels that no other test needs, or runs long on real data.
SLOW = [
    r"test_(transforms_keep_weights_and_load_back|the_prefix_grammar_is_right_in_every_semiring)\[.*compiled",
    r"test_(further_semirings\[cfg|the_forest_sums_to_the_weight\[tag)-compiled earley",
    r"test_counts_and_entropy\[lcfrs-compiled",
    r"test_ties_and_samples_are_those_of_cky\[left corner-compiled",
    r"test_(australia\[max_span|next_words_along_australias_reference|grammars_from_treebanks)",
    r"test_(two_processes_train_as_one_does|the_loss_falls\[train_tag)",
]


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if not config.getoption("--slow") and any(re.match(pattern, item.name) for pattern in SLOW):
            item.add_marker(pytest.mark.skip(reason="it is slow; --slow runs it"))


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
