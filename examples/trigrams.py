"""Estimate a trigram model from a file of tokenised sentences: `python trigrams.py train.en en.arpa`.

It has interpolated Kneser-Ney smoothing, and is written in ARPA's format, which `--lm` and `NgramModel` read.
From Python, call `write_arpa(sentences, "en.arpa")`.
"""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

Gram = tuple[str, ...]
ORDERS = (1, 2, 3)
DISCOUNT = 0.75


def write_arpa(sentences: Iterable[str | Sequence[str]], path: str | Path, rare: int = 0) -> None:
    """Write the model of some sentences, each a string to split or a list of words.

    Words that occur at most `rare` times are read as <unk>, from which the model learns where unknown words come.
    """
    split = [sentence.split() if isinstance(sentence, str) else sentence for sentence in sentences]
    frequency = Counter(word for words in split for word in words)
    known = [[word if frequency[word] > rare else "<unk>" for word in words] for words in split]
    Path(path).write_text("\n".join(arpa_lines(counted(known))), "utf-8")


def counted(sentences: list[list[str]]) -> dict[int, Counter[Gram]]:
    """Count the trigrams. A shorter n-gram counts once for each different word that comes before it."""
    padded = [("<s>", *words, "</s>") for words in sentences]
    counts = {3: Counter(words[n : n + 3] for words in padded for n in range(len(words) - 2))}
    counts[2] = Counter(gram[1:] for gram in counts[3]) + Counter(words[:2] for words in padded)
    counts[1] = Counter(gram[1:] for gram in counts[2]) + Counter([("<unk>",)])
    return counts


def arpa_lines(counts: dict[int, Counter[Gram]]) -> list[str]:
    """Return the lines of the model. What the discount spares in each context goes to the next shorter one."""
    following = defaultdict(list)
    for order in ORDERS:
        for gram, count in counts[order].items():
            following[gram[:-1]].append(count)
    totals = {context: sum(own) for context, own in following.items()}
    spared = {context: DISCOUNT * len(own) / totals[context] for context, own in following.items()}
    probability: dict[Gram, float] = {(): 1 / len(counts[1]), ("<s>",): 1e-99}
    for order in ORDERS:
        for gram, count in counts[order].items():
            probability[gram] = (count - DISCOUNT) / totals[gram[:-1]] + spared[gram[:-1]] * probability[gram[1:]]
    grams = {order: [gram for gram in probability if len(gram) == order] for order in ORDERS}
    lines = ["\\data\\", *(f"ngram {order}={len(grams[order])}" for order in ORDERS)]
    for order in ORDERS:
        lines += ["", f"\\{order}-grams:"]
        for gram in grams[order]:
            back_off = f"\t{math.log10(spared[gram])}" if gram in spared else ""
            lines.append(f"{math.log10(probability[gram])}\t{' '.join(gram)}{back_off}")
    return [*lines, "", "\\end\\", ""]


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    write_arpa(Path(sys.argv[1]).read_text("utf-8").splitlines(), sys.argv[2])
