"""Surprisal under the pretrained grammars for the Natural Stories, and what it explains of their reading times."""

import csv
import io
import math
import subprocess
import sys
import time
from collections import Counter

import numpy as np
from harness import data, row

import semiparse as sp
from semiparse.formats.text import read_text


def _table(text):
    rows = csv.DictReader(io.StringIO(text), delimiter="\t", quoting=csv.QUOTE_NONE)
    return {(int(entry["item"]), int(entry["zone"])): entry for entry in rows}


def _bare(word):
    return "".join(filter(str.isalnum, word.lower()))


def _fit(columns, times, stories):
    """The least-squares coefficients, R^2, and R^2 with each story predicted from the nine others."""
    x, held_out = np.column_stack([np.ones(len(times)), *columns]), np.empty(len(times))
    for story in set(stories):
        held_out[stories == story] = (
            x[stories == story] @ np.linalg.lstsq(x[stories != story], times[stories != story])[0]
        )
    coefficients = np.linalg.lstsq(x, times)[0]
    return coefficients, *(1 - np.mean((times - fitted) ** 2) / times.var() for fitted in (x @ coefficients, held_out))


def natural_stories():
    for grammar in ("pretrained:english", "pretrained:english-tag"):
        _read_by(grammar)


def _read_by(grammar):
    command = ["surprisal", grammar, data("natural-stories/all_stories.tok.gz"), "--column=word", "--item=item"]
    began = time.perf_counter()
    printed = subprocess.run([sys.executable, "-m", "semiparse", *command], stdout=subprocess.PIPE, check=True).stdout
    seconds, regions = time.perf_counter() - began, _table(printed.decode())
    finite = sum(math.isfinite(float(entry["surprisal"])) for entry in regions.values())
    unknown = sum(entry["unknown"] == "1" for entry in regions.values())
    row(
        "grammar | regions | finite | with an unknown word | seconds | a second",
        grammar,
        len(regions),
        finite,
        unknown,
        seconds,
        len(regions) / seconds,
    )

    trees = (tree for path in sorted(data("gum/const").iterdir()) for tree in sp.read_trees(path))
    counts = Counter(_bare(word) for tree in trees for word in tree.leaves())
    published = _table(read_text(data("natural-stories/processed_wordinfo.tsv.gz")))
    places = [place for place in regions if place in published and (place[0], place[1] - 1) in regions]
    times, stories = np.array([float(published[place]["meanItemRT"]) for place in places]), np.array(places)[:, 0]

    def here_and_before(value):
        return [[value(regions[story, zone - back]) for story, zone in places] for back in (0, 1)]

    base = [
        *here_and_before(lambda entry: len(entry["word"])),
        *here_and_before(lambda entry: math.log2(1 + counts[_bare(entry["word"])])),
    ]
    for name, fields in (
        ("length and frequency", []),
        ("and surprisal", ["surprisal"]),
        ("and its two parts", ["syntactic", "lexical"]),
        ("and total", ["total"]),
        ("and surprisal and spelling", ["surprisal", "spelling"]),
    ):
        added = [column for field in fields for column in here_and_before(lambda entry, f=field: float(entry[f]))]
        coefficients, *shares = _fit([*base, *added], times, stories)
        slopes = ", ".join(f"{slope:.2f}" for slope in coefficients[1 + len(base) :])
        row(
            "predictors | R^2 | held out | ms a bit, of this region and the last",
            name,
            *(f"{s:.4f}" for s in shares),
            slopes,
        )


BENCHMARKS = [natural_stories]
