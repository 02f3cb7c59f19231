"""Crystals from CIF, POSCAR, pw.x input and the other files that ASE reads.

Each format's reader returns `ListedAtoms` in Å, just as the file has them. Here these become a `Crystal` in bohr, with
moments along one axis and with its symmetry made exact.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetrise import operations_within, symmetrised
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures.ase_atoms import read_with_ase
from mlsmwf_hpc.formats.structures.cif import read_cif
from mlsmwf_hpc.formats.structures.listed_atoms import ListedAtoms, StructureFault, require_apart
from mlsmwf_hpc.formats.structures.orbits import SMALLEST_NOTED_SHIFT
from mlsmwf_hpc.formats.structures.poscar import is_poscar, read_poscar
from mlsmwf_hpc.formats.structures.pwx.crystal import read_pw_input
from mlsmwf_hpc.formats.text import read_text
from mlsmwf_hpc.units import ANGSTROM

# Files give 1/3 as 0.3333.
ROUNDED_SYMMETRY = 0.005  # Å
NEAR_SYMMETRY = 0.02  # Å
LARGEST_CANTING = 2.5  # degrees
CANTING_REMEDY = "A deck can name this file, with moments of its own in structure.moments"


@dataclass(frozen=True)
class StructureFile:
    """The crystal of a structure file, and what else the file says that matters for a deck."""

    crystal: Crystal
    """In the file's own cell and orientation, with small deviations from its symmetry removed."""
    has_moments: bool
    """Whether the file gives magnetic moments, even if they are all zero."""
    axis: Real | None
    """The Cartesian unit vector along which the crystal's moments count, if the file has directions."""
    has_spin_orbit: bool
    """Whether the file asks for spin-orbit coupling."""
    has_settings: bool
    """Whether the file also sets up another program's calculation."""
    is_expanded: bool
    """Whether symmetry has added atoms, so that the file does not show their order."""
    notes: list[str]
    """Sentences for the user on all that was left out, moved or assumed. Each names the file."""


def read_structure(path: Path) -> Crystal:
    """The crystal of a structure file in bohr, in the file's cell and orientation, with its symmetry made exact."""
    return read_structure_file(path).crystal


def read_structure_file(path: Path, needs_moments: bool = True) -> StructureFile:
    """Read a structure file, whose format is told from its content and its name.

    Moments that are not collinear are refused with `needs_moments`, and otherwise left out.
    """
    try:
        atoms = _listed_atoms(path, read_text(path).decode(errors="replace"))
        require_apart(atoms)
        notes = list(atoms.notes)
        moments, axis = moments_along_one_axis(atoms, notes, CANTING_REMEDY if needs_moments else None)
    except StructureFault as fault:
        raise InputError(f"{path}: this cannot be read as a crystal: {fault}.") from None
    crystal = _tidied(Crystal(Lattice(atoms.cell * ANGSTROM), tuple(atoms.elements), atoms.positions, moments), notes)
    notes = [f"{path}: {note}" for note in notes]
    is_expanded = None not in atoms.lines and len(set(atoms.lines)) < len(atoms.lines)
    return StructureFile(
        crystal, atoms.moments is not None, axis, atoms.has_spin_orbit, atoms.has_settings, is_expanded, notes
    )


def _listed_atoms(path: Path, text: str) -> ListedAtoms:
    if re.search(r"^[ \t]*&system\b", text, re.IGNORECASE | re.MULTILINE):
        return read_pw_input(text)
    has_cif_cell = re.search(r"^[ \t]*_cell[._]length_a", text, re.IGNORECASE | re.MULTILINE)
    if has_cif_cell or re.search(r"\.m?cif(\.|$)", path.name, re.IGNORECASE):
        return read_cif(text)
    if is_poscar(text) or re.search(r"poscar|contcar|\.vasp(\.|$)", path.name, re.IGNORECASE):
        return read_poscar(text, path.parent)
    return read_with_ase(path)


def moments_along_one_axis(atoms: ListedAtoms, notes: list[str], remedy: str | None) -> tuple[Real, Real | None]:
    """The moments (atom,) in μB, and their Cartesian axis (3,) if they are vectors. A slight canting goes to `notes`.

    Moments that are not collinear raise a StructureFault that ends in `remedy`. Without one they are left out.
    """
    vectors, nothing = atoms.moments, np.zeros(len(atoms.elements))
    if vectors is None or not vectors.any():
        return nothing, None
    if vectors.ndim == 1:
        return vectors, None
    axis = np.linalg.eigh(vectors.T @ vectors)[1][:, -1].round(12)
    # Along x, y or z, the signs are then those of the file's components.
    forwards = np.eye(3)[np.abs(axis).round(6).argmax()] if atoms.forwards is None else atoms.forwards
    axis = np.copysign(1, axis @ forwards) * axis + 0.0
    sizes, along = np.linalg.norm(vectors, axis=1), vectors @ axis
    largest = vectors[sizes.argmax()]
    cantings, apart = (
        np.degrees(np.arctan2(np.linalg.norm(np.cross(vectors, direction), axis=1), np.abs(vectors @ direction)))
        for direction in (axis, largest)
    )
    line = (atoms.moment_lines or atoms.lines)[int(apart.argmax())]
    if apart.max() > LARGEST_CANTING:
        if remedy is None:
            return nothing, None
        raise StructureFault(
            line,
            f"its moments do not lie along one axis: one is {apart.max():.3g}° off that of another. Only collinear "
            f"magnets are supported. {remedy}",
        )
    if cantings.max() > 0.01:
        place = f"line {line}: " * bool(line)
        notes.append(f"{place}the moments are turned onto one axis, by up to {cantings.max():.2g}°.")
    return (np.sign(along) * sizes).round(6) + 0.0, axis


def _tidied(given: Crystal, notes: list[str]) -> Crystal:
    """The crystal with the symmetry made exact that the file's rounding has broken.

    What moves is added to the notes.
    """
    rotations, translations = operations_within(given, ROUNDED_SYMMETRY * ANGSTROM)
    crystal = symmetrised(given, rotations, translations)
    shifts = {
        "atoms": (crystal.positions - given.positions) @ crystal.lattice.vectors,
        "the cell's vectors": crystal.lattice.vectors - given.lattice.vectors,
    }
    for what, vectors in shifts.items():
        if (largest := np.linalg.norm(vectors, axis=1).max() / ANGSTROM) > SMALLEST_NOTED_SHIFT:
            notes.append(
                f"{what} are moved by up to {largest:.2g} Å, to make {len(rotations)} symmetry operations exact."
            )
    if (near := len(operations_within(crystal, NEAR_SYMMETRY * ANGSTROM)[0])) > len(rotations):
        notes.append(
            f"the crystal has {len(rotations)} symmetry operations, and would have {near} if its atoms or vectors "
            f"moved by up to {NEAR_SYMMETRY} Å. They are not moved. If that is rounding, give more digits."
        )
    return crystal
