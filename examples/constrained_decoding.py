"""Keep a decoder that knows no grammar inside one: by a mask, or by a product with the grammar's probabilities."""

import numpy as np

import semiparse as sp

model = sp.LanguageModel(sp.example("english"))
words = model.vocabulary()  # END is the last
bigram_logits = np.random.default_rng(0).normal(size=(len(words), len(words)))  # in place of a neural network


def masked(state):
    return np.where(state.mask(), 0.0, -np.inf)


def weighted(state):
    return state.vector(log=True)


def beam_search(constraint, width=4, longest=12):
    """States are persistent, so the hypotheses share the chart of their common prefix."""
    beam, finished = [(0.0, [], -1, model.start())], []
    for _ in range(longest):
        candidates = []
        for score, said, last, state in beam:
            logits = bigram_logits[last] - np.logaddexp.reduce(bigram_logits[last])
            scores = score + logits + constraint(state)
            finished += [(scores[-1], said)] if np.isfinite(scores[-1]) else []
            for n in np.flatnonzero(np.isfinite(scores[:-1])):
                candidates.append((scores[n], [*said, words[n]], n, state.feed(words[n])))
        beam = sorted(candidates, key=lambda candidate: -candidate[0])[:width]
    return [" ".join(said) for _, said in sorted(finished, reverse=True)[:3]]


if __name__ == "__main__":
    for constraint in (masked, weighted):
        for sentence in beam_search(constraint):
            print(f"{constraint.__name__}: {sentence}")
