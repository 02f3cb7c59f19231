"""The syntax of a CIF: its data blocks and their values, each with its line. gemmi does the parsing."""

import re
from typing import NamedTuple

from gemmi import cif

from mlsmwf_hpc.formats.fortran.notation import number_in
from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault

# A fault of syntax in any other item cannot change the crystal.
_NEEDED = re.compile(
    r"_(atom_site(?![._]aniso|s[._]solution)|cell(?![._]meas)|space_group|symmetry|magnetic_)", re.IGNORECASE
)
_WORD = re.compile(r"""'.*?'(?=\s|$)|".*?"(?=\s|$)|#.*|\S+""")
_ITEM_START = re.compile(r"\s*(_|loop_|data_)", re.IGNORECASE)
_SITE = re.compile(r"\s*(\S+ ){0,4}([-+]?[\d.()]+( |$)){3}")
_BARE_OPERATION = re.compile(r"(?:(\d+) )?((?:[-+/.\d ]*+[xyz][-+/.\dxyz ]*+(?:,|$)){3}(?: ?[-+]?1)?)", re.IGNORECASE)
MOST_REPAIRS = 50


class CifValue(NamedTuple):
    """One value of a CIF, and the line on which it stands."""

    text: str
    """Without its quotes. It is empty for CIF's marks `.` and `?`."""
    line: int

    def number(self, what: str) -> float:
        """The value as a number, without its standard uncertainty. It may be a fraction. `what` names it in errors."""
        top, _, bottom = re.sub(r"\(\d*\.?\d*\)$", "", self.text).partition("/")
        numerator, denominator = number_in(top), number_in(bottom or "1")
        if numerator is None or not denominator:
            found = f"'{self.text[:40]}'" if self.text else "the mark for no value"
            raise StructureFault(self.line, f"expected a number for {what}, found {found}")
        return numerator / denominator


class CifBlock:
    """One data block of a CIF. Tags are asked for in lower case, with `_` for the `.` of the newer dictionaries."""

    def __init__(self, block: cif.Block, lines: list[str]) -> None:
        self.name = block.name
        self._items: dict[str, list[tuple[int, int]]] = {}
        self._lines = lines
        self._block, self._all_items = block, list(block)
        self._loops: dict[int, list[CifValue]] = {}
        for index, item in enumerate(self._all_items):
            tags = item.loop.tags if item.loop is not None else item.pair[:1] if item.pair else []
            for place, tag in enumerate(tags):
                self._items.setdefault(tag.lower().replace(".", "_"), []).append((index, place))

    def tags(self, pattern: str) -> list[str]:
        """The tags that begin with a match of the regular expression, and have some value."""
        return [tag for tag in self._items if re.match(pattern, tag) and self.column(tag)]

    def column(self, *tags: str) -> list[CifValue]:
        """The values of the first of these tags that has any."""
        for tag in tags:
            columns = [self._values(*entry) for entry in self._items.get(tag, [])]
            columns = [column for column in columns if any(value.text for value in column)]
            for column in columns[1:]:
                if [value.text for value in column] != [value.text for value in columns[0]]:
                    raise StructureFault(column[0].line, f"{tag} is given again, and differs from the first")
            if columns:
                return columns[0]
        return []

    def value(self, *tags: str) -> CifValue | None:
        """The first value of the first of these tags that has any, or None."""
        return next(iter(self.column(*tags)), None)

    def beside(self, rows: list[CifValue], *tags: str) -> list[CifValue]:
        """The column of these tags in the table that has the column `rows`, with empty values if the file has none."""
        column = self.column(*tags) or [CifValue("", row.line) for row in rows]
        if len(column) != len(rows):
            raise StructureFault(column[0].line, f"expected {len(rows)} values of {tags[0]}, found {len(column)}")
        return column

    def _values(self, index: int, place: int) -> list[CifValue]:
        item = self._all_items[index]
        if item.loop is None:
            return [CifValue(_unquoted(item.pair[1]), item.line_number)]
        if index not in self._loops:
            self._loops[index] = self._located(item)
        return self._loops[index][place :: item.loop.width()]

    def _located(self, item: cif.Item) -> list[CifValue]:
        """The values of a loop, each with its line. gemmi knows only where the loop begins."""
        row, column, values = item.line_number - 1, 0, []
        for word in (*item.loop.tags, *item.loop.values):
            start = word.partition("\n")[0]
            while row < len(self._lines) - 1 and start not in self._lines[row][column:]:
                row, column = row + 1, 0
            column = self._lines[row].find(start, column) + len(start)
            values.append(CifValue(_unquoted(word), row + 1))
        return values[item.loop.width() :]


