"""Help a translator: given the source, whole or still arriving, suggest next words and the best completion.

In a terminal, type `source ||| target` and see both change with each key. Tab takes the likeliest word, Enter starts a
new line, and Ctrl-D ends. A source that ends in `...` is still arriving. Without a terminal it runs a scripted session,
or with a grammar answers each line of its input. Arguments: [GRAMMAR [WEIGHTS]]; WEIGHTS are for a Hiero grammar.
"""

import os
import re
import shutil
import sys
from contextlib import contextmanager, suppress
from functools import lru_cache

import click

import semiparse as sp

SCRIPT = ["she sees ... |||", "she sees the ... ||| ve", "she sees the old car ||| ve el", "the cat sleeps ||| un"]


class Assistant:
    def __init__(self, grammar):
        self.model, self.parser = sp.LanguageModel(grammar), sp.Parser(grammar)
        self.state = lru_cache(256)(self.state)  # a key extends an earlier state, and backspace returns to one
        self.completion = lru_cache(256)(self.completion)

    def state(self, source, target):
        if target:
            return self.state(source, target[:-1]).feed(target[-1], tape=1)
        return self.state(source[:-1], ()).feed(source[-1], tape=0) if source else self.model.start()

    def completion(self, source, target, match):
        best = self.parser.best(source, target, match=match)
        return (
            f"best: {' '.join(best.yields[1])}"
            if best
            else f"no translation: {self.parser.explain(source, target, match=match)}"
        )

    def suggest(self, line, begun=""):
        """The likeliest words that start with `begun`, and two lines to show."""
        source, _, target = (tuple(part.split()) for part in line.partition("|||"))
        arriving = source[-1:] == ("...",)
        source = source[: len(source) - arriving]
        state = self.state(source if arriving else (*source, sp.END), target)
        following = state.next(tape=1).items() if state.viable else []
        fitting = [
            (word, p) for word, p in following if p and (not begun or word is not sp.END and word.startswith(begun))
        ]
        likeliest = sorted(fitting, key=lambda pair: -pair[1])[:3]
        words = [word for word, _ in likeliest if word is not sp.END]
        chosen = tuple(words[:1]) if begun else ()
        completion = self.completion(source, target + chosen, ("prefix" if arriving else "exact", "prefix"))
        return words, [f"  next: {', '.join(f'{word} {p:.2f}' for word, p in likeliest)}", f"  {completion}"]


@contextmanager
def keyboard():
    """A function that waits for a key. The terminal listens throughout, so keys typed during a parse are kept."""
    if os.name == "nt":
        yield click.getchar
        return
    import termios
    import tty

    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin)
    try:
        yield lambda: sys.stdin.read(1)
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSADRAIN, before)


def type_a_line(assistant, next_key):
    line = ""
    while True:
        begun = line.partition("|||")[2].rpartition(" ")[2]
        done = line.removesuffix(begun)
        words, shown = assistant.suggest(done, begun) if "|||" in line else ([], ["  type the source, then |||", ""])
        width = shutil.get_terminal_size().columns - 3
        below = "".join(f"\n{text[:width]}" for text in shown)
        print(f"\r\x1b[J\x1b[?7l{below}\x1b[2A\r> {line[-width:]}\x1b[?7h", end="", flush=True)
        key = next_key()
        while re.fullmatch(r"\x1b(O|\[[\d;]*)?", key):  # an arrow key is several characters, and does nothing
            key += next_key()
        if key in ("", "\x04"):
            raise EOFError
        if key in ("\r", "\n"):
            return print("\n\n")
        if key == "\t" and words:
            line = f"{done.rstrip()} {words[0]} "
        elif key in ("\x7f", "\b"):
            line = line[:-1]
        elif key.isprintable():
            line += key


if __name__ == "__main__":
    options = {"weights": sys.argv[2], "glue": True, "pass_through": True} if sys.argv[2:] else {}
    assistant = Assistant(sp.load(sys.argv[1], **options) if sys.argv[1:] else sp.example("translation"))
    if sys.stdin.isatty() and sys.stdout.isatty():
        with suppress(EOFError, KeyboardInterrupt), keyboard() as next_key:
            while True:
                type_a_line(assistant, next_key)
        print("\n\n")
    else:
        for line in sys.stdin if sys.argv[1:] else SCRIPT:
            print(line.strip(), *assistant.suggest(line)[1], sep="\n", flush=True)
