"""The reference cases, whose values come from automata, fixed points and closed forms."""

import json
from itertools import product
from pathlib import Path

import pytest
from check_cases import check_refusal, check_values

FILES = sorted((Path(__file__).parent / "cases").glob("*.json"))
CASES = {f"{path.stem}-{n}": case for path in FILES for n, case in enumerate(json.loads(path.read_text()))}
RUNS = [
    (name, spec, backend)
    for name, spec, backend in product(CASES, ["cky", "earley"], ["interpreter", "compiled"])
    # Each of these would compile sweep kernels of its own.
    if (CASES[name]["format"], spec, backend) != ("lcfrs", "earley", "compiled")
]


@pytest.mark.filterwarnings("ignore:the weight e")
@pytest.mark.parametrize(("name", "spec", "backend"), RUNS)
def test_case(name, spec, backend):
    case, matches = CASES[name], ["exact", "prefix", "suffix", "infix"]
    results = list(check_refusal(case) if "why" in case else check_values(case, matches, backend, spec))
    assert results
    assert [message for ok, message in results if not ok] == []
