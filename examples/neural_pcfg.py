"""Induce a grammar from bare sentences, with rule scores from a network (after Kim, Dyer and Rush 2019)."""

import torch
from torch import nn

import semiparse as sp
from semiparse.nn import DensePCFG


class NeuralPCFG(nn.Module):
    def __init__(self, vocabulary, nonterminals=8, preterminals=12, width=32):
        super().__init__()
        self.symbols = nonterminals + preterminals
        self.phrases = nn.Parameter(torch.randn(nonterminals, width))
        self.tags = nn.Parameter(torch.randn(preterminals, width))
        self.root, self.children_of = nn.Linear(width, 1), nn.Linear(width, self.symbols**2)
        self.word_of = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, vocabulary))

    def forward(self, words, lengths):
        terms = self.word_of(self.tags).log_softmax(1).T[words]
        rules = self.children_of(self.phrases).log_softmax(1).unflatten(1, (self.symbols, self.symbols))
        return DensePCFG(terms, rules, self.root(self.phrases)[:, 0].log_softmax(0), lengths)


if __name__ == "__main__":
    torch.manual_seed(0)
    drawn = [d.yields[0] for d in sp.Parser(sp.example("english")).sample(n=100, seed=0)]
    sentences = [words for words in drawn if len(words) <= 12]
    numbers = {word: n for n, word in enumerate(sorted({word for words in sentences for word in words}))}
    batch = nn.utils.rnn.pad_sequence([torch.tensor([numbers[w] for w in words]) for words in sentences], True)
    lengths = [len(words) for words in sentences]

    model = NeuralPCFG(len(numbers))
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    for step in range(61):
        loss = -model(batch, lengths).log_partition.sum() / sum(lengths)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if step % 10 == 0:
            print(f"step {step}: loss {loss.item():.3f}")
    print(*sentences[0], model(batch, lengths).best_trees()[0])
