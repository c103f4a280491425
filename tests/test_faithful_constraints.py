"""A constraint allows just what its grammar or schema says, and sampling corrects what masks distort."""

import json
import math
import re
from collections import Counter
from itertools import product

import numpy as np
import pytest
import torch
from pytest import approx
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

import semiparse as sp
from semiparse.decoding import Constraint, sample


def count(grammar, text):
    return sp.Parser(grammar, sp.Counting, "interpreter").weight(text)


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({}, ["▁yes", "▁no", "yes", "n", "▁"]),
        ({"continues_prompt": True}, ["yes", "n"]),
        ({"max_tokens": 2}, ["▁yes", "▁no", "yes"]),
    ],
)
def test_the_first_space_of_sentencepiece(options, first):
    pieces = ["</s>", "▁yes", "▁no", "yes", "n", "o", "▁"]
    tokenizer = Tokenizer(models.Unigram([(piece, -1.0) for piece in pieces], unk_id=0))
    tokenizer.pre_tokenizer, tokenizer.decoder = pre_tokenizers.Metaspace(), decoders.Metaspace()
    start = Constraint.for_tokenizer(sp.from_choices(["yes", "no"]), tokenizer, eos=0, **options).start()
    assert [pieces[n] for n in np.flatnonzero(start.mask())] == first
    assert np.isfinite(start.log_weights()).tolist() == start.mask().tolist()
    for token in np.flatnonzero(start.mask()):
        assert start.advance(token).text.decode() == tokenizer.decode([token])
        assert not start.advance(token).mask()[[1, 2, 6]].any()


def test_a_processor_that_bans_all_that_is_allowed_is_named():
    processor = Constraint(sp.from_choices(["a"]), [b"!", b"a", None], eos=2).logits_processor()
    with pytest.raises(sp.NoParseError, match="another processor"):
        processor(torch.tensor([[0]]), torch.tensor([[0.0, -math.inf, 0.0]]))


@pytest.mark.parametrize("text", ['root ::= "e\u0301"', 'start: "e\u0301"'])
def test_a_literal_keeps_its_code_points(text):
    assert [count(sp.loads(text), each) for each in ("e\u0301", "é")] == [1, 0]


@pytest.mark.parametrize(
    ("schema", "good", "bad"),
    [
        ({"const": 2**128 - 1}, 2**128 - 1, 2**128),
        ({"type": "integer", "minimum": -(10**30) - 1}, -(10**30) - 1, -(10**30) - 2),
        ({"type": "number", "multipleOf": 0.01}, 19.99, 19.999),
        ({"type": "string", "format": "uri"}, "https://a:b@shop.test:80/x?y#z", "https://shop.test:eighty/"),
        ({"type": "string", "pattern": r"^[\w-.]+$"}, "a-b.c", "a,b"),
        (
            {"properties": {"id": {}}, "patternProperties": {"^(?<x>[a-z]{2})$": {"type": "null"}}},
            {"id": None},
            {"id": 1},
        ),
        ({"$ref": "#leaf", "$defs": {"x": {"$dynamicAnchor": "leaf", "type": "null"}}}, None, 1),
    ],
)
def test_schemas(schema, good, bad):
    grammar = sp.from_json_schema(json.dumps(schema))
    assert count(grammar, json.dumps(good)) and not count(grammar, json.dumps(bad))


@pytest.mark.parametrize("pattern", ["a*?b|(ab)+", "^(a|ab)(b|)$", "(?i)[^b]{2}"])
def test_from_regex(pattern):
    grammar, texts = sp.from_regex(pattern), ["".join(each) for n in range(4) for each in product("abB", repeat=n)]
    assert [count(grammar, text) for text in texts] == [bool(re.fullmatch(pattern, text)) for text in texts]


def test_a_posix_class_is_refused_by_name():
    with pytest.raises(sp.GrammarError, match="POSIX"):
        sp.from_regex("[[:digit:]]")


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_sampling_tends_to_the_model_given_the_grammar(weight):
    tokens, after = [None, b"a", b"b", b"ab"], np.random.default_rng(0).dirichlet([0.7] * 4, 4)
    grammar = sp.loads("S -> 'a' S 'b' [0.3] | 'b' [0.2] | 'a' 'b' [0.5]")
    wanted, parser = Counter(), sp.Parser(grammar)
    for ids in (each for n in range(1, 8) for each in product((1, 2, 3), repeat=n)):
        text = b"".join(tokens[token] for token in ids)
        if re.fullmatch(b"a*b+", text) and (own := parser.weight(list(text.decode()))):
            wanted[text] += own**weight * after[(0, *ids), (*ids, 0)].prod()
    found, seen = (
        sample(
            Constraint(grammar, tokens, 0),
            lambda rows: np.log(after[[[0, *r][-1] for r in rows]]),
            4000,
            0,
            weight=weight,
        ),
        Counter(),
    )
    for state, probability in found:
        seen[state.text] += probability
    assert all(state.finished for state, _ in found) and seen.total() == approx(1)
    assert max(abs(seen[text] - share / wanted.total()) for text, share in wanted.items()) < 0.04
