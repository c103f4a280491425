"""Models for unknown words. A grammar that has one holds rules for words such as UNK-LC-DASHs, and for UNK."""

from collections.abc import Container

MODELS = ("signature", "earleyx", "suffix")
"""With "signature", an unknown word is read as its signature, or as UNK if the grammar lacks that. With "earleyx",
each nonterminal makes that choice for itself. With "suffix", it is read as the first of its `classes` that the
grammar has."""

UNKNOWN = "UNK"


def signature(word: str) -> str:
    """Capitals, hyphens, digits and last letter, as EarleyX classes them."""
    lower = any(char.islower() for char in word)
    parts = [UNKNOWN]
    if word[:1].isupper():
        parts.append("-INIT" if lower else "-ALLC")
    elif lower:
        parts.append("-LC")
    if "-" in word:
        parts.append("-DASH")
    if any(char.isdigit() for char in word):
        parts.append("-NUM" if word.isdigit() else "-DIG")
    elif len(word) > 3:
        parts.append(word[-1].lower())
    return "".join(parts)


def classes(word: str, known: Container[str]) -> list[str]:
    """From narrow to wide: the word's shape with its last three, two, one and no letters; then less of its shape."""
    shape = [signature(word + " " * 4).rstrip() if not word.isdigit() else f"{UNKNOWN}-NUM"]
    if word != word.lower() and word.lower() in known:
        shape.insert(0, f"{shape[0]}-KNOWN")
    ending = word.lower()[2:][-3:] if word[-3:].isalpha() else ""
    return [
        *(f"{shape[0]}.{ending[n:]}" for n in range(len(ending))),
        *shape,
        "-".join(shape[-1].split("-")[:2]),
        UNKNOWN,
    ]


def is_class(word: str) -> bool:
    """Whether a terminal stands for unknown words."""
    return word.startswith(UNKNOWN) and (word[3:4] in ("", "-", ".") or len(word) == 4)
