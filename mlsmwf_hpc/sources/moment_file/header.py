"""The small datasets of a moment file, as an header."""

from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Integer, dagger
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import stencil_among
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, axial_rotations
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.moment_layout import SYMMETRY, Datasets
from mlsmwf_hpc.sources.header import Header, Trials
from mlsmwf_hpc.sources.moment_file.adapter import OPERATOR_UNITS, Contents
from mlsmwf_hpc.units import ANGSTROM, EV

# A program's own sums and products add to the rounding of its number format.
ROUNDINGS = 20
SYMMETRY_TOLERANCE = 1e-3


def read_header(file: Datasets, path: Path, use_symmetry: bool = True) -> tuple[Contents, Header]:
    lengths = file.lengths
    lattice = Lattice(file.read("cell") * ANGSTROM)
    if lattice.is_flat:
        raise file.error("cell", "the three vectors lie in one plane")
    n1, n2, n3 = file.read("mesh").tolist()
    mesh = Mesh((n1, n2, n3))
    if min(mesh.shape) < 1 or mesh.size != lengths["K"]:
        raise file.error("mesh", f"{mesh} does not give the {lengths['K']} points of k_points")
    if lengths["2P−1"] % 2 == 0:
        raise file.error("moments", f"expected an odd number of them, M1 to M_2P−1, found {lengths['2P−1']}")
    if lengths["W"] > lengths["N"]:
        raise file.error("projections", f"{lengths['W']} trial orbitals need at least as many basis functions")
    try:
        rows, offset = mesh.places_in(file.read("k_points"))
    except InputError as error:
        raise file.error("k_points", str(error)) from None
    try:
        stencil, columns = stencil_among(lattice, mesh, file.read("steps"), offset)
    except InputError as error:
        raise file.error("steps", str(error)) from None

    def number(name: str, unit: float) -> float | None:
        return float(file.read(name)) * unit if name in file else None

    axis = file.read("magnetization_axis") if "magnetization_axis" in file else np.array([0.0, 0.0, 1.0])
    if np.abs(axis).max() < 1e-12:
        raise file.error("magnetization_axis", "it must not be zero")
    for name in ("pauli", "torque"):
        if name in file and file.spin != "spinor":
            raise file.error(name, f"this operator needs spinors, and spin is '{file.spin}'")
    elements = tuple(file.read("elements").tolist()) if "elements" in file else ()
    positions = file.read("positions") if elements else np.zeros((0, 3))
    symmetry, trials = _symmetry_and_trials(file, lattice, use_symmetry and not offset.any())
    header = Header(
        crystal=Crystal(lattice, elements, positions, np.zeros(len(elements))),
        spin=file.spin,
        axis=axis / np.linalg.norm(axis) if file.spin == "spinor" else None,
        poles=lengths["2P−1"] // 2 + 1,
        basis_states=lengths["N"],
        operators=tuple(name for name in OPERATOR_UNITS if name in file),
        electrons=number("electrons", 1),
        fermi_level=number("fermi_energy", EV),
        symmetry=symmetry,
        trials=trials,
        stencil=stencil,
        check_points=file.read("check_k_points") if "check_k_points" in file else np.zeros((0, 3)),
    )
    if header.electrons is not None and not 0 < header.electrons <= header.capacity:
        raise file.error("electrons", f"the basis holds {header.capacity}, and there must be more than none")
    precision = ROUNDINGS * max(file.epsilon("moments"), float(np.finfo(float).eps))
    return Contents(path, rows, columns, number("energy_zero", EV) or 0.0, precision), header


def _symmetry_and_trials(file: Datasets, lattice: Lattice, use_symmetry: bool) -> tuple[Symmetry, Trials]:
    centres = file.read("centres") * ANGSTROM
    names = [f"orbital {n + 1}" for n in range(len(centres))]
    if "orbital_names" in file:
        names = file.read("orbital_names").tolist()
    if not use_symmetry or SYMMETRY[0] not in file:
        return Symmetry.identity(), Trials.without_symmetry(names, centres)

    rotations, translations, reverses_time, swaps_spins = map(file.read, SYMMETRY)
    matrices = file.read("symmetry_matrices")
    for name, turns, problem in (
        ("symmetry_rotations", axial_rotations(rotations, lattice), "this is no rotation of the cell"),
        ("symmetry_matrices", matrices, "this matrix is not unitary"),
    ):
        misses = np.abs(dagger(turns) @ turns - np.eye(turns.shape[-1])).max(axis=(1, 2)) > SYMMETRY_TOLERANCE
        if (misses := misses & (turns.any(axis=(1, 2)) | (turns is not matrices))).any():
            raise file.error(name, problem, (int(misses.argmax()),))
    symmetry = Symmetry(rotations, translations, reverses_time != 0, swaps_spins != 0)
    if not _is_group(symmetry.k_rotations):
        raise file.error("symmetry_rotations", "the operations do not form a group")
    return symmetry, Trials(names, centres, matrices, file.read("symmetry_cells"))


def _is_group(matrices: Integer) -> bool:
    """With every element equally often."""
    distinct, counts = np.unique(matrices, axis=0, return_counts=True)
    products = np.unique((distinct[:, None] @ distinct).reshape(-1, 3, 3), axis=0)
    return np.array_equal(products, distinct) and not np.ptp(counts)
