"""Bytes as terminals. An ASCII character stands for itself, and any other byte is written like <0xC3>."""

from __future__ import annotations

from collections.abc import Iterable

BYTE_WORDS = tuple(chr(byte) if byte < 0x80 else f"<0x{byte:02X}>" for byte in range(256))
BYTE_OF = {word: byte for byte, word in enumerate(BYTE_WORDS)}
SPECIAL = b"\xff"
"""No UTF-8 has this byte. So a special token of a model, such as <think>, is written as this byte and then its name."""


def bytes_of(word: str) -> bytes:
    """The byte that a terminal stands for; or, for any other text, its UTF-8."""
    return bytes([BYTE_OF[word]]) if word in BYTE_OF else word.encode("utf-8", "surrogatepass")


def spelled(words: Iterable[str]) -> list[str]:
    """The terminals of some pieces of text."""
    return [BYTE_WORDS[byte] for byte in b"".join(map(bytes_of, words))]
