"""A text file as one stream of numbers, with errors that name the line."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Integer, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.notation import (
    as_plain_list,
    floats,
)
from mlsmwf_hpc.formats.text import CHUNK_BYTES, plain_text, read_bytes

LARGEST_INTEGER = 2**31
_WORD = re.compile(rb"\S+")


class NumberStream:
    """All numbers of a text file after its heading, to be taken in order whatever lines they stand on.

    `values` holds them all, and `heading` the text before them.
    """

    def __init__(
        self,
        path: Path,
        content: bytes | None = None,
        rewrite: Callable[[bytes], bytes] | None = None,
        heading_lines: int = 1,
    ) -> None:
        """`content` is that of the file, if it has been read. `rewrite` edits it first, and must keep its lines."""
        self.path = path
        text = plain_text(read_bytes(path) if content is None else content)
        self._text = text = rewrite(text) if rewrite else text
        self._start = 0
        for _ in range(heading_lines):
            self._start = text.find(b"\n", self._start) + 1 or len(text)
        self.heading = text[: self._start].decode(errors="replace").strip()
        self._pieces = [self._start]
        while self._pieces[-1] < len(text):
            self._pieces.append(text.find(b"\n", self._pieces[-1] + CHUNK_BYTES) + 1 or len(text))
        parts = [self._parse(start, end) for start, end in zip(self._pieces, self._pieces[1:], strict=False)]
        self._firsts = np.cumsum([0, *map(len, parts)])
        self.values = np.concatenate([np.zeros(0), *parts])
        self.place = 0
        """The index of the next number."""

    @property
    def left(self) -> int:
        """How many numbers have not been taken yet."""
        return len(self.values) - self.place

    @property
    def words_on_first_line(self) -> int:
        """How many words stand on the first line after the heading that is not blank."""
        return len(self._plain_list(self._text[self._start : self._start + 4096]).lstrip().partition(b"\n")[0].split())

    @property
    def last_number_is_cut(self) -> bool:
        """Whether the file stops in a number that is shorter than the fixed format of the lines above it."""
        if not re.fullmatch(rb"[\d.]", self._text[-1:]):
            return False
        *above, last = (line.split() for line in self._text[max(self._start, len(self._text) - 4096) :].split(b"\n"))
        alike = [words for words in above[1:] if last and len(words) == len(last) and b"." in b"".join(words)]
        formats = {_format_of(words[-1]) for words in alike}
        usual = formats.pop() if len(formats) == 1 else b""
        return usual.startswith(b".000") and len(_format_of(last[-1])) < len(usual)

    def take(self, count: int, what: str) -> Real:
        """The next numbers (count,). `what` names them in the error if the file ends before."""
        if count > self.left:
            raise self.error(len(self.values) - 1, f"the file ends within {what}. It may be cut short")
        self.place += count
        return self.values[self.place - count : self.place]

    def take_integers(self, count: int, what: str, lowest: int = -LARGEST_INTEGER) -> Integer:
        """The next numbers (count,), which must be whole and at least `lowest`. `what` names them in errors."""
        first = self.place
        values = self.take(count, what)
        wrong = (values != np.rint(values)) | (values < lowest) | (values > LARGEST_INTEGER)
        if wrong.any():
            raise self.error(first + int(wrong.argmax()), f"expected {what}, found {values[wrong.argmax()]:g}")
        return values.astype(int)

    def take_count(self, what: str) -> int:
        """The next number, which must be whole and positive. `what` names it in errors."""
        return int(self.take_integers(1, what, lowest=1)[0])

    def require_end(self) -> None:
        """Raise InputError if any numbers have not been taken."""
        if self.left:
            raise self.error(self.place, "the file goes on beyond what its counts announce")

    def error(self, index: int, problem: str) -> InputError:
        """An error to raise, which names the file and the line of `values[index]`."""
        return InputError(f"{self.path}:{self.line_of(index)}: {problem}.")

    def line_of(self, index: int) -> int:
        """The line, counted from 1, on which `values[index]` stands. Without such a number it is the last line."""
        if not 0 <= index < len(self.values):
            return self._line_at(len(self._text))
        piece = int(np.searchsorted(self._firsts, index, side="right")) - 1
        start, end = self._pieces[piece : piece + 2]
        counts = np.cumsum([len(line.split()) for line in self._plain_list(self._text[start:end]).split(b"\n")])
        return self._line_at(start) + int(np.searchsorted(counts, index - self._firsts[piece], side="right"))

    def _plain_list(self, text: bytes) -> bytes:
        return as_plain_list(text)

    def _line_at(self, offset: int) -> int:
        return self._text.count(b"\n", 0, offset) + 1

    def _parse(self, start: int, end: int) -> Real:
        text = self._text[start:end]
        values = floats(text.split())
        if values is None:
            text = self._plain_list(text)
            values = floats(text.split())
        if values is not None:
            return values
        word = next(word for word in _WORD.finditer(text) if floats([word.group()]) is None)
        line = self._line_at(start) + text.count(b"\n", 0, word.start())
        hint = " The value was too large for the writer's format." * (b"**" in word.group())
        hint += " A value is missing, or repeated too often." * bool(re.match(rb"\d+\*(?!\*)", word.group()))
        shown = word.group()[:40].decode(errors="replace")
        raise InputError(f"{self.path}:{line}: expected a finite number, found {shown!r}.{hint}")


def _format_of(word: bytes) -> bytes:
    """What follows the whole part of a number, with all digits and signs made alike."""
    return re.sub(rb"[\d+-]", b"0", word.lstrip(b"+-0123456789"))
