"""Writing the input of wannier90.x, and a real-space model as it would.

All arguments are in Hartree atomic units, and the files in eV and Å. `seed` is the path without the file's ending.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.formats.wannier90.projections import CENTRES_ONLY
from mlsmwf_hpc.protocols import Visit, unwatched
from mlsmwf_hpc.units import ANGSTROM, EV
from mlsmwf_hpc.version import __version__

WRITTEN_BY = f"from mlsmwf {__version__}"
DEGENERACIES_PER_LINE = 15


@contextmanager
def _writing(seed: Path, ending: str, heading: str | None = WRITTEN_BY) -> Iterator[TextIO]:
    with Path(f"{seed}{ending}").open("w", encoding="ascii", errors="replace") as file:
        if heading:
            print(heading, file=file)
        yield file


def _table(layout: str, *columns: Real | Integer) -> str:
    """One line for each row. A single format call for all of them is several times faster than NumPy's writer."""
    values = np.column_stack(columns)
    return (layout + "\n") * len(values) % tuple(values.ravel().tolist())


def _elements(matrices: Complex) -> tuple[Integer, Real]:
    """The indices (m·n, 2) from 1 of (operator, m, n), the row running fastest, and the real and imaginary parts."""
    indices = np.indices(matrices.shape[:0:-1]).reshape(2, -1)[::-1].T + 1
    return indices, np.ascontiguousarray(matrices.T, dtype=complex).reshape(len(indices), -1).view(float)


def write_win(
    seed: Path, crystal: Crystal, stencil: Stencil, keywords: Sequence[tuple[str, object]], guides: Real
) -> None:
    """Write SEED.win with the crystal, the stencil's mesh and further keywords, whose values are written as they are.

    `guides` (function, 3) are the Cartesian centres, in bohr, of the projections in the .amn.
    """
    atoms = zip(crystal.elements, crystal.positions, strict=True)
    blocks = {
        "unit_cell_cart": "ang\n" + _table("%20.14f" * 3, crystal.lattice.vectors / ANGSTROM),
        "atoms_frac": "".join(f"{element} " + _table("%18.12f" * 3, at[None]) for element, at in atoms),
        "projections": _table("c=%.8f,%.8f,%.8f:s", guides / ANGSTROM),
        "kpoints": _table("%18.14f" * 3, stencil.points()),
    }
    with _writing(seed, ".win", f"! {WRITTEN_BY}. {CENTRES_ONLY}") as file:
        for name, value in [("mp_grid", " ".join(map(str, stencil.mesh.shape))), *keywords]:
            print(f"{name} = {value}", file=file)
        for name, lines in blocks.items():
            if lines:
                print(f"\nbegin {name}\n{lines}end {name}", file=file)


def write_energies(seed: Path, energies: Real) -> None:
    """Write SEED.eig from the energies (k, band) in Ha."""
    indices, values = _elements(energies.T[None])
    with _writing(seed, ".eig", heading=None) as file:
        file.write(_table("%5d %5d %19.12f", indices, values[:, 0] / EV))


def write_projections(seed: Path, projections: Complex, progress: Visit = unwatched) -> None:
    """Write SEED.amn from the projections (k, band, function) of the Bloch states on the trial orbitals."""
    points, bands, functions = projections.shape
    with _writing(seed, ".amn") as file:
        print(bands, points, functions, file=file)
        for k, matrix in enumerate(progress(projections, ".amn"), start=1):
            file.write(_table(f"%5d %4d {k:5d} %16.12f %16.12f", *_elements(matrix[None])))


def write_overlaps(seed: Path, stencil: Stencil, overlaps: Complex, progress: Visit = unwatched) -> None:
    """Write SEED.mmn from the overlaps (k, b, band, band) for the stencil's b. Those for −b are added from them."""
    mesh = stencil.mesh
    with _writing(seed, ".mmn") as file:
        print(overlaps.shape[-1], mesh.size, 2 * len(stencil.steps), file=file)
        for k, address in enumerate(progress(mesh.addresses(), ".mmn")):
            for b, step in enumerate(stencil.steps):
                ahead, behind = int(mesh.index(address + step)), int(mesh.index(address - step))
                for other, sign, matrix in ((ahead, 1, overlaps[k, b]), (behind, -1, dagger(overlaps[behind, b]))):
                    print(k + 1, other + 1, *(address + sign * step) // mesh.shape, file=file)
                    file.write(_table("%.12f %.12f", _elements(matrix[None])[1]))


def write_hoppings(
    seed: Path, vectors: Real, cells: Integer, hamiltonian: Complex, position: Complex, progress: Visit = unwatched
) -> None:
    """Write SEED_hr.dat, SEED_tb.dat and SEED_wsvec.dat for a model whose replicas are folded in.

    `hamiltonian` (R, W, W) is in Ha and `position` (R, 3, W, W) in bohr, on the whole lattice vectors `cells` (R, 3).
    The rows of `vectors` (3, 3) span the cell, in bohr.
    """
    size = hamiltonian.shape[-1]
    ones = [
        "    1" * len(cells[start:][:DEGENERACIES_PER_LINE]) for start in range(0, len(cells), DEGENERACIES_PER_LINE)
    ]
    counts = "\n".join([f"{size:12d}", f"{len(cells):12d}", *ones])
    names = ["{:5d}{:5d}{:5d}".format(*cell) for cell in cells]
    with _writing(seed, "_hr.dat") as file:
        print(counts, file=file)
        for name, matrix in zip(progress(names, "_hr.dat"), hamiltonian / EV, strict=True):
            file.write(_table(f"{name}%5d%5d %17.12f %17.12f", *_elements(matrix[None])))
    with _writing(seed, "_tb.dat") as file:
        print(_table("%20.14f" * 3, vectors / ANGSTROM) + counts, file=file)
        for symbol, operator in (("H", hamiltonian[:, None] / EV), ("r", position / ANGSTROM)):
            for name, matrices in zip(progress(names, f"{symbol} in _tb.dat"), operator, strict=True):
                file.write(f"\n{name}\n" + _table("%5d%5d" + " %.12e" * 2 * len(matrices), *_elements(matrices)))
    pairs = np.indices((size, size)).reshape(2, -1).T + 1
    with _writing(seed, "_wsvec.dat", f"## {WRITTEN_BY}, with the replicas folded in: use_ws_distance=.false.") as file:
        for name in progress(names, "_wsvec.dat"):
            file.write(_table(f"{name}%5d%5d\n    1\n    0    0    0", pairs))
