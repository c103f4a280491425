"""Learn which words translate which from sentence pairs, with an inversion transduction grammar (Wu 1997).

Run it for a small English-Spanish corpus, or with two files that have a sentence a line.
"""

import sys
from collections import Counter
from itertools import islice, product
from pathlib import Path

import torch

import semiparse as sp
from semiparse.nn import TrainableGrammar
from semiparse.training import expected_counts


def bracketing_itg(pairs):
    """Words that occur together may be linked, at first by how often they do, and any word may go untranslated."""
    together = Counter(link for source, target in pairs for link in product({*source, ""}, {*target, ""}))
    rules, x, y = [], sp.Link("X", 1), sp.Link("X", 2)
    for (e, f), count in sorted(together.items())[1:]:
        dice = 2 * count / (together[e, ""] + together["", f])
        rules.append(sp.SyncRule("X", [sp.Word(e)], [sp.Word(f)], count * dice**4 if e and f else count / 100))
    weight = sum(rule.weight for rule in rules) / 3
    return sp.SCFG([sp.SyncRule("X", [x, y], [x, y], weight), sp.SyncRule("X", [x, y], [y, x], weight), *rules])


def corpus(paths):
    if not paths:
        pairs = (d.yields for d in sp.Parser(sp.example("translation")).sample(n=60, seed=0))
    else:
        pairs = zip(*(map(str.split, Path(path).read_text("utf-8").splitlines()) for path in paths))
    return list(islice((pair for pair in pairs if max(map(len, pair)) <= 10), 200))


if __name__ == "__main__":
    pairs = corpus(sys.argv[1:])
    model = TrainableGrammar(bracketing_itg(pairs), normalize=True)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.3)
    for step in range(11):
        loss = -model(pairs).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if step % 2 == 0:
            print(f"step {step}: loss {loss.item():.3f}")

    grammar = model.grammar()
    counts = expected_counts(grammar, pairs).counts
    links = [(n, rule) for n, rule in zip(counts, grammar.rules) if len(rule.source) == len(rule.target) == 1]
    for count, rule in sorted(links, key=lambda link: -link[0])[:8]:
        print(f"{count:6.1f}  {rule.source[0].text} / {rule.target[0].text}")
