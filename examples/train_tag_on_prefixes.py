"""Fit a tree-adjoining grammar to sentences that were cut off, by the weight of all their completions."""

import torch

import semiparse as sp
from semiparse.nn import TrainableGrammar

if __name__ == "__main__":
    grammar = sp.example("copy")
    truth = grammar.with_weights(
        rule.weight * (4 if getattr(rule, "taken", "") == "add_a" else 1) for rule in grammar.rules
    )
    prefixes = [d.yields[0][:4] for d in sp.Parser(sp.normalize(truth)).sample(n=50, seed=0)]

    model = TrainableGrammar(grammar, normalize=True)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.1)
    for step in range(21):
        loss = -model(prefixes, match="prefix").mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if step % 5 == 0:
            print(f"step {step}: loss {loss.item():.3f}")
    print(sp.dumps(model.grammar()), end="")
