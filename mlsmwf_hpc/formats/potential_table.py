"""Tables of moment potentials against r_s, and of an atom's density against r.

Both have a line that names the columns, such as `rs V2_up V2_down V3`, and then rows of numbers.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.spreadsheet import cells_of, error_cell
from mlsmwf_hpc.formats.text import read_text

LARGEST_RADIUS = 20  # bohr
SPINS = {"": (0, 1), "_up": (0,), "_down": (1,)}
_COLUMN = re.compile(r"v_?(?P<order>[2-9]|1[0-9])\+?(?P<spin>_up|_down|)")


@dataclass(frozen=True)
class PotentialTable:
    """Moment potentials V_n, tabulated against the density parameter r_s."""

    radii: Real
    """The rising values (row,) of r_s, in bohr."""
    potentials: dict[int, Real]
    """V_n (2, row) for spin up and down, by the order n, in the file's unit."""


def read_potential_table(path: Path) -> PotentialTable:
    """Read a table with the column `rs`, and for each order one column such as `V2`, or `V2_up` and `V2_down`."""
    lines = _words_by_line(path)
    first, names = next(lines, (1, [""]))
    matches = [_COLUMN.fullmatch(name) for name in names[1:]]
    if names[0] not in ("rs", "r_s") or not matches or not all(matches):
        raise _fault(path, first, "expected the names of the columns, such as 'rs V2 V3' or 'rs V2_up V2_down'")
    slots = [(int(m["order"]), spin, i) for i, m in enumerate(matches, start=1) if m for spin in SPINS[m["spin"]]]
    columns = {(order, spin): column for order, spin, column in slots}
    orders = sorted({order for order, _ in columns})
    if not len(slots) == len(columns) == 2 * len(orders):
        raise _fault(path, first, "each order needs either one column, or one for _up and one for _down")

    rows = _rows(path, lines, len(names), "r_s")
    for line, row in rows.items():
        if row[0] <= 0:
            raise _fault(path, line, "r_s must be above zero")
        if any(row[column] < 0 for (order, _), column in columns.items() if order == 2):
            raise _fault(path, line, "V2 is a variance, and must not be negative")
    table = np.array(list(rows.values())).T
    return PotentialTable(table[0], {order: table[[columns[order, 0], columns[order, 1]]] for order in orders})


def read_radial_density(path: Path) -> Real:
    """Read a table with the columns `r n`. Returns (2, row): the radii in bohr, and the density in 1/bohr³."""
    lines = _words_by_line(path)
    first, names = next(lines, (1, [""]))
    if names != ["r", "n"]:
        raise _fault(path, first, "expected the names of the columns, 'r n', for bohr and electrons per bohr³")
    rows = _rows(path, lines, 2, "r")
    for line, (radius, _) in rows.items():
        if not 0 <= radius <= LARGEST_RADIUS:
            raise _fault(path, line, f"r must lie between 0 and {LARGEST_RADIUS} bohr")
    return np.array(list(rows.values())).T


def _fault(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}:{line}: {problem}.")


def _rows(path: Path, lines: Iterator[tuple[int, list[str]]], columns: int, rising: str) -> dict[int, list[float]]:
    """The numbers of each row, by the number of its line. `rising` names the first column, which must rise."""
    rows: dict[int, list[float]] = {}
    line, previous = 1, -math.inf
    for line, words in lines:
        try:
            row = [float(word.replace("d", "e")) for word in words]
        except ValueError:
            row = []
        if len(row) != columns or not all(map(math.isfinite, row)):
            raise _fault(path, line, f"expected {columns} finite numbers, found '{' '.join(words)[:60]}'")
        if row[0] <= previous * (1 + 1e-12):
            raise _fault(path, line, f"{rising} must rise from row to row")
        rows[line], previous = row, row[0]
    if len(rows) < 2:
        raise _fault(path, line, "the table needs at least two rows")
    return rows


def _words_by_line(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line, without comments. The names may follow a #, as NumPy writes them."""
    columns = 0
    for number, line in enumerate(read_text(path).decode(errors="replace").replace('"', "").split("\n"), start=1):
        if columns and (cell := error_cell(line, columns)):
            raise _fault(
                path,
                number,
                f"expected a number, found the spreadsheet error '{cell[:40]}'. Mend that cell or remove the row. "
                "If this is a comment, put a space after its #",
            )
        line = re.sub(r"^\s*#(?=\s*(r_?s[\s,;]+v_?\d|r[\s,;]+n\s*$))", "", line.lower()).partition("#")[0]
        if words := cells_of(line):
            columns = columns or len(words)
            yield number, words
