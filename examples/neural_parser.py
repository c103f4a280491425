"""A neural constituency parser: a pretrained encoder scores spans, and a CRF over trees gives the loss and the parses.

    python examples/neural_parser.py --train train/* --dev dev/* --test test/*

It needs the extra `transformers`. The epoch that is best on dev is scored on test, once.
"""

import argparse
import copy
import random
import re
import time
from collections import defaultdict

import torch
from torch import nn
from transformers import AutoModel, AutoTokenizer

import semiparse as sp
from semiparse.nn.structures import span_tree
from semiparse.training import bracket_scores

NO_PHRASE = ()  # the label of a span that only binarisation has made


class Sentence:
    """The words of a tree, and for each span from a first to a last word the labels of its phrases, from the top
    down."""

    def __init__(self, tree):
        self.tree, self.words, self.phrases = tree, [], defaultdict(tuple)
        self._read(tree)

    def _read(self, node):
        first, label = len(self.words), re.split(r"(?<=\w)[-=]", node.label)[0]
        if isinstance(node.children[0], str):
            self.words += node.children if node.label != "-NONE-" else []
            return
        for child in node.children:
            self._read(child)
        if label not in ("", "ROOT", "TOP") and len(self.words) > first:
            self.phrases[first, len(self.words) - 1] = (label, *self.phrases[first, len(self.words) - 1])


class SpanScorer(nn.Module):
    """Scores each label over each span, from the states of an LSTM at its two ends."""

    def __init__(self, name, labels, size=256):
        super().__init__()
        self.tokenizer, self.encoder = AutoTokenizer.from_pretrained(name), AutoModel.from_pretrained(name)
        self.encoder.get_input_embeddings().requires_grad_(False)
        self.case = nn.Embedding(3, 16)  # the encoder may not see capitals
        self.lstm = nn.LSTM(self.encoder.config.hidden_size + 16, size, batch_first=True, bidirectional=True)
        self.start, self.end = nn.Linear(2 * size, size), nn.Linear(2 * size, size)
        self.out = nn.Sequential(nn.LayerNorm(size), nn.ReLU(), nn.Linear(size, labels - 1))
        self.dropout = nn.Dropout(0.2)

    def forward(self, batch):
        words = [[{"-LRB-": "(", "-RRB-": ")"}.get(word, word) for word in sentence.words] for sentence in batch]
        pieces = self.tokenizer(words, is_split_into_words=True, padding=True, return_tensors="pt")
        # A word is the mean of its pieces. The special pieces at the two ends stand beside the first and last word.
        shares, cases = torch.zeros(len(batch), 2 + max(map(len, words)), pieces.input_ids.shape[1]), []
        for b, sentence in enumerate(words):
            for piece, word in enumerate(pieces.word_ids(b)[: pieces.attention_mask[b].sum()]):
                shares[b, 1 + word if word is not None else (piece > 0) * (len(sentence) + 1), piece] = 1
            cases.append(torch.tensor([0, *(word[0].isupper() + word.isupper() for word in sentence), 0]))
        states = shares / shares.sum(2, keepdim=True).clamp(min=1) @ self.encoder(**pieces).last_hidden_state
        states = torch.cat([states, self.case(nn.utils.rnn.pad_sequence(cases, batch_first=True))], 2)
        forwards, backwards = self.dropout(self.lstm(self.dropout(states))[0]).chunk(2, 2)
        gaps = torch.cat([forwards[:, :-1], backwards[:, 1:]], 2)
        scores = self.out(self.start(gaps[:, :-1]).unsqueeze(2) + self.end(gaps[:, 1:]).unsqueeze(1))
        return nn.functional.pad(scores, (1, 0))  # NO_PHRASE has the score 0


def loss_of(scores, batch, numbers):
    """Return -ln of the probability of the gold trees, summed over all ways to binarise them."""
    lengths, gold = [len(sentence.words) for sentence in batch], torch.zeros(scores.shape[:3], dtype=torch.long)
    crosses = torch.zeros(scores.shape[:3], dtype=torch.bool)
    for b, sentence in enumerate(batch):
        for (first, last), labels in sentence.phrases.items():
            gold[b, first, last] = numbers[labels]
            crosses[b, :first, first:last] = crosses[b, first + 1 : last + 1, last + 1 :] = True
    # A binary tree has all spans that none of its own cross.
    agreeing = scores.gather(3, gold.unsqueeze(3)).masked_fill(crosses.unsqueeze(3), -torch.inf)
    return (span_tree(scores, lengths).log_partition - span_tree(agreeing, lengths).log_partition).sum()


