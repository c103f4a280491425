"""Whole processes: start-up, a first compile, and two cores."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import workloads
from harness import data, measure, report, require_equal, row

import semiparse as sp


def _process(*args, empty_cache=False):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            environment = {**os.environ, "SEMIPARSE_CACHE": folder} if empty_cache else None
            return subprocess.run(
                [sys.executable, *map(str, args)], env=environment, capture_output=True, check=True
            ).stdout

    return work


def start_up():
    example = ["-m", "semiparse", "parse", "--draw", "example:english", "-t", "the horse raced past the barn fell"]
    ours, theirs = measure(
        partial(_process, *example, empty_cache=True), partial(_process, "-c", "import numpy, scipy.sparse, networkx")
    )
    report(
        "`parse example:english`, whole process, empty cache",
        "importing numpy, scipy.sparse and networkx",
        ours,
        theirs,
        2,
        cost=True,
    )


def cores():
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).write_text(data("eisner/wallstreet.sen").read_text() * 600)
        command = ["-m", "semiparse", "score", data("eisner/wallstreet.gr"), corpus, "--semiring", "log", "--jobs"]
        two, one = measure(partial(_process, *command, 2), partial(_process, *command, 1), rounds=3, patience=300)
    require_equal(*([float(value) for value in side.values.split()] for side in (two, one)), 0)
    report("5,400 sentences on two cores, whole process", "one core", two, one, 1.7)


def _first_parse(name, folder):
    os.environ["SEMIPARSE_CACHE"] = folder
    grammar = {
        "CFG": workloads.cfg(2),
        "SCFG": workloads.itg(1)[0],
        "TAG": workloads.tag()[0],
        "LCFRS": workloads.lcfrs(1),
    }[name]
    return lambda: sp.Parser(grammar, sp.Log, "compiled").weight(*["a b"] * grammar.tapes)


def first_compile():
    for name in ("CFG", "SCFG", "TAG", "LCFRS"):
        with tempfile.TemporaryDirectory() as folder:
            times = [measure(partial(_first_parse, name, folder), rounds=1)[0].seconds for _ in range(2)]
        row("first compiled parse | empty cache, s | from the cache, s", name, *times)


BENCHMARKS = [start_up, cores, first_compile]
