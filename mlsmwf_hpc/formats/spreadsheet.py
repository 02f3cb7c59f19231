"""Rows of numbers as spreadsheets save them, whose error cells begin with # just as comments do."""

import re

_ENGLISH = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR)!|NAME\?)(?![\w/])", re.IGNORECASE)
# Each language has its own names, such as #NV, #WERT!, #¡VALOR! and #Н/Д. Another code page decodes to U+FFFD.
_NAME = re.compile(r"#([^\W\d_]|[¡¿\ufffd])[^#]*")
_MARKED = re.compile(r"[!?]$|/")
_OVERFLOW = re.compile(r"#{3,}")
# LibreOffice also writes errors such as Err:502.
_VALUE = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)|\w+:\d{3}", re.IGNORECASE)


def cells_of(line: str) -> list[str]:
    """The cells of a line that are not empty, whether blanks, commas or semicolons separate them."""
    if ";" in line:  # Spreadsheets that separate with semicolons have decimal commas.
        line = line.replace(",", ".")
    return re.sub("[,;]", " ", line).split()


def error_cell(line: str, columns: int) -> str | None:
    """The spreadsheet error, such as #DIV/0!, that begins at the line's first #. None if that begins a comment.

    `columns` is the number of cells in a whole row of the table.
    """
    before, mark, after = line.partition("#")
    if not mark:
        return None
    if known := _ENGLISH.match(mark + after):
        return known.group()
    row = re.split(r"\s#\s", mark + after)[0]
    first, *others = cells_of(row)
    if not _is_error(first) or not all(_is_error(cell) or _VALUE.fullmatch(cell) for cell in others):
        return None
    leading = len(cells_of(before))
    if leading >= columns:  # No value is lost, so a remark such as #DFT may stand here.
        is_cell = before.rstrip().endswith((",", ";")) or (first.isupper() and "/" in first)
    elif leading or others:
        is_cell = leading + 1 + len(others) <= columns or bool(_MARKED.search(first))
    else:
        is_cell = row.rstrip().endswith((",", ";"))
    return first if is_cell else None


def _is_error(cell: str) -> bool:
    """Whether a cell has the form of an error's name, or is the ### that stands for a number too wide to show."""
    is_capitals = not any(map(str.islower, cell))
    return bool(_OVERFLOW.fullmatch(cell) or (_NAME.fullmatch(cell) and (is_capitals or _MARKED.search(cell))))
