"""ARPA files, in which toolkits such as SRILM and KenLM write n-gram models.

After a header that counts the n-grams, there is a section for each n. A line of it has a log10 probability, n words
and perhaps a log10 back-off weight. A model has millions of lines, so they are read in blocks, into arrays.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from semiparse.errors import InputError
from semiparse.formats.text import PathLike, located, read_blocks

BEGIN = "<s>"
FINISH = "</s>"
UNKNOWN = "<unk>"

_HEADING = re.compile(r"^[ \t]*(\\.*?)[ \t]*$", re.MULTILINE)
_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})")


class Ngrams(NamedTuple):
    """The n-grams of one length."""

    words: np.ndarray
    """A row for each n-gram, with the numbers of its words."""
    logs: np.ndarray
    backoffs: np.ndarray


class Arpa(NamedTuple):
    """What an ARPA file holds."""

    words: list[str]
    """The words by their numbers. The first is `UNKNOWN`, even if the file has no 1-gram for it."""
    sections: list[Ngrams]
    """The 1-grams, the 2-grams and so on."""


def read_arpa(path: PathLike, encoding: str | None = None) -> Arpa:
    """Read an ARPA file, which may be compressed."""
    with located(path):
        reader = _Reader()
        for line, text, is_heading in _pieces(path, encoding):
            if is_heading:
                reader.read_heading(text, line)
            else:
                reader.read_lines(text, line)
        return reader.finished()


def _pieces(path: PathLike, encoding: str | None) -> Iterator[tuple[int, str, bool]]:
    """Yield each heading and the lines between headings, with their first line's number and which of the two it is."""
    for line, block in read_blocks(path, encoding=encoding):
        pieces = _HEADING.split(block) if "\\" in block else [block]
        for place, piece in enumerate(pieces):
            yield line, piece, place % 2 == 1
            line += piece.count("\n")


