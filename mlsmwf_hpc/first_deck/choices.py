"""Settings that suit a crystal well enough for a first run."""

from dataclasses import dataclass
from itertools import product
from math import prod

import gemmi
import numpy as np
import spglib

from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.mesh import Mesh, Wedge
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.crystal.symmetry import POSITION_TOLERANCE, find_symmetry, quiet_spglib
from mlsmwf_hpc.formats.structures.chemistry import beyond_noble_gas
from mlsmwf_hpc.formats.upf import Pseudopotential

STARTING_MOMENTS = {"Cr": 2.0, "Mn": 3.0, "Fe": 2.5, "Co": 2.0, "Ni": 1.0}  # μB
XENON = 54
# Moments from another calculation cancel only to its last digits.
LEAST_NET_MOMENT = 0.01  # of the sum of their sizes


@dataclass(frozen=True)
class AtomicShells:
    """The shells of an element that a pseudopotential holds."""

    pseudo: Pseudopotential
    number: int
    """The atomic number."""

    @property
    def outer_electrons(self) -> int:
        """The number of the atom's electrons beyond the last noble gas and a full f shell."""
        count = beyond_noble_gas(self.number)
        return count - 14 if count > 16 and self.number > 54 else count

    @property
    def shells(self) -> list[str]:
        """The shells of its trial orbitals, among `s`, `p`, `d` and `f`."""
        if self.number <= 2:
            return ["s"]
        if 57 <= self.number <= 71 or self.number >= 89:
            return (
                ["s", "p", "d", "f"]
                if any(p.angular_momentum == 3 for p in self.pseudo.projectors)
                else ["s", "p", "d"]
            )
        has_d = self.number > 18 and (self.outer_electrons <= 12 or self.pseudo.valence > 12)
        return ["s", "p", "d"] if has_d else ["s", "p"]

    @property
    def semicore_electrons(self) -> int:
        """How many of the pseudopotential's valence electrons lie below the atom's outer shells."""
        lacks_d = self.outer_electrons > 12 and self.pseudo.valence < 10
        return max(0, round(self.pseudo.valence) - self.outer_electrons + 10 * lacks_d)

    @property
    def has_deep_semicore(self) -> bool:
        """Whether the semicore is the p, or s and p, shell under a d metal, which lies below all valence states."""
        return self.number > 18 and 4 <= self.outer_electrons <= 12 and self.semicore_electrons in (6, 8)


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


def mesh_for(crystal: Crystal, length: float) -> list[int]:
    """The smallest mesh with the crystal's symmetry whose supercell has its planes at least `length` bohr apart.

    A vacuum gets one k-point.
    """
    spacings = 2 * np.pi / np.linalg.norm(crystal.lattice.reciprocal, axis=1)
    is_flat, symmetry = crystal.vacuum_axes(), find_symmetry(crystal, None)
    least = np.where(is_flat, 1, np.ceil(length / spacings - 1e-6)).astype(int).tolist()
    # A rotation that mixes two axes needs the same number of points on both.
    first, second, third = [
        [1] if flat else [n for n in set(least) if n >= size] for size, flat in zip(least, is_flat, strict=True)
    ]
    shapes = sorted(product(first, second, third), key=prod)
    return list(max(shapes, key=lambda shape: len(Wedge(Mesh(shape), symmetry).kept)))
