"""The gauge in a .chk file, binary or formatted."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import POINT_TOLERANCE
from mlsmwf_hpc.crystal.stencil import Stencil
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.wannier90.records import open_records
from mlsmwf_hpc.units import ANGSTROM

ORTHONORMAL = 1e-5
CHK_CELL_TOLERANCE = 1e-3  # bohr


@dataclass(frozen=True)
class StoredGauge:
    """The gauge that Wannier90 found, with disentanglement and localisation multiplied together."""

    matrices: Complex
    """U (k, band, function), in the order of the mesh."""
    diagonal_overlaps: Real
    """The mean (k, function) of |M_nn|² over b, which tells whether the gauge fits a set of overlaps.

    It is zero at k-points whose overlaps the file lacks: a parallel Wannier90 may write only those of its first rank.
    """


def read_checkpoint(path: Path, lattice: Lattice, stencil: Stencil, bands: int, functions: int) -> StoredGauge:
    """Read the gauge of a finished run from a .chk or .chk.fmt file.

    It is refused unless its lattice, k-points and numbers of bands and functions are the ones given.
    """
    file, mesh, points = open_records(path), stencil.mesh, stencil.mesh.size

    def expect(what: str, *values: int) -> None:
        if (found := file.take(int, len(values), what).tolist()) != list(values):
            raise file.error(f"{what} is {' '.join(map(str, found))}, and this run has {' '.join(map(str, values))}")

    def count(what: str) -> int:
        if (value := int(file.take(int, 1, what)[0])) < 0:
            raise file.error(f"{what} is negative")
        return value

    def matrices(what: str, rows: int, *leading: int) -> Complex:
        values = file.take(complex, points * rows * functions * int(np.prod(leading)), what)
        return values.reshape(points, *leading, functions, rows).swapaxes(-1, -2)

    expect("num_bands", bands)
    file.take(int, count("the number of excluded bands"), "the excluded bands")
    vectors = file.take(float, 9, "the lattice").reshape(3, 3).T * ANGSTROM
    if (miss := np.abs(vectors - lattice.vectors).max()) > CHK_CELL_TOLERANCE:
        raise file.error(
            f"its lattice vectors differ from this run's by up to {miss / ANGSTROM:.2g} Å, so it is of another "
            "calculation. Run wannier90.x on this one"
        )
    file.take(float, 9, "the reciprocal lattice")
    expect("the number of k-points", points)
    expect("mp_grid", *mesh.shape)
    k_points = file.take(float, 3 * points, "the k-points").reshape(-1, 3)
    try:
        rows, offset = mesh.places_in(k_points)
    except InputError as error:
        raise file.error(str(error)) from None
    if np.abs(offset - stencil.offset).max() > 2 * POINT_TOLERANCE:
        raise file.error("its k-points are shifted against this run's, so it is of another calculation")
    neighbours = count("the number of neighbours")
    expect("num_wann", functions)
    if file.take_stage() != 1:
        raise file.error("Wannier90 had not finished minimising the spread when it wrote this")

    subspace = np.broadcast_to(np.eye(bands, functions), (points, bands, functions))
    if file.take(int, 1, "the flag of disentanglement")[0]:
        file.take(float, 1, "Ω_I")
        in_window = file.take(int, points * bands, "the windows").reshape(points, bands) != 0
        if np.any(file.take(int, points, "the sizes of the windows") != in_window.sum(axis=1)):
            raise file.error("the sizes of the windows do not fit the windows")
        # The file has the states of each window in its first rows.
        packed, subspace = matrices("the subspace", bands), np.zeros((points, bands, functions), dtype=complex)
        subspace[in_window] = packed[np.arange(bands) < in_window.sum(axis=1)[:, None]]
    gauge = subspace @ matrices("the unitary matrices", functions)
    if np.abs(dagger(gauge) @ gauge - np.eye(functions)).max() > ORTHONORMAL:
        raise file.error("the columns of the gauge are not orthonormal")
    diagonal = np.einsum("kbnn->kbn", matrices("the overlaps", functions, neighbours))
    file.take(float, 3 * functions, "the centres")
    file.take(float, functions, "the spreads")
    squares = np.sum(np.abs(diagonal) ** 2, axis=1) / max(neighbours, 1)
    return StoredGauge(gauge[rows], squares[rows])