class _Reader:
    """Collects a model from the pieces of its file, in their order."""

    def __init__(self) -> None:
        self.has_begun = False
        self.has_ended = False
        self.counts: list[int] = []
        self.numbers = {UNKNOWN.encode(): 0, UNKNOWN.upper().encode(): 0}
        self.words = [UNKNOWN]
        self.sections: list[Ngrams] = []
        self.order = 0  # the n of the section that is being read
        self.blocks: list[Ngrams] = []

    def read_heading(self, heading: str, line: int) -> None:
        if not self.has_begun:
            self.has_begun = heading == "\\data\\"
            return
        if self.has_ended:
            raise InputError("there is more text after \\end\\", line)
        if not self.counts:
            raise InputError("the header of the model counts no n-grams, as in 'ngram 1=5'", line)
        self._close_section(line)
        self.has_ended = self.order == len(self.counts)
        self.order += 1
        expected = "\\end\\" if self.has_ended else f"\\{self.order}-grams:"
        if heading != expected:
            raise InputError(f"expected {expected}, not {heading:.40}", line)

    def read_lines(self, text: str, line: int) -> None:
        if not self.has_begun:
            return  # toolkits write a preamble
        if self.order and not self.has_ended:
            self.blocks.append(self._ngrams(_Fields(text, line)))
            return
        for number, content in enumerate(text.split("\n"), line):
            if content.strip():
                self._read_count(content.strip(), number)

    def finished(self) -> Arpa:
        if not self.has_begun:
            raise InputError("this is no ARPA or KenLM model: it has no line \\data\\")
        if not self.has_ended:
            raise InputError("the model is cut short: it has no line \\end\\")
        for mark in BEGIN, FINISH:
            if mark.encode() not in self.numbers:
                raise InputError(f"the model has no 1-gram for the sentence mark {mark}")
        return Arpa(self.words, self.sections)

    def _read_count(self, content: str, line: int) -> None:
        if self.has_ended:
            raise InputError("there is more text after \\end\\", line)
        order = len(self.counts) + 1
        found = _COUNT.fullmatch(content)
        if not found or int(found[1]) != order:
            raise InputError(f"expected the number of {order}-grams, as in 'ngram {order}=5'", line)
        self.counts.append(int(found[2]))

    def _close_section(self, line: int) -> None:
        if not self.order:
            return
        section = Ngrams(*map(np.concatenate, zip(*self.blocks)))
        announced = self.counts[self.order - 1]
        if len(section.logs) != announced:
            message = f"the header counts {announced:,} {self.order}-grams, but there are {len(section.logs):,}"
            raise InputError(message, line)
        self.sections.append(section)
        self.blocks = []

    def _ngrams(self, fields: _Fields) -> Ngrams:
        order = self.order
        has_backoff = fields.counts == order + 2
        is_well_formed = has_backoff | (fields.counts == order + 1)
        fields.require(is_well_formed, f"expected a log10 probability, {order} word(s) and perhaps a back-off weight")

        logs = fields.numbers(0)
        fields.require(logs <= 0, "the line must start with a log10 probability, which is a number <= 0")

        backoffs = np.zeros(len(logs))
        backoffs[has_backoff] = fields.numbers(order + 1, has_backoff)
        fields.require(backoffs < np.inf, f"after {order} word(s), only a finite back-off weight may follow")
        if order == len(self.counts):
            fields.require(backoffs == 0, "the longest n-grams can have no back-off weight")

        if order == 1:
            self._add_words(fields.column(1))
        words = np.empty((len(logs), order), np.int32)
        for place in range(order):
            numbers = map(self.numbers.get, fields.column(place + 1), repeat(-1))
            words[:, place] = np.fromiter(numbers, np.int32, len(logs))
            fields.require(words[:, place] >= 0, f"word {place + 1} of this n-gram is not among the 1-grams")
        return Ngrams(words, logs, backoffs)

    def _add_words(self, words: list[bytes]) -> None:
        for word in words:
            if word not in self.numbers:
                self.numbers[word] = len(self.words)
                self.words.append(word.decode())


class _Fields:
    """The fields of those lines of a text that are not blank. Only spaces and tabs part them."""

    def __init__(self, text: str, first_line: int):
        data = f"\n{text}\n".encode()
        has_other_spaces = b"\f" in data or b"\v" in data
        fields = re.findall(rb"[^ \t\n]+", data) if has_other_spaces else data.split()
        self._fields = np.fromiter(fields, object, len(fields))

        codes = np.frombuffer(data, np.uint8)
        is_break = codes == ord("\n")
        is_space = is_break | (codes == ord(" ")) | (codes == ord("\t"))
        before_fields = np.flatnonzero(is_space[:-1] & ~is_space[1:])  # by field, the byte before it
        first_fields = np.searchsorted(before_fields, np.flatnonzero(is_break))  # by line, its first field
        counts = np.diff(first_fields)  # by line, how many fields it has
        filled = np.flatnonzero(counts)  # the lines that are not blank

        self.counts = counts[filled]
        self._first_fields = first_fields[filled]
        self._lines = first_line + filled

    def column(self, place: int, lines: np.ndarray | slice = slice(None)) -> list[bytes]:
        """Return the field at one place of each line, or of some lines."""
        return self._fields[self._first_fields[lines] + place].tolist()

    def numbers(self, place: int, lines: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return such a column as floats, with NaN for a field that is no number."""
        column = self.column(place, lines)
        try:
            return np.fromiter(map(float, column), float, len(column))
        except ValueError:
            return np.array([_float_or_nan(field) for field in column])

    def require(self, holds: np.ndarray, message: str) -> None:
        """Raise an error that names the first line of which something does not hold."""
        if not holds.all():
            raise InputError(message, int(self._lines[holds.argmin()]))


def _float_or_nan(field: bytes) -> float:
    try:
        return float(field)
    except ValueError:
        return np.nan
