"""Settings that suit a crystal well enough for a first run."""

import gemmi
import numpy as np
import spglib

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import POSITION_TOLERANCE, quiet_spglib

STARTING_MOMENTS = {"Cr": 2.0, "Mn": 3.0, "Fe": 2.5, "Co": 2.0, "Ni": 1.0}  # μB
XENON = 54
# Moments from another calculation cancel only to its last digits.
LEAST_NET_MOMENT = 0.01  # of the sum of their sizes


def primitive_cell(crystal: Crystal) -> Crystal:
    """The crystal in its primitive cell, in the same orientation. Atoms with different moments stay different."""
    atom_types = list(dict.fromkeys(zip(crystal.elements, crystal.moments.tolist(), strict=True)))
    numbers = [
        atom_types.index(atom_type) for atom_type in zip(crystal.elements, crystal.moments.tolist(), strict=True)
    ]
    cell = (crystal.lattice.vectors.tolist(), crystal.positions.tolist(), numbers)
    with quiet_spglib():
        found = spglib.standardize_cell(cell, to_primitive=True, no_idealize=True, symprec=POSITION_TOLERANCE)
    if found is None or len(found[2]) == len(numbers):
        return crystal
    elements, moments = zip(*(atom_types[number] for number in found[2]), strict=True)
    return Crystal(Lattice(np.array(found[0])), elements, np.array(found[1]), np.array(moments))


def starting_moments(crystal: Crystal) -> list[float]:
    """A moment in μB for each atom: the crystal's if it has any, else usual values for the magnetic 3d elements."""
    if crystal.moments.any():
        return crystal.moments.tolist()
    return [STARTING_MOMENTS.get(element, 0.0) for element in crystal.elements]


def has_net_moment(crystal: Crystal) -> bool:
    """Whether the starting moments do not cancel."""
    return bool(abs(crystal.moments.sum()) > LEAST_NET_MOMENT * np.abs(crystal.moments).sum())


def has_heavy_element(crystal: Crystal) -> bool:
    """Whether an element lies beyond Xe, where spin-orbit coupling shifts the bands by tenths of an eV."""
    return any(gemmi.Element(element).atomic_number > XENON for element in crystal.species)
