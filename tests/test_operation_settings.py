"""Random chains of operations on grammars with random settings, against the same operations on lists of derivations."""

import math
import os
import pickle
import random
import warnings
from collections import Counter, defaultdict
from itertools import product
from typing import NamedTuple

import pytest
from pytest import approx

import semiparse as sp

SEEDS = range(int(os.environ.get("SEMIPARSE_SEEDS", 60)))
NAMES = ["S", "A", "A_", "B"]
CLASS_OF = {"xx": "UNK-LC", "Z": "UNK"}


class Derived(NamedTuple):
    """What can be seen of a derivation."""

    weight: float
    yields: tuple
    labels: tuple | None
    """Those that its first tree shows, sorted; None once an operation has changed the tree."""
    widest: int
    """The most source words under a node that is no glue."""


def random_rules(draw, tapes, words):
    """Return (left side, one side for each tape, weight) for a finite grammar. A side has (word,) or [number, name]."""
    rules = []
    for level, name in enumerate(NAMES):
        for _ in range(draw.randint(1, 2)):
            below = NAMES[level + 1 :]
            links = [[n, draw.choice(below)] for n in range(draw.randint(0, 2) if below else 0)]
            sides = [links + [(w,) for w in draw.choices(words, k=draw.choice([0, 1, 1, 2]))] for _ in range(tapes)]
            rules.append((name, [draw.sample(side, len(side)) for side in sides], draw.choice([0.25, 0.5, 3, 3, 1])))
    return [*rules, ("B", [[("a",)]] * tapes, 0.0), ("unused", [[(word,) for word in words]] * tapes, 1.0)]


def enumerated(rules, name, display, glue):
    for lhs, sides, weight in rules:
        links = sorted(part for part in sides[0] if isinstance(part, list))
        for below in product(*(list(enumerated(rules, child, display, glue)) for _, child in links if lhs == name)):
            if lhs == name and weight:
                yields = tuple(
                    sum((part if isinstance(part, tuple) else below[part[0]].yields[tape] for part in side), ())
                    for tape, side in enumerate(sides)
                )
                labels = sorted(filter(None, [display.get(name, name), *(x for d in below for x in d.labels)]))
                widest = max([0 if name in glue else len(yields[0]), *(d.widest for d in below)])
                yield Derived(weight * math.prod(d.weight for d in below), yields, tuple(labels), widest)


def random_grammar(draw, tapes, unknown):
    """Return a small grammar with random settings, and its derivations."""
    rules = random_rules(draw, tapes, ["a", "b", *CLASS_OF.values()] if unknown else ["a", "b"])
    display = {name: draw.choice([None, "X", "A"]) for name in NAMES[1:] if draw.random() < 0.3}
    glue = [name for name in NAMES if tapes == 2 and draw.random() < 0.25]
    if tapes == 2:
        made = [
            (lhs, *([sp.Link(p[1], p[0] + 1) if len(p) == 2 else sp.Word(*p) for p in side] for side in sides), weight)
            for lhs, sides, weight in rules
        ]
        grammar = sp.SCFG([sp.SyncRule(*rule) for rule in made], display=display, glue=glue)
    elif not unknown and draw.random() < 0.4:
        display = {}
        sides = [" ".join(f"{p[1]}[F=?x]" if len(p) == 2 else repr(p[0]) for p in side) for _, (side,), _ in rules]
        text = "\n".join(f"{rule[0]}[F=?x] -> {side}" for rule, side in zip(rules, sides))
        grammar = sp.loads(text, format="fcfg").with_weights([rule[2] for rule in rules])
    else:
        made = [sp.Rule(lhs, [p[1] if len(p) == 2 else sp.Word(*p) for p in side], w) for lhs, (side,), w in rules]
        grammar = sp.CFG(made, display=display, unknown=unknown, spelling=["yy"])
    found = list(enumerated(rules, "S", display, glue))
    return (grammar, found) if len(found) < 12 else random_grammar(draw, tapes, unknown)


def in_a_row(first, second):
    labels = None if None in (first.labels, second.labels) else tuple(sorted(first.labels + second.labels))
    yields = tuple(a + b for a, b in zip(first.yields, second.yields))
    return Derived(first.weight * second.weight, yields, labels, max(first.widest, second.widest))