def _unquoted(word: str) -> str:
    """Some programs put the marks for no value in quotes too."""
    text = cif.as_string(word).strip()
    return "" if text in ("?", ".") else text


def read_blocks(text: str, notes: list[str]) -> list[CifBlock]:
    """The data blocks of a CIF. Broken items that do not describe the crystal are left out, and added to the notes."""
    lines = _plain_lines(text)
    for _ in range(MOST_REPAIRS):
        try:
            return [CifBlock(block, lines) for block in cif.read_string("\n".join(lines) + "\n", check_level=0)]
        except (ValueError, RuntimeError) as error:
            found = re.match(r"\w+:(\d+)\S* ?(.*)", str(error))
            if not found:
                raise StructureFault(None, str(error)) from None
            _repair(lines, min(int(found[1]), len(lines)) - 1, found[2], notes)
    raise StructureFault(None, f"it breaks the syntax of CIF in more than {MOST_REPAIRS} places")


def _plain_lines(text: str) -> list[str]:
    """The lines in ASCII, without comments, and with the lists of CIF 2 and values of several words in quotes.

    Blanks are taken out of the names of blocks and of operations, and an item without a value gets `?`.
    """
    text = text.translate(str.maketrans("‘’“”–\f\x1a", "''\"\"-  "))
    lines, in_text = re.sub(r"[^\t\n -~]", "~", text).split("\n"), False
    in_heading, lone_tag = False, None
    for row, line in enumerate(lines):
        if line.startswith(";"):
            in_text, in_heading, lone_tag = not in_text, False, None
        elif not in_text:
            if not (words := [word for word in _WORD.findall(line) if not word.startswith("#")]):
                lines[row] = ""
                continue
            if lone_tag is not None and _ITEM_START.match(words[0]):
                lines[lone_tag] += " ?"
            for word in words:
                in_heading = word.lower() == "loop_" or (in_heading and word.startswith("_"))
            lone_tag = row if words[-1].startswith("_") and not in_heading else None
            if words[0].lower().startswith("data_") and not any(map(_ITEM_START.match, words[1:])):
                words = ["_".join(words)]
            elif operation := _BARE_OPERATION.fullmatch(" ".join(words)):
                words = [*filter(None, [operation[1]]), operation[2].replace(" ", "")]
            is_pair = len(words) > 2 and words[0].startswith("_") and not any(map(_ITEM_START.match, words[1:]))
            if is_pair and words[1][0] not in "'\"":
                words[1:] = [f'"{" ".join(words[1:])}"']
            lines[row] = " " + " ".join(words)
            if any(word.startswith("[") for word in words):
                lines[row] = re.sub(r"(?<!\S)\[[^]'\"]*\](?!\S)", r"'\g<0>'", lines[row])
    return lines


def _repair(lines: list[str], row: int, problem: str, notes: list[str]) -> None:
    """Blanks the item in which gemmi has met a problem, or refuses it."""
    if "block header" in problem:
        raise StructureFault(
            row + 1, "a CIF begins with a line such as data_crystal. Add it, or put # in front of text before data_"
        )
    start = next((n for n in range(row, -1, -1) if _ITEM_START.match(lines[n])), 0)
    heading = start
    while heading > 0 and re.fullmatch(r"\s*(_\S+\s*)?", lines[heading]):
        heading -= 1
    is_loop = lines[heading].lower().split()[:1] == ["loop_"]
    start = body = heading if is_loop else start
    while is_loop and body < len(lines) and re.fullmatch(r"\s*(loop_)?(\s*_\S+)*\s*", lines[body], re.IGNORECASE):
        body += 1
    end = next((n for n in range(max(body, start + 1), len(lines)) if _ITEM_START.match(lines[n])), len(lines))
    tags = re.findall(r"(?<!\S)_\S+", " ".join(lines[start : max(body, start + 1)]))
    # A site that has strayed from its loop must not vanish with the item before it.
    may_be_site = not is_loop and any(_SITE.match(line) for line in lines[start + 1 : end])
    is_harmless = bool(tags) and not any(map(_NEEDED.match, tags)) and not may_be_site
    if is_harmless and start <= row < end and "unterminated text" not in problem:
        notes.append(f"line {row + 1}: {tags[0][:60]} breaks the syntax of CIF, and is left out.")
        lines[start:end] = [""] * (end - start)
        return
    for n in range(body, end) if "number of values" in problem else ():
        if (count := len(_WORD.findall(lines[n]))) not in (0, len(tags)):
            raise StructureFault(n + 1, f"this row has {count} values, and its loop has {len(tags)} columns")
    raise StructureFault(row + 1, f"'{lines[row].strip()[:60]}' breaks the syntax of CIF ({problem})")
