"""Atoms in a lattice."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real
from mlsmwf_hpc.crystal.lattice import Lattice

LEAST_VACUUM = 11.0  # bohr


@dataclass(frozen=True)
class Crystal:
    """A lattice with its atoms and their starting moments. A model without a structure has no atoms."""

    lattice: Lattice
    elements: tuple[str, ...]
    """The species of each atom: its chemical symbol, or the label that its source gives it."""
    positions: Real
    """The fractional positions (atom, 3)."""
    moments: Real
    """The starting magnetic moments (atom,) along the magnetisation axis, in μB."""

    @property
    def species(self) -> list[str]:
        """The distinct elements, in the order of their first atoms."""
        return list(dict.fromkeys(self.elements))

    def positions_of(self, element: str) -> Real:
        """The fractional positions (atom, 3) of the atoms of one element."""
        return self.positions[np.array(self.elements) == element]

    def vacuum_axes(self) -> Mask:
        """Along which lattice vectors (3,) a wide empty layer parts the atoms from their periodic images."""
        return self._widest_gaps()[1] * 2 * np.pi / np.linalg.norm(self.lattice.reciprocal, axis=1) > LEAST_VACUUM

    def vacuum_middles(self) -> tuple[float | None, ...]:
        """The fractional height of the middle of the vacuum along each lattice vector, or None where there is none."""
        pairs = zip(self.gap_middles(), self.vacuum_axes(), strict=True)
        return tuple(float(middle) if is_empty else None for middle, is_empty in pairs)

    def gap_middles(self) -> Real:
        """The fractional height (3,) of the middle of the widest layer without atoms along each lattice vector."""
        bottoms, gaps = self._widest_gaps()
        return bottoms + gaps / 2

    def _widest_gaps(self) -> tuple[Real, Real]:
        """The fractional bottom (3,) and width (3,) of the widest layer without atoms along each lattice vector."""
        heights = np.sort(self.positions % 1, axis=0)
        gaps = np.diff(heights, axis=0, append=heights[:1] + 1)
        return heights[gaps.argmax(axis=0), np.arange(3)], gaps.max(axis=0)

    def separations(self) -> Real:
        """The shortest distances (atom, atom) in bohr. The diagonal holds that from an atom to its nearest image."""
        distances = np.array([self.lattice.periodic_distance(self.positions - at) for at in self.positions])
        base = self.lattice.superbase
        translations = np.concatenate([base, base[0] + base[1:]]) @ self.lattice.vectors
        np.fill_diagonal(distances, np.linalg.norm(translations, axis=1).min())
        return distances
