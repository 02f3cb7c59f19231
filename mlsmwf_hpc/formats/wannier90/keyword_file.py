"""The syntax of .win and .nnkp files: keywords with values, and blocks between `begin` and `end`."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import read_text

LARGEST_WHOLE_VALUE = 10**7
LARGEST_REAL = 1e12
_MARK = re.compile(r"(begin|end)[\s:=_]*(\w*).*")
# Such as 3*4, 1.d-8 or 1.5+2. A slash ends the list, so 1/3 is not a third and is not accepted.
_NUMBER = re.compile(
    r"(?:(?P<repeats>[0-9]{1,6})\*)?(?P<digits>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))"
    r"(?:(?:[edq]|(?=[+-]))(?P<exponent>[+-]?[0-9]+))?/?"
)
_KEYWORD = re.compile(r"([a-z_]\w*)(?:[\s:=]+(.*))?")


@dataclass(frozen=True)
class NumberedText:
    """The text of a line or of a keyword's value, with the line's number counted from 1."""

    number: int
    text: str


def fortran_numbers(text: str, count: int, largest: float = LARGEST_REAL) -> list[float]:
    """Up to `count` numbers from the start of a text in lower case, as a list-directed read takes them.

    The list ends at the first word that is no number, or that reaches `largest` in size.
    """
    numbers: list[float] = []
    for word in re.findall(r"[^\s,;]+", text):
        if len(numbers) >= count or not (match := _NUMBER.fullmatch(word)):
            break
        value = float(f"{match['digits']}e{match['exponent'] or 0}")
        if abs(value) >= largest:
            break
        numbers += [value] * min(int(match["repeats"] or 1), count)
    return numbers[:count]


class KeywordFile:
    """The keywords (`values`) and `blocks` of a .win or .nnkp file by name, in lower case and without comments."""

    def __init__(self, path: Path, heading_lines: int = 0) -> None:
        self.path = path
        self.values: dict[str, NumberedText] = {}
        self.blocks: dict[str, list[NumberedText]] = {}
        self.starts: dict[str, int] = {}
        """The line of every keyword and block."""
        inside, lines = None, read_text(path).decode(errors="replace").split("\n")
        self.heading = lines[0]
        """The first line as it is, with any comment."""
        for number, raw in enumerate(lines, start=1):
            text = re.split("[!#]", raw)[0].strip().lower()
            if not text or number <= heading_lines:
                continue
            mark = _MARK.fullmatch(text)
            if inside and mark and mark.groups() != ("end", inside):
                raise self.error(number, f"expected 'end {inside}' for the block from line {self.starts[inside]}")
            if inside:
                self.blocks[inside] += [] if mark else [NumberedText(number, text)]
                inside = None if mark else inside
            elif mark and mark[1] == "begin":
                inside = self._new(mark[2], number)
                self.blocks[inside] = []
            elif not mark and (keyword := _KEYWORD.fullmatch(text)):
                self.values[self._new(keyword[1], number)] = NumberedText(number, keyword[2] or "")
            else:
                raise self.error(number, f"expected a keyword or 'begin', found '{text[:40]}'")
        if inside:
            raise self.error(self.starts[inside], f"this block has no 'end {inside}'")

    def error(self, where: int | str, problem: str) -> InputError:
        """An error to raise, which names the file and a line. `where` is that line, or a keyword or block on it."""
        line = where if isinstance(where, int) else self.starts.get(where, 1)
        return InputError(f"{self.path}:{line}: {problem}.")

    def numbers_in(self, line: NumberedText, count: int, what: str, skipped: int = 0) -> list[float]:
        """The first `count` numbers of a line after `skipped` words. As in Fortran, the rest of it is ignored."""
        numbers = fortran_numbers(" ".join(line.text.replace(",", " ").split()[skipped:]), count)
        if len(numbers) < count:
            raise self.error(line.number, f"expected {what}, found '{line.text[:60]}'")
        return numbers

    def number(self, name: str, largest: float = LARGEST_REAL) -> float | None:
        """The number that a keyword gives, in the file's unit, or None without the keyword."""
        if name not in self.values:
            return None
        if not (numbers := fortran_numbers(self.values[name].text, 1, largest)):
            raise self.error(name, f"expected a number for {name}, found '{self.values[name].text[:60]}'")
        return numbers[0]

    def integers(self, name: str, count: int, lowest: int = 1) -> list[int]:
        """The `count` whole numbers, each at least `lowest`, of a keyword that the file must have."""
        if name not in self.values:
            raise self.error(1, f"the keyword {name} is missing")
        what = f"{count} whole number{'s' * (count > 1)} from {lowest} to {LARGEST_WHOLE_VALUE} for {name}"
        numbers = self.numbers_in(self.values[name], count, what)
        if not all(number.is_integer() and lowest <= number <= LARGEST_WHOLE_VALUE for number in numbers):
            raise self.error(name, f"expected {what}")
        return [int(number) for number in numbers]

    def integer(self, name: str, default: int, lowest: int = 0) -> int:
        """The whole number, at least `lowest`, that a keyword gives, or the default without the keyword."""
        return self.integers(name, 1, lowest)[0] if name in self.values else default

    def flag(self, name: str, default: bool = False) -> bool:
        """The logical value of a keyword, or the default without the keyword."""
        if name not in self.values:
            return default
        # Wannier90 looks for these letters anywhere in the value, and for t first.
        text = self.values[name].text
        if "t" not in text and "f" not in text:
            raise self.error(name, f"expected true or false for {name}, found '{text[:40]}'")
        return "t" in text

    def ranges(self, name: str) -> list[int]:
        """All numbers of a keyword that lists numbers and ranges, such as 1,6-9. Empty without the keyword."""
        found: list[int] = []
        text = re.sub(r"\s*([-:])\s*", r"\1", self.values[name].text) if name in self.values else ""
        for part in filter(None, re.split(r"[\s,;]+", text)):
            match = re.fullmatch(r"([0-9]{1,6})(?:[-:]([0-9]{1,6}))?", part)
            first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
            if not 0 < first <= last or len(found) + last - first > 10**6:
                raise self.error(name, f"expected numbers and ranges such as 1,6-9 for {name}, found '{part[:40]}'")
            found += range(first, last + 1)
        return found

    def vectors(self, lines: list[NumberedText], skipped: int = 0) -> Real:
        """The three numbers (line, 3) that follow `skipped` words on each of these lines, in the file's unit."""
        return np.array([self.numbers_in(line, 3, "three numbers", skipped) for line in lines]).reshape(-1, 3)

    def _new(self, name: str, number: int) -> str:
        if not name or name in self.starts:
            raise self.error(
                number, f"{name} was already given on line {self.starts[name]}" if name else "name the block"
            )
        self.starts[name] = number
        return name
