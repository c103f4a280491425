"""Help a translator: given the source, whole or still arriving, suggest next words and the best completion.

Run it for a scripted session, or with a synchronous grammar's file to type lines of `source ||| target so far`.
A source that ends in `...` is still arriving.
"""

import sys

import semiparse as sp

SCRIPT = ["she sees ... |||", "she sees the ... ||| ve", "she sees the old car ||| ve el", "the cat sleeps ||| un"]


def suggest(model, parser, line):
    source, _, target = (part.split() for part in line.partition("|||"))
    arriving = source[-1:] == ["..."]
    source = source[: len(source) - arriving]
    state = model.start()
    for word in source if arriving else [*source, sp.END]:
        state = state.feed(word, tape=0)
    for word in target:
        state = state.feed(word, tape=1)

    match = ("prefix" if arriving else "exact", "prefix")
    if not state.viable:
        return f"  no translation: {parser.explain(source, target, match=match)}"
    likeliest = sorted(state.next(tape=1).items(), key=lambda pair: -pair[1])[:3]
    completion = parser.best(source, target, match=match).yields[1]
    return f"  next: {', '.join(f'{word} {p:.2f}' for word, p in likeliest if p)}\n  best: {' '.join(completion)}"


if __name__ == "__main__":
    grammar = sp.load(sys.argv[1]) if sys.argv[1:] else sp.example("translation")
    model, parser = sp.LanguageModel(grammar), sp.Parser(grammar)
    for line in sys.stdin if sys.argv[1:] else SCRIPT:
        print(line.strip(), suggest(model, parser, line), sep="\n", flush=True)
