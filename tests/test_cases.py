"""The reference cases, whose values come from automata, fixed points and closed forms."""

import json
from pathlib import Path

import pytest
from check_cases import check_refusal, check_values

FILES = sorted((Path(__file__).parent / "cases").glob("*.json"))
CASES = {f"{path.stem}-{n}": case for path in FILES for n, case in enumerate(json.loads(path.read_text()))}


@pytest.mark.filterwarnings("ignore:the weight e")
@pytest.mark.parametrize("backend", ["interpreter", "compiled"])
@pytest.mark.parametrize("spec", ["cky", "earley"])
@pytest.mark.parametrize("name", CASES)
def test_case(name, spec, backend):
    case, matches = CASES[name], ["exact", "prefix", "suffix", "infix"]
    results = list(check_refusal(case) if "why" in case else check_values(case, matches, backend, spec))
    assert results
    assert [message for ok, message in results if not ok] == []
