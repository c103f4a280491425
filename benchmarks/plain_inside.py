"""Compile plain_inside.c with the system's C compiler, and arrange a grammar for it."""

import ctypes
import math
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import semiparse as sp

COMPILER = shutil.which("cc")
_FLAGS = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
_RULE = np.dtype([("head", np.int32), ("child", np.int32), ("weight", np.float64)])
_LANES = 8


class _Grammar(ctypes.Structure):
    _arrays = ("chain", "lexical_first", "lexical", "tag_first", "with_tag", "phrase_first", "with_phrase")
    _fields_ = [("symbols", ctypes.c_int), ("chains", ctypes.c_int), *((name, ctypes.c_void_p) for name in _arrays)]


def _compiled():
    with tempfile.TemporaryDirectory() as folder:
        # Linking is a step of its own, since with -ffast-math it would change how the whole process rounds.
        subprocess.run(
            [COMPILER, *_FLAGS, "-c", Path(__file__).with_suffix(".c"), "-o", "inside.o"], cwd=folder, check=True
        )
        subprocess.run([COMPILER, "-shared", "inside.o", "-o", "inside.so"], cwd=folder, check=True)
        function = ctypes.CDLL(f"{folder}/inside.so").inside
    function.restype = ctypes.c_double
    function.argtypes = [ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p]
    return function


def _grouped(groups):
    """Return where each list of rules begins, and all the rules in one array."""
    first = np.cumsum([0, *map(len, groups)], dtype=np.int32)
    return first, np.array([rule for group in groups for rule in group], _RULE)


def _aligned(count):
    memory = np.zeros(count + _LANES)
    skipped = -memory.ctypes.data // memory.itemsize % _LANES
    return memory[skipped:]


def parser(grammar, longest):
    """Return a function from a sentence to its log weight. It has the rules that `semiparse.binarize` gives."""
    rules = sp.binarize(grammar).rules
    symbols = {symbol: number for number, symbol in enumerate(dict.fromkeys(rule.lhs for rule in rules))}
    lexical = {}
    units = np.zeros((len(symbols), len(symbols)))
    phrases = {rule.lhs for rule in rules if not isinstance(rule.rhs[0], sp.Word)}
    with_tag = [[] for _ in symbols]
    with_phrase = [[] for _ in symbols]
    for lhs, rhs, weight in rules:
        if isinstance(rhs[0], sp.Word):
            lexical.setdefault(rhs[0].text, []).append((symbols[lhs], 0, weight))
        elif len(rhs) == 1:
            units[symbols[lhs], symbols[rhs[0]]] += weight
        else:
            left, right = rhs
            groups = with_phrase if right in phrases else with_tag
            groups[symbols[left]].append((symbols[lhs], symbols[right], weight))

    # U + U^2 + ... = U (I - U)^-1
    chains = units @ np.linalg.inv(np.eye(len(symbols)) - units)
    chain = np.array([(head, child, chains[head, child]) for head, child in np.argwhere(chains > 1e-15)], _RULE)
    arrays = [chain, *_grouped(lexical.values()), *_grouped(with_tag), *_grouped(with_phrase)]
    tables = _Grammar(len(symbols), len(chain), *(array.ctypes.data for array in arrays))
    tables.arrays = arrays  # which keeps them in memory
    numbers = {word: number for number, word in enumerate(lexical)}
    chart = _aligned(longest * len(symbols) * (longest + _LANES))
    gains = np.zeros(len(chain))
    inside = _compiled()

    def log_weight(sentence):
        words = np.array([numbers[word] for word in sentence], np.int32)
        given = (ctypes.addressof(tables), symbols[grammar.start], words.ctypes.data, len(words))
        return math.log(inside(*given, chart.ctypes.data, gains.ctypes.data))

    return log_weight
