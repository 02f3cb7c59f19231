"""The lines of matrix elements in a _hr.dat, _r.dat or _tb.dat."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real
from mlsmwf_hpc.formats.fortran.lines import NumberLines

FARTHEST_CELL = 10_000
MOST_ELEMENTS = 1e8
# R, two orbitals, and the real and imaginary part.
COLUMNS = 7


@dataclass(frozen=True)
class ListedMatrices:
    """Real-space matrices ⟨0 m|O|R n⟩, in the order and the units of their file."""

    cells: Integer
    """The lattice vectors (R, 3), in whole cells."""
    matrices: Complex
    """(R, operator, N, N)."""
    places: Integer
    """(R,): the index of each block's first number among those of the file, by which an error finds its line."""


def read_matrices(
    numbers: NumberLines, count: int, size: int, operators: int, cell_in_every_line: bool, surplus: int = 0
) -> ListedMatrices:
    """Take `count` whole matrices of `size` orbitals, one R after another, with their elements in any order.

    A line has two orbitals, a complex value for each of the `operators`, and `surplus` numbers that are left out. R
    begins every line, as in a _hr.dat, or stands once before its block, as in a _tb.dat.
    """
    start, head = numbers.place, 0 if cell_in_every_line else 3
    width = 5 - head + 2 * operators + surplus
    blocks = numbers.take(count * (head + size**2 * width), "the matrices").reshape(count, -1)
    lines = blocks[:, head:].reshape(count, size**2, width)
    cells, orbitals = blocks[:, :3], lines[..., 3 - head : 5 - head] - 1
    places = start + np.arange(count) * blocks.shape[1]

    bad_cell, wrong = _is_no_cell(cells), _is_no_pair(orbitals, size)
    if cell_in_every_line:
        wrong |= (lines[..., :3] != cells[:, None]).any(axis=2)
    wrong[:, 0] |= bad_cell
    if wrong.any():
        block, line = divmod(int(wrong.argmax()), size**2)
        place = places[block] + (0 if bad_cell[block] else head + line * width)
        raise numbers.error(place, f"expected the block's R vector and two orbitals from 1 to {size}")

    elements = (orbitals[..., 0] * size + orbitals[..., 1]).astype(int)
    order = np.argsort(elements, axis=1)
    if (repeated := (np.take_along_axis(elements, order, axis=1) != np.arange(size**2)).any(axis=1)).any():
        raise numbers.error(places[repeated.argmax()], "this block repeats an element")
    values = np.take_along_axis(lines[..., 5 - head : width - surplus], order[..., None], axis=1).view(complex)
    return ListedMatrices(cells.astype(int), values.swapaxes(1, 2).reshape(count, operators, size, size), places)


def read_loose_elements(numbers: NumberLines, size: int) -> ListedMatrices:
    """Take all remaining lines of a _hr.dat of `size` orbitals as single elements, in any order.

    Missing elements are zero, and the R vectors come in the order in which they first appear.
    """
    places = numbers.place + np.arange(0, numbers.left, COLUMNS)
    lines = numbers.take(numbers.left, "the matrices").reshape(-1, COLUMNS)
    if (wrong := _is_no_cell(lines[:, :3]) | _is_no_pair(lines[:, 3:5] - 1, size)).any():
        raise numbers.error(places[wrong.argmax()], f"expected an R vector and two orbitals from 1 to {size}")
    cells, (rows, columns) = lines[:, :3].astype(int), lines[:, 3:5].astype(int).T - 1
    firsts, blocks = distinct_cells(cells)
    if (highest := max(rows.max(), columns.max()) + 1) < size:
        raise numbers.error(places[-1], f"the file announces {size} orbitals, and has elements of only {highest}")
    if len(firsts) * size**2 > MOST_ELEMENTS:
        raise numbers.error(0, f"a model can have {MOST_ELEMENTS:.0e} elements at most, zeros included")
    is_new = np.zeros(len(lines), dtype=bool)
    is_new[np.unique((blocks * size + rows) * size + columns, return_index=True)[1]] = True
    if not is_new.all():
        raise numbers.error(places[is_new.argmin()], "this element has been given before")
    matrices = np.zeros((len(firsts), 1, size, size), dtype=complex)
    matrices[blocks, 0, rows, columns] = lines[:, 5] + 1j * lines[:, 6]
    return ListedMatrices(cells[firsts], matrices, places[firsts])


def distinct_cells(cells: Integer) -> tuple[Integer, Integer]:
    """Group equal lattice vectors (n, 3), in the order of their first appearance.

    Returns the index (group,) of the first vector of each group, and the group (n,) of each vector.
    """
    _, firsts, groups = np.unique(cells @ (8 * FARTHEST_CELL) ** np.arange(3), return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[groups]


def _is_no_cell(cells: Real) -> Mask:
    return ((cells != np.rint(cells)) | (np.abs(cells) > FARTHEST_CELL)).any(axis=-1)


def _is_no_pair(orbitals: Real, size: int) -> Mask:
    return ((orbitals != np.rint(orbitals)) | (orbitals < 0) | (orbitals >= size)).any(axis=-1)
