"""How time and memory grow with the input and with the grammar."""

import random
import time
from functools import partial

import numpy as np
import workloads
from harness import data, measure, row
from workloads import sentence, spelt

import semiparse as sp

_GRAMMARS = {
    "CFG": workloads.cfg,
    "SCFG (n x n)": lambda size: workloads.itg(size)[0],
    "TAG": lambda size: workloads.tag(copies=size)[0],
    "TAG, one word fed": lambda size: workloads.tag(copies=size)[0],
    "TAG, one-sided trees": lambda size: workloads.tag(wrapping=False, copies=size)[0],
    "LCFRS": workloads.lcfrs,
}


def _parse(name, size, length):
    grammar, words = _GRAMMARS[name](size), spelt(sentence(length))
    parser = sp.Parser(grammar, sp.Log, "compiled")
    parser.weight(*[words[:3]] * grammar.tapes)
    return lambda: (parser.weight(*[words] * grammar.tapes), len(grammar.rules))


def _feed(name, size, length):
    model, words = sp.LanguageModel(_GRAMMARS[name](size), backend="compiled"), spelt(sentence(length))
    state = model.start()
    for word in words[:-1]:
        state = state.feed(word)

    def work():
        state.feed(words[0]).next()  # leaves the chart with room for the word
        assert state.logprob < 0
        began = time.perf_counter()
        state.feed(words[-1]).next()
        work.seconds = time.perf_counter() - began

    work()
    return work


def _slope(sizes, amounts):
    return f"{np.polyfit(np.log(sizes), np.log(amounts), 1)[0]:.1f}"


def _listed(values):
    return ", ".join(f"{value:,}" if isinstance(value, int) else f"{value:.3g}" for value in values)


def lengths():
    short, long = [16, 24, 32, 40], [200, 400, 800, 1600]
    for name, size, words in zip(_GRAMMARS, (10, 1, 1, 1, 1, 1), (long, short, short, short, long, short)):
        found = measure(*(partial(_feed if "fed" in name else _parse, name, size, n) for n in words), rounds=5)
        seconds, memory = [m.seconds for m in found], ["-"] if "fed" in name else [round(m.megabytes) for m in found]
        row(
            "by length | words | seconds | fitted exponent | extra MB",
            name,
            _listed(words),
            _listed(seconds),
            _slope(words, seconds),
            ", ".join(map(str, memory)),
        )


def grammar_sizes():
    for name, length, sizes in (
        ("CFG", 40, [30, 300, 3000]),
        ("SCFG (n x n)", 12, [3, 10, 30]),
        ("TAG", 14, [1, 10, 100]),
        ("LCFRS", 16, [3, 30, 300]),
    ):
        found = measure(*(partial(_parse, name, size, length) for size in sizes), rounds=5)
        rules, seconds = [m.values[1] for m in found], [m.seconds for m in found]
        cells = _listed(rules), _listed(seconds), _slope(rules, seconds), _listed(round(m.megabytes) for m in found)
        row("by grammar size | rules | seconds | fitted exponent | extra MB", f"{name}, {length} words", *cells)


def _large(copies, sentences, extra_words):
    """wallstreet.gr with each nonterminal in several copies, and more words. Loading is part of the work."""
    rng, base = random.Random(0), sp.load(data("eisner/wallstreet.gr"))
    rules = [
        (
            f"{lhs}.{copy}",
            [f"{part}.{rng.randrange(copies)}" if isinstance(part, str) else part for part in rhs],
            weight,
        )
        for copy in range(copies)
        for lhs, rhs, weight in base.rules
    ]
    text = sp.dumps(sp.CFG(rules + [("NN.0", [sp.Word(f"w{n}")], 1e-9) for n in range(extra_words)], "ROOT.0"))
    corpus = list(sp.read_sentences(data("eisner/wallstreet.sen")))
    sp.Parser(base, sp.Log, "compiled").weight(corpus[0])

    def work():
        parser = sp.Parser(sp.loads(text), sp.Log)
        assert all(parser.weight(corpus[n % len(corpus)]) > -np.inf for n in range(sentences))
        return len(parser.grammar.rules)

    return work


def scale():
    data("eisner/wallstreet.gr")
    for copies, sentences, extra in ((1, 900, 0), (1, 9000, 0), (10, 900, 0), (10, 9, 900_000), (94, 9, 0)):
        (found,) = measure(partial(_large, copies, sentences, extra), rounds=1)
        row(
            "rules | sentences | seconds, loading included | extra MB",
            f"{found.values:,}",
            f"{sentences:,}",
            found.seconds,
            round(found.megabytes),
        )


def _permutation(kind, size):
    numbers = list(range(size))
    if kind == "random":
        random.Random(0).shuffle(numbers)
    else:  # 2, 4, 6, ..., 1, 3, 5, ... has no block but the whole
        numbers = numbers[1::2] + numbers[::2]
    return lambda: sp.permutation_tree(numbers).branching


def permutations():
    for kind in ("random", "simple"):
        sizes = [10**4, 10**5, 10**6]
        times = [
            1e6 * m.seconds / n
            for m, n in zip(measure(*(partial(_permutation, kind, n) for n in sizes), rounds=3), sizes)
        ]
        row(
            "permutation | microseconds an element at 10^4, 10^5, 10^6 | greatest / least",
            kind,
            _listed(times),
            max(times) / min(times),
        )


BENCHMARKS = [lengths, grammar_sizes, scale, permutations]
