"""Text with a line for each frequency, and a self-energy in plain columns."""

import re
from math import isqrt
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.fortran.lines import NumberLines
from mlsmwf_hpc.formats.fortran.notation import number_in
from mlsmwf_hpc.formats.self_energy.stored import ReadingOptions, StoredSelfEnergy, all_elements, diagonal_elements
from mlsmwf_hpc.formats.spreadsheet import cells_of, error_cell

_PAIR = ("Re Σ and Im Σ", "Re Σ, Im Σ and their error", "Re Σ, Im Σ and the error of each")


def read_rows(path: Path, content: bytes) -> Real:
    """The numbers (frequency, column) of a text, sorted by the first column. A line that counts the rows may lead."""
    numbers = NumberLines(path, _with_decimal_points(content), heading_lines=0)
    count = numbers.take_count("the number of frequencies") if numbers.widths[:1].tolist() == [1] else None
    widths, first = numbers.widths, numbers.place
    if len(widths) < 2:
        raise InputError(f"{path}: expected a line for each frequency, with ω, Re Σ and Im Σ.")
    width = int(np.bincount(widths).argmax())
    if (odd := np.flatnonzero(widths != width)).size:
        found = f"{width} numbers as on the other lines, found {widths[odd[0]]}"
        raise numbers.short_line(first + width * int(odd[0]), found)
    _refuse_spoilt_rows(path, content, width)
    if count not in (None, len(widths)):
        raise numbers.error(0, f"this line announces {count} frequencies, and {len(widths)} follow")
    if numbers.last_number_is_cut:
        raise numbers.error(len(numbers.values) - 1, "the last number is cut short")
    rows = numbers.values[first:].reshape(-1, width)
    order = np.argsort(rows[:, 0], kind="stable")
    if (repeated := order[1:][np.diff(rows[order, 0]) == 0]).size:
        problem = f"the frequency {rows[repeated.min(), 0]:g} stands here again. Each has one line, with all orbitals"
        raise numbers.error(first + width * int(repeated.min()), problem)
    return rows[order]


def paired(path: Path, rows: Real, error_columns: int = 0) -> tuple[Complex, Real | None]:
    """The complex values (frequency, pair) in the columns after the first, and their errors if any follow them."""
    count, rest = divmod(rows.shape[1] - 1, 2 + error_columns)
    if rest or not count:
        hint = " If it has error bars, give 'error_columns'." * (rows.shape[1] > 3 and not error_columns)
        raise InputError(
            f"{path}: it has {rows.shape[1]} columns. Expected ω, and then {_PAIR[error_columns]} once or more.{hint}"
        )
    groups = rows[:, 1:].reshape(len(rows), count, -1)
    if np.any(groups[..., 2:] < 0):
        raise InputError(f"{path}: some of its errors are negative. Each pair is to be {_PAIR[error_columns]}.")
    errors = np.sqrt(np.mean(groups[..., 2:] ** 2, axis=-1)) if error_columns else None
    return groups[..., 0] + 1j * groups[..., 1], errors


def read_plain_columns(path: Path, content: bytes, options: ReadingOptions) -> StoredSelfEnergy:
    """Read ω, and then Re Σ and Im Σ of each entry or of each element of a matrix."""
    rows = read_rows(path, content)
    values, errors = paired(path, rows, options.error_columns)
    count = values.shape[1]
    if options.is_matrix and isqrt(count) ** 2 != count:
        raise InputError(f"{path}: it has {count} pairs of columns, which do not make a square matrix.")
    elements = all_elements(isqrt(count)) if options.is_matrix else diagonal_elements(count)
    form = "plain columns" + " of a matrix" * options.is_matrix + " with error bars" * (errors is not None)
    return StoredSelfEnergy(form, None, rows[:, 0], elements, values, errors)


def _refuse_spoilt_rows(path: Path, content: bytes, width: int) -> None:
    """Raise InputError for a row with a word in place of its frequency, which would pass for a heading or a comment."""
    for match in re.finditer(rb"(?m)^[ \t]*[^\s\d.+\-!(].*", content):
        line = match[0].decode(errors="replace").strip().replace('"', "")
        cells = cells_of(line)
        is_row = len(cells) >= width and all("." in cell and number_in(cell) is not None for cell in cells[1 - width :])
        if error_cell(line, width) if line.startswith("#") else is_row and number_in(cells[0]) is None:
            number = content.count(b"\n", 0, match.start()) + 1
            raise InputError(
                f"{path}:{number}: expected a frequency, found '{cells[0][:40]}'. Begin a comment with '# '."
            )


def _with_decimal_points(content: bytes) -> bytes:
    """The text without the quotes of a spreadsheet, and without its decimal commas where semicolons part the cells."""
    content = content.replace(b'"', b"")
    return re.sub(rb"(?m)^[^#!;\n]*;.*", lambda line: re.sub(rb"(?<=\d),(?=\d)", b".", line[0]), content)
