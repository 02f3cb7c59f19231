"""Wannier90's real-space Hamiltonians: _tb.dat and _hr.dat, and the replicas of _wsvec.dat."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger
from mlsmwf_hpc.formats.text import Numbers, existing
from mlsmwf_hpc.units import ANGSTROM, EV

# _hr.dat has six decimals, and other writers may have fewer.
LARGEST_ASYMMETRY = 2e-4  # eV
FARTHEST_CELL = 10_000
_NAME = re.compile(r"(?P<seed>.*)_(?:tb|hr)\.dat(?:\.\w+)?", re.IGNORECASE)


@dataclass(frozen=True)
class HoppingFile:
    """Matrices ⟨0 m|O|R n⟩ in atomic units, with degeneracies and replicas folded in. They are not yet Hermitian."""

    cells: Integer
    """(R, 3). A vector may be there twice."""
    matrices: Complex
    """(R, operator, N, N): H, and from a _tb.dat also x, y and z."""
    lattice_vectors: Real | None
    paths: list[Path]
    lacks_replicas: bool
    """Whether it comes from a mesh, and has no _wsvec.dat beside it."""


def read_hopping_file(path: Path) -> HoppingFile:
    """The content tells which of the two it is."""
    numbers = Numbers(path)
    has_cell = numbers.words_on_first_line == 3
    vectors = numbers.take(9, "the cell").reshape(3, 3) * ANGSTROM if has_cell else None
    size = numbers.take_count("the number of orbitals")
    count = numbers.take_count("the number of R vectors")
    degeneracies = numbers.take_integers(count, "a degeneracy of 1 or more", lowest=1)

    start = numbers.place
    cells, matrices = _read_blocks(numbers, count, size, 1, cell_in_every_line=not has_cell)
    matrices /= degeneracies[:, None, None, None]
    _require_hermitian(numbers, start, cells, matrices[:, 0])
    matrices *= EV
    if has_cell:
        start = numbers.place
        same_cells, position = _read_blocks(numbers, count, size, 3, cell_in_every_line=False)
        if (differs := (same_cells != cells).any(axis=1)).any():
            place = start + int(differs.argmax()) * (numbers.place - start) // count
            raise numbers.error(place, "the position matrix must have the Hamiltonian's R vectors, in the same order")
        matrices = np.concatenate([matrices, position * ANGSTROM / degeneracies[:, None, None, None]], axis=1)
    numbers.require_end()

    name = _NAME.fullmatch(path.name)
    if replicas := name and existing(path.with_name(f"{name['seed']}_wsvec.dat")):
        return HoppingFile(*_with_replicas(Numbers(replicas), cells, matrices), vectors, [path, replicas], False)
    from_mesh = bool(degeneracies.max() > 1) or numbers.heading.startswith("written on")
    return HoppingFile(cells, matrices, vectors, [path], from_mesh)


def _read_blocks(
    numbers: Numbers, count: int, size: int, operators: int, cell_in_every_line: bool
) -> tuple[Integer, Complex]:
    """R (count, 3) and the matrices (count, operator, N, N). The elements of a block may come in any order."""
    start, head = numbers.place, 0 if cell_in_every_line else 3
    width = 5 - head + 2 * operators
    blocks = numbers.take(count * (head + size**2 * width), "the matrices").reshape(count, -1)
    lines = blocks[:, head:].reshape(count, size**2, width)
    cells, orbitals = blocks[:, :3], lines[..., 3 - head : 5 - head] - 1

    bad_cell = ((cells != np.rint(cells)) | (np.abs(cells) > FARTHEST_CELL)).any(axis=1)
    wrong = ((orbitals != np.rint(orbitals)) | (orbitals < 0) | (orbitals >= size)).any(axis=2)
    if cell_in_every_line:
        wrong |= (lines[..., :3] != cells[:, None]).any(axis=2)
    wrong[:, 0] |= bad_cell
    if wrong.any():
        block, line = divmod(int(wrong.argmax()), size**2)
        place = start + block * blocks.shape[1] + (0 if bad_cell[block] else head + line * width)
        raise numbers.error(place, f"expected the block's R vector and two orbitals from 1 to {size}")

    elements = (orbitals[..., 0] * size + orbitals[..., 1]).astype(int)
    order = np.argsort(elements, axis=1)
    repeated = (np.take_along_axis(elements, order, axis=1) != np.arange(size**2)).any(axis=1)
    is_first = np.isin(np.arange(count), np.unique(cells, axis=0, return_index=True)[1])
    if (repeated := repeated | ~is_first).any():
        raise numbers.error(start + int(repeated.argmax()) * blocks.shape[1], "this block repeats an R or an element")
    values = np.take_along_axis(lines[..., 5 - head :], order[..., None], axis=1).view(complex)
    return cells.astype(int), values.swapaxes(1, 2).reshape(count, operators, size, size)


def _require_hermitian(numbers: Numbers, start: int, cells: Integer, hamiltonian: Complex) -> None:
    places = {tuple(cell): place for place, cell in enumerate(cells.tolist())}
    for place, (cell, matrix) in enumerate(zip(cells, hamiltonian, strict=True)):
        partner = places.get(tuple(-cell))
        deviation = np.abs(matrix if partner is None else matrix - dagger(hamiltonian[partner])).max()
        if deviation > LARGEST_ASYMMETRY:
            raise numbers.error(
                start + place * (numbers.place - start) // len(cells),
                f"H is not Hermitian: H(R) and H(−R)† differ by {deviation:.3g} eV at R = {cell.tolist()}",
            )


def _with_replicas(numbers: Numbers, cells: Integer, matrices: Complex) -> tuple[Integer, Complex]:
    """Each element is shared evenly among the vectors R + T that the file lists for it."""
    size = matrices.shape[-1]
    values = numbers.take_integers(numbers.left, "a whole number").tolist()
    places = {tuple(cell): place for place, cell in enumerate(cells.tolist())}
    is_listed = np.zeros((len(cells), size, size), dtype=bool)
    entries: list[tuple[int, ...]] = []
    at = 0
    while at < len(values):
        *cell, m, n, count = [*values[at : at + 6], *[0] * 6][:6]
        place = places.get(tuple(cell))
        if place is None or not (0 < m <= size and 0 < n <= size) or is_listed[place, m - 1, n - 1]:
            raise numbers.error(at, "expected an R vector and two orbitals of the Hamiltonian, not listed before")
        shifts = values[at + 6 : at + 6 + 3 * count]
        if count < 1 or len(shifts) < 3 * count or max(map(abs, shifts)) > FARTHEST_CELL:
            raise numbers.error(at, "this element's list of replicas is faulty or cut short")
        is_listed[place, m - 1, n - 1] = True
        entries += [(place, m - 1, n - 1, count, *shifts[i : i + 3]) for i in range(0, 3 * count, 3)]
        at += 6 + 3 * count
    if not is_listed.all():
        raise numbers.error(len(values) - 1, "the file ends before it has listed every element of the Hamiltonian")

    table = np.array(entries)
    origins, rows, columns, counts = table[:, :4].T
    moved_cells, targets = np.unique(cells[origins] + table[:, 4:], axis=0, return_inverse=True)
    moved = np.zeros((len(moved_cells), *matrices.shape[1:]), dtype=complex)
    shares = matrices[origins, :, rows, columns] / counts[:, None]
    np.add.at(np.moveaxis(moved, 1, -1), (targets.ravel(), rows, columns), shares)
    return moved_cells, moved
