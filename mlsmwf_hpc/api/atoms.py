"""An ASE `Atoms` as the `structure` section of a deck."""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.formats.structures import moments_along_one_axis
from mlsmwf_hpc.formats.structures.ase_atoms import from_ase_atoms
from mlsmwf_hpc.formats.structures.listed_atoms import StructureFault, require_apart
from mlsmwf_hpc.units import ANGSTROM

if TYPE_CHECKING:
    from ase import Atoms

# ASE keeps Cartesian positions. The last bits of the fractional ones may differ between machines, and name the stages.
POSITION_DECIMALS = 12


class StructureSection(NamedTuple):
    """What an `Atoms` gives to a deck."""

    keys: dict[str, Any]
    """The keys `unit`, `cell` and `atoms`."""
    axis: Real | None
    """The Cartesian unit vector (3,) along which the moments count, if they are vectors."""
    notes: list[str]
    """Sentences for the user on all that was left out or assumed."""


def is_atoms(value: object) -> bool:
    """Whether a value is an ASE `Atoms`. This does not import ASE, as whoever has one has done so."""
    return "ase" in sys.modules and isinstance(value, sys.modules["ase"].Atoms)


def structure_section(atoms: "Atoms") -> StructureSection:
    """The cell, the atoms and their moments. Unlike those of a file, the positions are not moved onto a symmetry."""
    if not atoms.cell.array.any(axis=1).all():
        raise InputError(
            "structure: the Atoms need three lattice vectors, even where they are not periodic. "
            "Give a layer or a molecule its vacuum, as atoms.center(vacuum=8, axis=2) does."
        )
    try:
        listed = from_ase_atoms(atoms)
        require_apart(listed)
        notes = list(listed.notes)
        moments, axis = moments_along_one_axis(listed, notes, "Give others with set_initial_magnetic_moments")
    except StructureFault as fault:
        raise InputError(f"structure: this Atoms object cannot be taken as a crystal: {fault}.") from None
    positions = listed.positions.round(POSITION_DECIMALS) + 0.0
    crystal = Crystal(Lattice(listed.cell * ANGSTROM), tuple(listed.elements), positions, moments)
    if open_axes := (np.flatnonzero(~atoms.pbc & ~crystal.vacuum_axes()) + 1).tolist():
        notes.append(
            f"pbc is False along the lattice vectors {open_axes}, but there is little vacuum, and the atoms are "
            "repeated along all three. Set pbc=True for a crystal, or add vacuum."
        )
    rows = zip(listed.elements, positions.tolist(), moments.tolist(), strict=True)
    sites = [{"element": element, "position": position, "moment": moment} for element, position, moment in rows]
    keys = {"unit": "angstrom", "cell": listed.cell.tolist(), "atoms": sites}
    return StructureSection(keys, axis, [f"structure: {note}" for note in notes])
