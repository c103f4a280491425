"""Learn which words translate which from sentence pairs, with an inversion transduction grammar (Wu 1997).

Run it for a small English-Spanish corpus, or with two files that have a sentence a line.
"""

import sys
from itertools import islice
from pathlib import Path

import torch

import semiparse as sp
from semiparse.nn import TrainableGrammar
from semiparse.training import expected_counts


def bracketing_itg(pairs):
    """Any two words that occur together may be linked, and any word may go untranslated."""
    x, y = sp.Link("X", 1), sp.Link("X", 2)
    links = sorted({(e, f) for source, target in pairs for e in [*source, ""] for f in [*target, ""]} - {("", "")})
    rules = [sp.SyncRule("X", [x, y], [x, y], 0.2), sp.SyncRule("X", [x, y], [y, x], 0.2)]
    return sp.SCFG(rules + [sp.SyncRule("X", [sp.Word(e)], [sp.Word(f)], 0.6 / len(links)) for e, f in links])


def corpus(paths):
    if not paths:
        pairs = (d.yields for d in sp.Parser(sp.example("translation")).sample(n=60, seed=0))
    else:
        pairs = zip(*(map(str.split, Path(path).read_text("utf-8").splitlines()) for path in paths))
    return list(islice((pair for pair in pairs if max(map(len, pair)) <= 10), 500))


if __name__ == "__main__":
    pairs = corpus(sys.argv[1:])
    model = TrainableGrammar(bracketing_itg(pairs), normalize=True)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.3)
    for step in range(21):
        loss = -model(pairs).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if step % 5 == 0:
            print(f"step {step}: loss {loss.item():.3f}")

    grammar = model.grammar()
    counts = expected_counts(grammar, pairs).counts
    links = [(n, rule) for n, rule in zip(counts, grammar.rules) if len(rule.source) == len(rule.target) == 1]
    for count, rule in sorted(links, key=lambda link: -link[0])[:8]:
        print(f"{count:6.1f}  {rule.source[0].text} / {rule.target[0].text}")