def operated(draw, grammar, found, unknown):
    """Apply a random operation to a grammar and to its derivations. Also say whether these stay one to one."""
    tapes = grammar.tapes
    name = draw.choice(
        ["union", "concatenate", "star", "reverse", "renormalize", "intersect", "project", "save", "pickle"]
        + ["reduce", "binarize", "eliminate_empty_rules", "eliminate_unit_rules", "cnf", "compose"]
    )
    if name in ("union", "concatenate"):
        operands = [(grammar, found), random_grammar(draw, tapes, grammar.unknown)]
        (first, left), (second, right) = draw.sample(operands, 2)
        joined = left + right if name == "union" else [in_a_row(*pair) for pair in product(left, right)]
        return getattr(sp, name)(first, second), joined, True
    if name == "star" and not grammar.unknown and all(d.yields[0] for d in found) and len(found) < 6:
        rows, last = [], [Derived(1.0, ((),) * tapes, (), 0)]
        while last:
            rows += last
            last = [row for row in (in_a_row(*pair) for pair in product(last, found)) if len(row.yields[0]) <= 4]
        return sp.intersect(sp.star(grammar), sp.Lattice.of_length(0, 4, "a b UNK UNK-LC")), rows, True
    if name == "reverse":
        return sp.reverse(grammar), [d._replace(yields=tuple(y[::-1] for y in d.yields)) for d in found], True
    if name == "renormalize" and found:
        total = sum(d.weight for d in found)
        return sp.renormalize(grammar), [d._replace(weight=d.weight / total) for d in found], True
    if name in ("intersect", "compose") and not grammar.unknown:
        tape = draw.randrange(tapes)
        written = {"a": "b" if name == "compose" else "a", "b": "b"}
        arcs = [(0, 0, word, written.get(word, word), -1.0) for word in ("a", "b", *CLASS_OF.values())]
        changed = []
        for d in found:
            yields = [tuple(written.get(w, w) for w in y) if n == tape else y for n, y in enumerate(d.yields)]
            changed.append(d._replace(weight=d.weight * math.exp(-len(yields[tape])), yields=tuple(yields)))
        return sp.compose(grammar, sp.Transducer(arcs, 0, [0]), tape), changed, True
    if name == "project" and tapes == 2:
        tape = draw.randrange(2)
        return sp.project(grammar, tape), [d._replace(yields=(d.yields[tape],)) for d in found], True
    if name == "pickle":
        return pickle.loads(pickle.dumps(grammar)), found, True
    if name == "save" and type(grammar) in (sp.CFG, sp.SCFG):
        return sp.loads(sp.dumps(grammar), format=type(grammar).__name__.lower()), found, True
    if name in ("reduce", "binarize"):
        return getattr(sp, name)(grammar), found, True
    if (name.startswith("eliminate") or (name == "cnf" and tapes == 1)) and unknown != "earleyx":
        return getattr(sp, name)(grammar), [d._replace(labels=None) for d in found], False
    return grammar, found, True


def labels_in(tree):
    """A root that no grammar has labelled is shown all the same, as a tree needs one."""
    return tuple(sorted(node.label for node in tree.subtrees() if node.label in [*NAMES, "X"]))


@pytest.mark.parametrize("seed", SEEDS)
def test_operations_keep_each_setting(seed):
    draw = random.Random(seed)
    tapes = draw.choice([1, 2])
    unknown = draw.choice([None, None, "signature", "suffix", "earleyx"]) if tapes == 1 else None
    grammar, found = random_grammar(draw, tapes, unknown)
    one_to_one = True
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the unit rules|the .earleyx. model")
        for _ in range(draw.randint(1, 4)):
            if len(found) < 60:
                grammar, found, kept = operated(draw, grammar, found, unknown)
                one_to_one &= kept
    assert (grammar.unknown, grammar.spelling) == (unknown, ("yy",) if unknown else ())

    by_yields = defaultdict(list)
    for derived in found:
        by_yields[derived.yields].append(derived)
    short = [yields for yields in by_yields if max(map(len, yields)) < 8]
    asked = [(("a",),) * grammar.tapes, *draw.sample(short, min(4, len(short)))]
    limits = [None, 1, 2, 3] if grammar.tapes == 2 else [None]
    parsers = {limit: sp.Parser(grammar, backend="interpreter", max_span=limit) for limit in limits}
    questions = list(product(asked, limits))
    for yields, limit in draw.sample(questions, len(questions)):
        wanted = [d for d in by_yields[yields] if d.widest <= (limit or math.inf)]
        # Under "earleyx", a word may be read as either class, so the classes themselves are given.
        raw = {name: word for word, name in CLASS_OF.items() if unknown in ("signature", "suffix")}
        words = [[raw.get(word, word) for word in tape] for tape in yields]
        assert parsers[limit].weight(*words) == approx(sum(d.weight for d in wanted))
        if one_to_one:
            best = parsers[limit].kbest(*words, k=len(wanted) + 1)
            assert Counter(labels_in(d.trees[0]) for d in best) == Counter(d.labels for d in wanted)
    assert sp.total_mass(grammar) == approx(sum(d.weight for d in found))


