import os
import re
import warnings
from pathlib import Path

import pytest
from click.testing import CliRunner

import semiparse as sp

ROOT = Path(__file__).parent.parent
os.environ.setdefault("OMP_NUM_THREADS", "1")

# The default run must fit into CI's quarter of an hour on a slow machine, and a kernel takes seconds to compile.
SLOW = [
    # Kernels that differ from a tested one only in the semiring or the formalism.
    r"test_case\[(random-(tag|scfg|lcfrs)|traps-1[5-8]).*-compiled",
    r"test_(?!weight_is_the_sum_over_derivations\[Probability).*\btag-compiled earley",
    r".*\[(Counting|Boolean)-(tag|scfg|lcfrs)-compiled",
    r"test_(transforms_keep_weights_and_load_back|the_prefix_grammar_is_right_in_every_semiring)\[.*compiled",
    r"test_(further_semirings|span_marginals_and_minimum_risk|the_forest_sums_to_the_weight)\[cfg-compiled earley",
    r"test_the_forest_sums_to_the_weight\[(tag|scfg|lcfrs)-compiled",
    r"test_(?!weight_is|kbest_lists).*\blcfrs-compiled",
    r"test_(gradcheck\[lcfrs|glue_span_limit_and_pass_through\[compiled)",
    r"test_ties_and_samples_are_those_of_cky\[left corner-compiled",
    # More instances of the same property.
    r"test_case\[random-(tag|scfg|lcfrs)-([3-9]|1\d)-earley",
    r"test_(?!weight_is|kbest_lists).*\b(tag|scfg)-interpreter own",
    r"test_(language_model_gives|transforms_keep|a_prefix_ends).*\btag-interpreter earley",
    r"test_random_recurrences_agree_with_the_interpreter\[[23]",
    r"test_random_grammars_have_the_counts_of_enumeration_and_of_nltk\[[4-7]",
    # Long runs, most of them on real data.
    r"test_(australia\[|next_words_along_australias_reference|grammars_from_treebanks)",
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