@torch.no_grad()
def parsed(model, batch, labels):
    """Yield the trees with the most phrases that are more likely right than wrong."""
    lengths = [len(sentence.words) for sentence in batch]
    gains = span_tree(model(batch), lengths).marginals["span"] - 0.5
    gains[..., 0] = 0
    for sentence, chosen in zip(batch, span_tree(gains, lengths).argmax["span"]):
        nodes = {first: [sp.Tree("WORD", [word])] for first, word in enumerate(sentence.words)}
        for first, last, label in sorted(chosen.nonzero().tolist(), key=lambda span: span[1] - span[0]):
            nodes[first] = [node for start in range(first, last + 1) for node in nodes.pop(start, [])]
            for name in reversed(labels[label]):
                nodes[first] = [sp.Tree(name, nodes[first])]
        yield sp.Tree("ROOT", nodes[0])


def batches_of(sentences, words=300):
    """Cut the sentences into batches of about equal lengths."""
    batches = [[]]
    for sentence in sorted(sentences, key=lambda sentence: len(sentence.words) + random.random()):
        if batches[-1] and (len(batches[-1]) + 1) * len(sentence.words) > words:
            batches.append([])
        batches[-1].append(sentence)
    return random.sample(batches, len(batches))


def f1_of(model, sentences, labels):
    batches = batches_of(sentences)
    trees = [tree for batch in batches for tree in parsed(model.eval(), batch, labels)]
    return 100 * bracket_scores([sentence.tree for batch in batches for sentence in batch], trees).f1


def main():
    flags = argparse.ArgumentParser(description=__doc__)
    for name in ("--train", "--dev", "--test"):
        flags.add_argument(name, nargs="+", required=name != "--test", default=[], help="files of bracketed trees")
    flags.add_argument("--encoder", default="sentence-transformers/all-MiniLM-L6-v2", help="a name, or a folder")
    flags.add_argument("--epochs", type=int, default=10)
    given = flags.parse_args()
    train, dev, test = (
        [Sentence(t) for path in paths for t in sp.read_trees(path)] for paths in (given.train, given.dev, given.test)
    )
    labels = sorted({NO_PHRASE, *(chain for sentence in train for chain in sentence.phrases.values())})
    numbers = {chain: number for number, chain in enumerate(labels)}
    torch.manual_seed(0)
    random.seed(0)
    model, best = SpanScorer(given.encoder, len(labels)), (-1.0, None)
    head = [parameter for name, parameter in model.named_parameters() if not name.startswith("encoder")]
    optimizer = torch.optim.AdamW(
        [{"params": model.encoder.parameters(), "lr": 2e-4}, {"params": head}], 2e-3, fused=True
    )
    steps = given.epochs * len(batches_of(train))
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda n: min((n + 1) / (0.05 * steps), 1 - n / steps))
    for epoch in range(1, given.epochs + 1):
        began, total, in_crf = time.perf_counter(), 0.0, 0.0
        for batch in batches_of(train):
            scores = model.train()(batch)
            in_crf -= time.perf_counter()
            loss = loss_of(scores, batch, numbers)
            (gradient,) = torch.autograd.grad(loss, scores)
            in_crf += time.perf_counter()
            optimizer.zero_grad()
            scores.backward(gradient)
            nn.utils.clip_grad_norm_(model.parameters(), 5.0)
            optimizer.step()
            schedule.step()
            total += loss.item() / len(train)
        seconds, f1 = time.perf_counter() - began, f1_of(model, dev, labels)
        print(
            f"epoch {epoch}: loss {total:.3f} dev F1 {f1:.2f}, {seconds:.0f} s, {in_crf / seconds:.0%} in the CRF",
            flush=True,
        )
        best = max(best, (f1, copy.deepcopy(model.state_dict())), key=lambda pair: pair[0])
    if test:
        model.load_state_dict(best[1])
        began = time.perf_counter()
        print(f"test F1 {f1_of(model, test, labels):.2f}, {len(test)} sentences in {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
