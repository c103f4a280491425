"""A beam search that keeps a model inside a grammar: by a mask, and with the grammar's probabilities as a prior."""

import numpy as np

import semiparse as sp
from semiparse.decoding import Constraint

# A constraint joins a grammar's words as they are, so give each a space.
english = sp.example("english")
spaced = english.with_rules(
    sp.Rule(lhs, [part if isinstance(part, str) else sp.Word(f" {part.text}") for part in rhs], weight)
    for lhs, rhs, weight in english.rules
)

# In place of a neural model: random bigram scores, over tokens that ignore where words end.
EOS, tokens = (
    0,
    [None, *(bytes([byte]) for byte in range(256)), b" the", b" the ho", b"rse", b"ed p", b" fell", b" saw"],
)
bigram_logits = np.random.default_rng(0).normal(size=(len(tokens), len(tokens)))
constraint = Constraint(spaced, tokens, EOS, max_tokens=16)


def masked(state):
    return np.where(state.mask(), 0.0, -np.inf)


def weighted(state):
    return state.log_weights()


def beam_search(grammar_scores, width=4):
    """States are persistent, so each hypothesis simply keeps its own. The budget makes all of them end."""
    beam, finished = [(0.0, EOS, constraint.start())], []
    while beam:
        candidates = []
        for score, last, state in beam:
            scores = score + bigram_logits[last] - np.logaddexp.reduce(bigram_logits[last]) + grammar_scores(state)
            candidates += [(scores[token], token, state.advance(token)) for token in np.flatnonzero(scores > -np.inf)]
        candidates.sort(key=lambda candidate: -candidate[0])
        finished += [(score, state.text.decode()) for score, _, state in candidates if state.finished]
        beam = [candidate for candidate in candidates if not candidate[2].finished][:width]
    return [text for _, text in sorted(finished, reverse=True)[:3]]


if __name__ == "__main__":
    for grammar_scores in (masked, weighted):
        for sentence in beam_search(grammar_scores):
            print(f"{grammar_scores.__name__}:{sentence}")
