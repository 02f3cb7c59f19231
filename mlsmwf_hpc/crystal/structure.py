"""Atoms in a lattice."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice

VACUUM = 11.0  # bohr


@dataclass(frozen=True)
class Crystal:
    lattice: Lattice
    elements: tuple[str, ...]
    positions: Real
    """(atom, 3), fractional."""
    moments: Real
    """(atom,), starting magnetic moments along the magnetisation axis in μB."""

    @property
    def species(self) -> list[str]:
        return list(dict.fromkeys(self.elements))

    def positions_of(self, element: str) -> Real:
        return self.positions[np.array(self.elements) == element]

    def vacuum_axes(self) -> Mask:
        """(3,): along which wide empty layers part the atoms from their images."""
        heights = np.sort(self.positions % 1, axis=0)
        gaps = np.diff(heights, axis=0, append=heights[:1] + 1).max(axis=0)
        return gaps * 2 * np.pi / np.linalg.norm(self.lattice.reciprocal, axis=1) > VACUUM

    def separations(self) -> Real:
        """Shortest distances (atom, atom) in bohr. The diagonal holds the distance to an atom's own image."""
        distances = np.array([self.lattice.periodic_distance(self.positions - at) for at in self.positions])
        base = self.lattice.superbase
        translations = np.concatenate([base, base[0] + base[1:]]) @ self.lattice.vectors
        np.fill_diagonal(distances, np.linalg.norm(translations, axis=1).min())
        return distances