TAGGED = {
    "cfg": ("cfg", "S -> N V\nN -> 'fish' [2]\nV -> 'swim' [3]\nS -> V N [5]\nV -> 'fish'\nN -> 'swim'"),
    "fcfg": ("fcfg", "S -> N[F=?x] V[F=?x]\nN[F=a] -> 'fish'\nV[F=a] -> 'swim'\nS -> V N\nV -> 'fish'\nN -> 'swim'"),
    "tag": (
        "tag",
        "s: (S N! (V 'swim')) [3]\nn: (N 'fish') [2]\nv: (S (V 'fish') (N 'swim')) [5]\na: (V 'so' V*) [.5]",
    ),
}
SAME_SENTENCES = {
    "union": lambda g: sp.union(g, sp.intersect(g, "none")),
    "star": sp.star,
    "reverse": lambda g: sp.reverse(sp.reverse(g)),
    "intersect": lambda g: sp.intersect(g, "fish swim"),
    "binarize": sp.binarize,
    "reduce": sp.reduce,
}


@pytest.mark.parametrize("operation", SAME_SENTENCES)
@pytest.mark.parametrize("kind", TAGGED)
def test_operations_keep_parts_of_speech(kind, operation):
    grammar = sp.loads(TAGGED[kind][1], format=TAGGED[kind][0])
    for words in map(sp.tagged, ["fish/N swim/V", "fish/V swim/N", "fish/N swim/N"]):
        expected = sp.Parser(grammar).weight(words)
        assert sp.total_mass(sp.intersect(grammar, words)) == expected
        changed = SAME_SENTENCES[operation](grammar)
        if type(changed) is not sp.LCFRS:  # that of a TAG has a helper between a word and its node
            assert sp.Parser(changed).weight(words) == expected


def test_a_warning_says_that_the_lcfrs_of_a_tag_reads_unknown_words_otherwise():
    grammar = sp.loads("%unknown earleyx\ns: (S (N 'UNK'))\na: (N 'UNK-LC' N*)", format="tag")
    with pytest.warns(sp.SemiparseWarning, match="earleyx"):
        sp.reverse(grammar)


def test_the_rare_words_of_both_grammars_are_kept():
    first, second = (sp.CFG([("S", [sp.Word("UNK")], 1.0)], unknown="signature", spelling=s) for s in ([], ["yy"]))
    assert sp.union(first, second).spelling == ("yy",)


def test_a_formalism_without_glue_gives_way_to_one_that_has_it():
    class Pairs(sp.Grammar):
        tapes = 2
        lower = sp.SCFG.lower
        rule_from = sp.SCFG.rule_from

    glued = sp.loads("%glue S\nS -> 'b' 'b' ||| 'y' [3]")
    pairs = Pairs(sp.loads("S -> 'a' ||| 'x' [2]").rules)
    assert sp.Parser(sp.star(pairs), max_span=1).weight("a a", "x x") == 4
    assert sp.Parser(sp.union(pairs, glued), max_span=1).weight("b b", "y") == 3


@pytest.mark.parametrize("operation", [sp.star, sp.reverse, sp.renormalize, lambda g: sp.union(g, g)])
def test_pass_through_is_not_lost_in_silence(operation):
    with pytest.raises(sp.GrammarError, match="pass-through"):
        operation(sp.loads("%pass X\nX -> 'a' ||| 'x'"))


def test_a_rule_of_weight_zero_leaves_pass_through_on():
    grammar = sp.loads("%pass X [0.5]\nS -> X:1 X:2 ||| X:1 X:2\nX -> 'a' ||| 'x' [0]\nX -> 'b' ||| 'y' [3]")
    assert sp.Parser(sp.intersect(grammar, "a b")).weight("a b", "a y") == 1.5
    assert sp.Parser(sp.factorize(grammar)).weight("a b", "a y") == 1.5


def test_reducing_a_feature_grammar_keeps_each_rule_with_its_weight():
    text = "S -> A[F=a]\nS -> B\nB -> 'b'\nA[F=a] -> 'a'\nS -> 'c'"
    for dead in range(5):
        grammar = sp.loads(text, format="fcfg").with_weights([0 if n == dead else n + 2 for n in range(5)])
        reduced = pickle.loads(pickle.dumps(sp.reduce(grammar)))
        assert [sp.Parser(reduced).weight(w) for w in "abc"] == [sp.Parser(grammar).weight(w) for w in "abc"]
