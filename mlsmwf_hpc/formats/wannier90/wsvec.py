"""The minimal-distance replicas of a _wsvec.dat."""

import re
from itertools import product

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer
from mlsmwf_hpc.formats.fortran.numbers import NumberStream
from mlsmwf_hpc.formats.wannier90.matrix_elements import FARTHEST_CELL, distinct_cells

OTHER_RUN_REMEDY = "It may be of another run. Write both files again, or remove this one"


def is_folded_in(heading: str) -> bool:
    """Whether the heading of a _wsvec.dat says that Wannier90 has applied it already, as it can from version 4 on."""
    return bool(re.search(r"write_ndegen_applied\s*[=:]\s*\.?t", heading, re.IGNORECASE))


def mesh_of(cells: Integer, degeneracies: Integer) -> tuple[int, int, int] | None:
    """The k-point mesh whose supercell the lattice vectors (R, 3) fill exactly once, or None if there is none.

    Each vector counts with the inverse of its degeneracy (R,).
    """
    weights = 1 / degeneracies
    points = round(weights.sum())
    sides = ([n for n in range(1, int(extent) + 2) if points % n == 0] for extent in np.ptp(cells, axis=0))
    for n1, n2, n3 in product(*sides) if points else ():
        if n1 * n2 * n3 == points:
            classes = np.ravel_multi_index(tuple(cells.T), (n1, n2, n3), mode="wrap")
            if np.allclose(np.bincount(classes, weights, points), 1):
                return n1, n2, n3
    return None


def read_replicas(numbers: NumberStream, cells: Integer, size: int) -> Integer:
    """Read the replicas of a Hamiltonian with the lattice vectors `cells` (R, 3) and `size` orbitals.

    A row of the result (replica, 7) holds the index of R, the two orbitals counted from 0, how many replicas share that
    element, and the three components of the shift T.
    """
    values = numbers.take_integers(numbers.left, "a whole number").tolist()
    places = {tuple(cell): place for place, cell in enumerate(cells.tolist())}
    is_listed = np.zeros((len(cells), size, size), dtype=bool)
    entries: list[tuple[int, ...]] = []
    at = 0
    while at < len(values):
        *cell, m, n, count = [*values[at : at + 6], *[0] * 6][:6]
        shifts = values[at + 6 : at + 6 + 3 * count]
        if count < 1 or len(shifts) < 3 * count or max(map(abs, shifts)) > FARTHEST_CELL:
            raise numbers.error(at, "this element's list of replicas is faulty or cut short")
        place = places.get(tuple(cell))
        if place is None or not (0 < m <= size and 0 < n <= size) or is_listed[place, m - 1, n - 1]:
            raise numbers.error(
                at, f"expected an R vector and two orbitals of the Hamiltonian, not listed before. {OTHER_RUN_REMEDY}"
            )
        is_listed[place, m - 1, n - 1] = True
        entries += [(place, m - 1, n - 1, count, *shifts[i : i + 3]) for i in range(0, 3 * count, 3)]
        at += 6 + 3 * count
    if not is_listed.all():
        raise numbers.error(
            len(values) - 1,
            "the file ends before it has listed every element of the Hamiltonian. It may be cut short, or of another "
            "run. Write both files again, or remove this one",
        )
    return np.array(entries)


def on_replicas(replicas: Integer, cells: Integer, matrices: Complex) -> tuple[Integer, Complex]:
    """Share each element of the matrices (R, operator, N, N) evenly among its vectors R + T from `read_replicas`.

    Returns the new lattice vectors (R', 3) and the matrices (R', operator, N, N) on them.
    """
    origins, rows, columns, counts = replicas[:, :4].T
    moved_cells = cells[origins] + replicas[:, 4:]
    firsts, targets = distinct_cells(moved_cells)
    moved = np.zeros((len(firsts), *matrices.shape[1:]), dtype=complex)
    shares = matrices[origins, :, rows, columns] / counts[:, None]
    np.add.at(np.moveaxis(moved, 1, -1), (targets, rows, columns), shares)
    return moved_cells[firsts], moved
