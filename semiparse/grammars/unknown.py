"""Models for unknown words. A grammar that has one holds rules for words such as UNK-LC-DASHs, and for UNK."""

MODELS = ("signature", "earleyx")
"""With "signature", an unknown word is read as its signature, or as UNK if the grammar lacks that. With "earleyx",
each nonterminal makes that choice for itself."""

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
