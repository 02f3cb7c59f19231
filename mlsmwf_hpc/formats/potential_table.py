"""A table of moment potentials: a line that names the columns, such as `rs V2_up V2_down V3`, then rows."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.text import read_text

SPINS = {"": (0, 1), "_up": (0,), "_down": (1,)}
_COLUMN = re.compile(r"v_?(?P<order>[2-9]|1[0-9])\+?(?P<spin>_up|_down|)")


@dataclass(frozen=True)
class PotentialTable:
    radii: Real
    potentials: dict[int, Real]
    """(spin, radius) by order, in the file's unit."""


def read_potential_table(path: Path) -> PotentialTable:
    def error(line: int, problem: str) -> InputError:
        return InputError(f"{path}:{line}: {problem}.")

    lines = _words_by_line(path)
    first, names = next(lines, (1, [""]))
    matches = [_COLUMN.fullmatch(name) for name in names[1:]]
    if names[0] not in ("rs", "r_s") or not matches or not all(matches):
        raise error(first, "expected the names of the columns, such as 'rs V2 V3' or 'rs V2_up V2_down'")
    slots = [(int(m["order"]), spin, i) for i, m in enumerate(matches, start=1) if m for spin in SPINS[m["spin"]]]
    columns = {(order, spin): column for order, spin, column in slots}
    orders = sorted({order for order, _ in columns})
    if not len(slots) == len(columns) == 2 * len(orders):
        raise error(first, "each order needs either one column, or one for _up and one for _down")

    rows: list[list[float]] = []
    for line, words in lines:
        try:
            row = [float(word.replace("d", "e")) for word in words]
        except ValueError:
            row = []
        if len(row) != len(names) or not all(map(math.isfinite, row)):
            raise error(line, f"expected {len(names)} finite numbers, found '{' '.join(words)[:60]}'")
        if row[0] <= (rows[-1][0] if rows else 0) * (1 + 1e-12):
            raise error(line, "r_s must be above zero and rise from row to row")
        if any(row[column] < 0 for (order, _), column in columns.items() if order == 2):
            raise error(line, "V2 is a variance, and must not be negative")
        rows.append(row)
    if len(rows) < 2:
        raise error(first, "the table needs at least two rows")
    table = np.array(rows).T
    return PotentialTable(table[0], {order: table[[columns[order, 0], columns[order, 1]]] for order in orders})


def _words_by_line(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Without comments. The names may stand behind a #, as NumPy writes them."""
    for number, line in enumerate(read_text(path).decode(errors="replace").lower().split("\n"), start=1):
        line = re.sub(r"^\s*#(?=\s*r_?s[\s,;]+v_?\d)", "", line).partition("#")[0].replace('"', "")
        if ";" in line:  # Spreadsheets that separate with semicolons have decimal commas.
            line = line.replace(",", ".")
        if words := re.sub("[,;]", " ", line).split():
            yield number, words
