"""Running English text, split into sentences and tokens as the Penn Treebank's later guidelines and GUM do.

A *region* is what stands between two spaces, as a reader sees it. No token spans two regions.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

_TITLES = "Mr|Mrs|Ms|Dr|Prof|St|Mt|Ft|Gen|Gov|Sen|Rep|Rev|Lt|Col|Sgt|Capt|Hon|Messrs|vs|v|cf|pp?|e\\.g|i\\.e"
_SHORT = "etc|al|Inc|Ltd|Co|Corp|Bros|Jr|Sr|Ave|Blvd|Rd|Fig|approx|ca|Jan|Feb|Aug|Sept?|Oct|Nov|Dec|Ph\\.D"
_NEVER_LAST = re.compile(rf"(?:{_TITLES}|[A-HJ-Z])\.")  # before a name
_ABBREVIATION = rf"(?:(?:[A-Za-z]\.){{2,}}|(?:{_TITLES}|{_SHORT}|[A-HJ-Z])\.)(?![\w])"
_PREFIXES = "a|anti|co|counter|cross|de|e|ex|inter|intra|mid|mini|multi|neo|non|over|pan|post|pre|pro|re|semi|sub|un"
_LETTERS = r"(?:[^\W_]|[\u0300-\u036f])+"
_TOKEN = re.compile(
    rf"""(?:https?://|www\.)\S*[\w/] | [\w.+-]{{1,64}}@[\w-]+(?:\.[\w-]+)+ | -[LR][RSC]B- | {_ABBREVIATION}
    | \d+(?:[.,:/]\d+)+[a-z]* | \.\.+ | --+ | `` | '' | [?!]+
    | ^['’](?i:s|re|ve|ll|d|m)(?!\w)
    | (?:(?i:{_PREFIXES})-(?=\w\w))?{_LETTERS}(?:['’&_]{_LETTERS}|\.(?:com|org|net|edu|gov)\b)*
    | \S""",
    re.VERBOSE,
)
_CLITIC = re.compile(r"(?i)(?<=\w)(n['’]t|['’](?:s|re|ve|ll|d|m)|(?<=^can)not|(?<=^gon)na|(?<=^wan)na|(?<=^got)ta)$")
_CLOSING = set("\"'”’)]}»") | {"''", "-RRB-"}
_OPENERS = {"A", "But", "He", "However", "I", "In", "It", "She", "The", "There", "They", "This", "We", "You"}


def tokens_in(region: str) -> list[str]:
    """The tokens of one region, which together spell it."""
    found = []
    for token in _TOKEN.findall(region):
        clitics: list[str] = []
        while clitic := _CLITIC.search(token):
            token, clitics = token[: clitic.start()], [clitic[0], *clitics]
        found += [token, *clitics]
    return found


def tokenized(text: str) -> list[str]:
    """The tokens of one sentence. Text that is tokenised already stays as it is."""
    return [token for region in text.split() for token in tokens_in(region)]


def sentences_in(regions: Sequence[str]) -> Iterator[range]:
    """The regions of each sentence of a paragraph."""
    first, last = 0, ""
    for number, region in enumerate(regions):
        words = [token for token in tokens_in(region) if token not in _CLOSING]
        opening = next((token for token in words if token[0].isalnum()), "")
        if last and words and _parts_sentences(last, opening):
            yield range(first, number)
            first = number
        last = words[-1] if words else last
    if regions:
        yield range(first, len(regions))


def _parts_sentences(last: str, opening: str) -> bool:
    """After an abbreviation, only a typical first word starts a sentence."""
    if set(last) <= set(".?!…"):
        return not opening[:1].islower()
    return last.endswith(".") and not _NEVER_LAST.fullmatch(last) and opening in _OPENERS
