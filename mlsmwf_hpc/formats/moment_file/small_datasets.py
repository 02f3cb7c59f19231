"""The datasets of a moment file that describe the calculation, checked against one another."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh
from mlsmwf_hpc.crystal.stencil import Stencil, stencil_among
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import Symmetry, axial_rotations
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.moment_file.layout import SYMMETRY_DATASETS
from mlsmwf_hpc.formats.moment_file.reader import MomentFileReader
from mlsmwf_hpc.units import ANGSTROM, EV

UNITARITY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class StoredSymmetry:
    """The symmetry operations of a moment file, and how they act on its trial orbitals."""

    operations: Symmetry
    matrices: Complex
    """(operation, orbital, orbital): unitary, or zero for an operation that does not map the orbitals on each other."""
    cells: Integer
    """(operation, orbital, 3): the whole lattice vector of the cell that each orbital of the home cell goes to."""


@dataclass(frozen=True)
class SmallDatasets:
    """What a moment file says apart from its matrices at each k-point, with energies in Ha and lengths in bohr."""

    crystal: Crystal
    """The lattice in bohr, with the atoms if the file lists any."""
    axis: Real | None
    """With spinors, the Cartesian unit vector (3,) of the magnetisation."""
    stencil: Stencil
    rows: Integer
    """The file's row (k,) for each point of the mesh."""
    columns: Integer
    """The place (b,) among the file's steps of each vector of the stencil."""
    orbital_names: list[str]
    centres: Real
    """The Cartesian centres (orbital, 3) of the trial orbitals."""
    symmetry: StoredSymmetry | None
    """None if the file has none, if it is not wanted, or if the mesh is shifted from Γ."""
    electrons: float | None
    fermi_level: float | None
    energy_zero: float
    """The energy from which the moments are measured."""
    check_points: Real
    """Fractional k-points (point, 3) off the mesh, at which the file has moments too."""


def read_small_datasets(file: MomentFileReader, use_symmetry: bool = True) -> SmallDatasets:
    """Read all but the matrices at each k-point. Raises InputError, with the dataset's name, if they do not fit."""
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
    centres = file.read("centres") * ANGSTROM
    names = [f"orbital {n + 1}" for n in range(len(centres))]
    if "orbital_names" in file:
        names = file.read("orbital_names").tolist()
    has_symmetry = use_symmetry and not offset.any() and SYMMETRY_DATASETS[0] in file
    small = SmallDatasets(
        crystal=Crystal(lattice, elements, positions, np.zeros(len(elements))),
        axis=axis / np.linalg.norm(axis) if file.spin == "spinor" else None,
        stencil=stencil,
        rows=rows,
        columns=columns,
        orbital_names=names,
        centres=centres,
        symmetry=_read_symmetry(file, lattice) if has_symmetry else None,
        electrons=number("electrons", 1),
        fermi_level=number("fermi_energy", EV),
        energy_zero=number("energy_zero", EV) or 0.0,
        check_points=file.read("check_k_points") if "check_k_points" in file else np.zeros((0, 3)),
    )
    capacity = lengths["N"] * (2 if file.spin in ("none", "collinear") else 1)
    if small.electrons is not None and not 0 < small.electrons <= capacity:
        raise file.error("electrons", f"the basis holds {capacity}, and there must be more than none")
    return small


def _read_symmetry(file: MomentFileReader, lattice: Lattice) -> StoredSymmetry:
    rotations, translations, reverses_time, swaps_spins = map(file.read, SYMMETRY_DATASETS)
    matrices = file.read("symmetry_matrices")
    for name, turns, problem in (
        ("symmetry_rotations", axial_rotations(rotations, lattice), "this is no rotation of the cell"),
        ("symmetry_matrices", matrices, "this matrix is not unitary"),
    ):
        misses = np.abs(dagger(turns) @ turns - np.eye(turns.shape[-1])).max(axis=(1, 2)) > UNITARITY_TOLERANCE
        if (misses := misses & (turns.any(axis=(1, 2)) | (turns is not matrices))).any():
            raise file.error(name, problem, (int(misses.argmax()),))
    symmetry = Symmetry(rotations, translations, reverses_time != 0, swaps_spins != 0)
    if not _is_group(symmetry.k_rotations):
        raise file.error("symmetry_rotations", "the operations do not form a group")
    return StoredSymmetry(symmetry, matrices, file.read("symmetry_cells"))


def _is_group(matrices: Integer) -> bool:
    """Whether the matrices (operation, 3, 3) form a group, and list every element of it equally often."""
    distinct, counts = np.unique(matrices, axis=0, return_counts=True)
    products = np.unique((distinct[:, None] @ distinct).reshape(-1, 3, 3), axis=0)
    return np.array_equal(products, distinct) and not np.ptp(counts)
