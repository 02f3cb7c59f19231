"""Numbers in lines, read as Fortran reads records: what follows the wanted numbers on a line is left out."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Integer
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.notation import as_plain_list, floats
from mlsmwf_hpc.formats.fortran.numbers import NumberStream

# The start of a word that cannot be meant as a number.
_TEXT = rb"(?!nan\b|inf(?:inity)?\b)[^\s\d+\-.*,;()]"
_REMARK = re.compile(rb"(?<=[\d.])[ \t]+(" + _TEXT + rb"\S*).*", re.IGNORECASE)
_TEXT_LINES = re.compile(rb"(?:[ \t]*+(?:(?:" + _TEXT + rb"|[-*]{3,}\s*[-*]{17}).*)?(?:\n|\Z))*", re.IGNORECASE)


class NumberLines(NumberStream):
    """The numbers of a text file, together with the lines that they stand on.

    Words may follow the numbers of a line, and lines of words may stand before and after all numbers.
    """

    def __init__(self, path: Path, content: bytes, heading_lines: int = 1) -> None:
        """`content` has Unix line ends."""
        start = content.find(b"\n") + 1 if heading_lines else 0
        if text_lines := _TEXT_LINES.match(content, start):
            heading_lines += text_lines[0].count(b"\n")
        super().__init__(path, content, _without_footer, heading_lines)

    @cached_property
    def starts(self) -> Integer:
        """The index of the first number of each line that has any, and at the end the count of all numbers."""
        firsts = [np.zeros(1, dtype=int)]
        for start, end, first, count in zip(
            self._pieces, self._pieces[1:], self._firsts, np.diff(self._firsts), strict=False
        ):
            text = self._text[start:end]
            totals = _words_up_to_line_ends(text)
            if totals[-1] != count or text.translate(None, b"0123456789.+-eE \t\n"):
                totals = _words_up_to_line_ends(self._plain_list(text))
            firsts.append(first + totals)
        starts = np.concatenate(firsts)
        return starts[np.diff(starts, prepend=-1) > 0]

    @property
    def widths(self) -> Integer:
        """How many numbers (line,) are left to take on each line that has any left."""
        return np.diff(self.starts[self.starts > self.place], prepend=self.place)

    def skip_rest_of_line(self) -> None:
        """Pass over the remaining numbers of a line that has been begun, as Fortran does after each read."""
        self.place = int(self.starts[np.searchsorted(self.starts, self.place)])

    def short_line(self, index: int, what: str) -> InputError:
        """An error to raise for the line of `values[index]`, which has too few numbers. `what` was expected there."""
        line = self.line_of(index)
        if remark := _REMARK.search(as_plain_list(self._text.split(b"\n", line)[line - 1])):
            what = f"a finite number, found {remark[1][:40].decode(errors='replace')!r}"
        return self.error(index, f"expected {what}")

    def _plain_list(self, text: bytes) -> bytes:
        return without_remarks(text)


def without_remarks(text: bytes) -> bytes:
    """The text as `as_plain_list` rewrites it, without the words that follow the numbers of each line."""
    return _REMARK.sub(b"", as_plain_list(text))


def is_single_number(line: bytes) -> bool:
    """Whether a line holds exactly one number, apart from the words that may follow it."""
    words = without_remarks(line).split()
    return len(words) == 1 and floats(words) is not None


def _words_up_to_line_ends(text: bytes) -> Integer:
    characters = np.frombuffer(b" " + text + b"\n", dtype=np.uint8)
    is_blank = characters <= ord(" ")
    word_starts = np.flatnonzero(is_blank[:-1] & ~is_blank[1:])
    return np.searchsorted(word_starts, np.flatnonzero(characters == ord("\n")))


def _without_footer(text: bytes) -> bytes:
    end = len(text)
    for line in reversed(text[-4096:].split(b"\n")[1:]):
        if not _TEXT_LINES.fullmatch(line):
            break
        end -= len(line) + 1
    return text[: end + 1]
