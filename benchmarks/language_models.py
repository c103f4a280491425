"""How well grammars, trigrams and their interpolations predict the words of GUM, and whether verbs agree."""

import math
import runpy
import tempfile
import time
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
from harness import require_equal, row
from treebank_tags import MARKOVISED, gum, sentences

import semiparse as sp
from semiparse.prediction.fitting import fitted_weights
from semiparse.prediction.language_model import unknown_words
from semiparse.training import induce
from semiparse.training.rare_words import RareWords
from semiparse.translation import NgramModel

INTERPOLATIONS = [
    ("PCFG", "trigram"),
    ("TAG", "trigram"),
    ("lexical TAG", "trigram"),
    ("pretrained:english", "trigram"),
    ("TAG", "pretrained:english", "trigram"),
]


def _trigrams(token_of):
    """Return a Kneser-Ney model of the training text, in which the rare words are replaced as in the grammars."""
    write_arpa = runpy.run_path(Path(__file__).parent.parent / "examples" / "trigrams.py")["write_arpa"]
    with tempfile.TemporaryDirectory() as folder:
        write_arpa([list(map(token_of, words)) for words in sentences("train")], Path(folder, "gum.arpa"))
        return NgramModel(Path(folder, "gum.arpa"))


def _bits(model, text):
    """Return the surprisal of each word of a text, and of the end of each sentence."""
    return np.concatenate([model.surprisal(words, end=True) for words in text])


def _spelling_bits(model, text):
    """Return the further bits that pick each unknown word out of its class."""
    bits = unknown_words(model, [word for words in text for word in words])
    return np.array([bits.get(word, 0.0) for words in text for word in [*words, None]])


def perplexities():
    """Each model reads each text once. An interpolation is then worked out from the parts' values for each word."""
    rare_words = RareWords(Counter(word for words in sentences("train") for word in words), rare=1)
    grammars = {
        "PCFG": induce(gum("train"), **MARKOVISED),
        "TAG": sp.load("pretrained:english-tag"),
        "lexical TAG": induce(gum("train"), tag=True, lexical=True),
        "pretrained:english": sp.load("pretrained:english"),
    }
    ngrams = _trigrams(rare_words.token_of)
    texts = {"dev": sentences("dev")[::4], "test": sentences("test")}
    with_classes = {split: [list(map(rare_words.token_of, words)) for words in text] for split, text in texts.items()}

    # For each model and split: the bits of each word up to its class, and those of the word itself.
    of_classes, of_words = {}, {}
    for name, grammar in grammars.items():
        model = sp.LanguageModel(grammar)
        for split, text in texts.items():
            of_classes[name, split] = _bits(model, text)
            of_words[name, split] = of_classes[name, split] + _spelling_bits(model, text)
    for split in texts:
        of_classes["trigram", split] = _bits(sp.Mixture([ngrams], [1], by="word"), with_classes[split])
        spelling = of_words["PCFG", split] - of_classes["PCFG", split]  # the trigrams have the PCFG's classes
        of_words["trigram", split] = of_classes["trigram", split] + spelling

    word_count = sum(map(len, texts["test"]))
    for parts in [*((name,) for name in [*grammars, "trigram"]), *INTERPOLATIONS]:
        on_dev = -math.log(2) * np.array([of_words[name, "dev"] for name in parts])
        weights = fitted_weights(np.ones(len(parts)), on_dev, np.zeros_like(on_dev), "word")
        cells = []
        for bits in (of_classes, of_words):
            mixed = -np.log2(weights @ np.exp2(-np.array([bits[name, "test"] for name in parts])))
            cells.append(f"{2 ** (mixed.sum() / word_count):,.0f}")
        if "pretrained:english" in parts:  # its classes are finer, so only whole words compare
            cells[0] = ""
        shown_weights = ", ".join(f"{weight:.2f}" for weight in weights) if len(parts) > 1 else ""
        row("model | weights | unknown words as classes | spelled out", " + ".join(parts), shown_weights, *cells)

    mixture = sp.Mixture([sp.LanguageModel(grammars["PCFG"]), ngrams], [0.5, 0.5], by="word")
    by_mixture = _bits(mixture, with_classes["test"][:20])
    by_parts = -np.log2(np.exp2([-of_classes[name, "test"] for name in ("PCFG", "trigram")]).mean(axis=0))
    require_equal(by_mixture, by_parts[: len(by_mixture)])


def tag_settings():
    """Compare the options of `induce --tag` on the sentences of the dev split that have up to 30 words."""
    text = [words for words in sentences("dev") if len(words) <= 30]
    for options in ({}, {"rare": 2}, {"function_tags": True}, {"lexical": True}):
        grammar = induce(gum("train"), tag=True, **options)
        model = sp.LanguageModel(grammar)
        model.surprisal(text[0])
        began = time.process_time()
        bits = _bits(model, text).sum() + _spelling_bits(model, text).sum()
        perplexity = 2 ** (bits / sum(map(len, text)))
        header = "options | rules | dev perplexity, spelled out | seconds"
        row(header, options, f"{len(grammar.rules):,}", f"{perplexity:,.0f}", time.process_time() - began)


NOUNS = {
    "student": "students",
    "city": "cities",
    "result": "results",
    "country": "countries",
    "child": "children",
    "study": "studies",
    "building": "buildings",
    "word": "words",
    "member": "members",
    "road": "roads",
}
VERBS = {"is": "are", "was": "were", "has": "have"}
FRAMES = {
    "The NOUN": "The {noun}",
    "The NOUN of the OTHER": "The {noun} of the {other}",
}


def agreement():
    """Count how often the verb that agrees with the subject is likelier than the one that does not."""
    for name in ("pretrained:english", "pretrained:english-tag"):
        model = sp.LanguageModel(sp.load(name))
        for (title, frame), is_plural in product(FRAMES.items(), (False, True)):
            right = dict.fromkeys(VERBS, 0)
            for singular, plural in NOUNS.items():
                noun, other = (plural, "group") if is_plural else (singular, "groups")
                state = model.start()
                for word in frame.format(noun=noun, other=other).split():
                    state = state.feed(word)
                following = state.next()
                for singular_verb, plural_verb in VERBS.items():
                    right[singular_verb] += (following[plural_verb] > following[singular_verb]) == is_plural
            header = f"grammar | subject | number | {' | '.join(f'{a} or {b}' for a, b in VERBS.items())}"
            counts = (f"{count} of {len(NOUNS)}" for count in right.values())
            row(header, name, title, "plural" if is_plural else "singular", *counts)


BENCHMARKS = [perplexities, tag_settings, agreement]
