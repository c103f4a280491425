"""Running English text, split into sentences and tokens as the Penn Treebank's later guidelines and GUM do.

A *region* is what stands between two spaces, as a reader sees it. No token spans two regions.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

from semiparse.grammars.spellings import plain_quotes

_TITLES = "Mr|Mrs|Ms|Dr|Prof|St|Mt|Ft|Gen|Gov|Sen|Rep|Rev|Lt|Col|Sgt|Capt|Hon|Messrs|vs|v|cf|pp?|e\\.g|i\\.e"
_SHORT = "etc|al|Inc|Ltd|Co|Corp|Bros|Jr|Sr|Ave|Blvd|Rd|Fig|approx|ca|Jan|Feb|Aug|Sept?|Oct|Nov|Dec|Ph\\.D"
_NEVER_LAST = re.compile(rf"(?:{_TITLES}|[A-HJ-Z])\.")  # before a name
_ABBREVIATION = rf"(?:(?:[A-Za-z]\.){{2,}}|(?:{_TITLES}|{_SHORT}|[A-HJ-Z])\.)(?![\w])"
_PREFIXES = "a|anti|co|counter|cross|de|e|ex|inter|intra|mid|mini|multi|neo|non|over|pan|post|pre|pro|re|semi|sub|un"
_BEFORE_A_NUMBER = re.compile(
    r"\W*(?i:nos?|nr|vols?|arts?|ch|chap|secs?|eqs?|figs?|tab|para|pt|op|est|tel|ext|rm|apt|mar|apr|ju[nl])\."
)
_MARKS = "".join(
    chr(n) for n in (*range(0x300, 0x3100), *range(0xFE00, 0xFE30)) if unicodedata.category(chr(n))[0] == "M"
)
_LETTERS = rf"[^\W_](?:[^\W_]|[{_MARKS}]|[\u200c\u200d](?=[^\W_\x00-\u024f]))*"  # some scripts are spelled with joiners
_SIGN = (
    rf"[^\s\u200c\u200d][{_MARKS}\U0001f3fb-\U0001f3ff\U000e0020-\U000e007f]*"  # with a skin tone, or a region's flag
)
_INVISIBLE = re.compile(
    r"[\xad\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]|(?<=[\x00-\u024f])[\u200c\u200d]"
)
_TOKEN = re.compile(
    rf"""(?:https?://|www\.)\S*[\w/] | [\w.+-]{{1,64}}@[\w-]+(?:\.[\w-]+)+ | -[LR][RSC]B- | {_ABBREVIATION}
    | \d+(?:[.,:/]\d+)+[a-z]* | \.\.+ | --+ | `` | '' | [?!]+
    | ^['’](?i:s|re|ve|ll|d|m)(?!\w) | (?<!\w)['’]\d\ds?(?![\w'’])
    | (?:(?i:{_PREFIXES})-(?=\w\w))?{_LETTERS}(?:['’&_]{_LETTERS}|\.(?:com|org|net|edu|gov)\b)*
    | [\U0001f1e6-\U0001f1ff]{{2}} | {_SIGN}(?:\u200d{_SIGN})*""",
    re.VERBOSE,
)
_CLITIC = re.compile(r"(?i)(?<=\w)(n['’]t|['’](?:s|re|ve|ll|d|m)|(?<=^can)not|(?<=^gon)na|(?<=^wan)na|(?<=^got)ta)$")
_CLOSING = set("\"'”’)]}»") | {"''", "-RRB-"}
_OPENERS = {"A", "But", "He", "However", "I", "In", "It", "She", "The", "There", "They", "This", "We", "You"}


def tokens_in(region: str) -> list[str]:
    """The tokens of one region, which together spell all of it that is visible."""
    found = []
    for token in _TOKEN.findall(_INVISIBLE.sub("", region)):
        clitics: list[str] = []
        while clitic := _CLITIC.search(token):
            token, clitics = token[: clitic.start()], [clitic[0], *clitics]
        found += [token, *clitics]
    return found


def tokenized(text: str) -> list[str]:
    """The tokens of one sentence. Text that is tokenised already stays as it is."""
    return [token for region in text.split() for token in tokens_in(region)]


def with_plain_quotes(tokens: list[str]) -> list[str]:
    """The tokens with straight quotation marks and apostrophes, so that a word processor changes no value."""
    return [token if token.isascii() else plain_quotes(token) for token in tokens]


def english_tokens(text: str) -> list[str]:
    """The tokens of one sentence, as the grammar of English takes them."""
    return with_plain_quotes(tokenized(text))


def sentences_in(regions: Sequence[str]) -> Iterator[range]:
    """The regions of each sentence of a paragraph."""
    first, last = 0, ""
    for number, region in enumerate(regions):
        words = [token for token in tokens_in(region) if token not in _CLOSING]
        opening = next((token for token in words if token[0].isalnum()), "")
        is_numbered = number and opening[:1].isdigit() and _BEFORE_A_NUMBER.fullmatch(regions[number - 1])
        if last and words and not is_numbered and _parts_sentences(last, opening):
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
