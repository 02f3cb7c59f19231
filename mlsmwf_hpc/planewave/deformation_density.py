"""A converged density as the start for another cutoff, or a slightly different crystal."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.structure import Crystal
from mlsmwf_hpc.planewave.system import PlaneWaveSystem

LARGEST_STRAIN = 0.1
LARGEST_DISPLACEMENT = 0.3  # bohr


@dataclass(frozen=True)
class DeformationDensity:
    """The deformation density: what the self-consistency has added to the density of overlapping free atoms.

    It keeps its crystal's `cell` (3, 3) in bohr, fractional `positions` (atom, 3) and starting `moments` (atom,) in μB.
    """

    cell: Real
    positions: Real
    moments: Real
    millers: Integer
    """The integer coordinates (G, 3) of the reciprocal lattice vectors."""
    charges: Complex
    """The Fourier coefficients (spin, G) times the volume of the cell, in electrons."""

    @classmethod
    def of(cls, system: PlaneWaveSystem, density: Complex) -> "DeformationDensity":
        """The deformation density of a system whose converged density (spin, G), in 1/bohr³, is given."""
        crystal = system.crystal
        charges = (density - system.ions.starting_density) * crystal.lattice.volume
        return cls(crystal.lattice.vectors, crystal.positions, crystal.moments, system.grid.millers, charges)

    def suits(self, crystal: Crystal) -> bool:
        """Whether it is a good start for a crystal of the same elements: little strained, with atoms little moved.

        The starting moments must be equal, since others ask for another magnetic state.
        """
        strain = np.linalg.solve(self.cell, crystal.lattice.vectors) - np.eye(3)
        moves = crystal.lattice.periodic_distance(crystal.positions - self.positions)
        is_near = np.abs(strain).max() < LARGEST_STRAIN and moves.max() < LARGEST_DISPLACEMENT
        return bool(is_near) and np.array_equal(self.moments, crystal.moments)

    def density_in(self, system: PlaneWaveSystem) -> Complex:
        """A starting density (spin, G) for another system, in 1/bohr³: its free atoms plus this deformation."""
        digits, density = np.array([1 << 40, 1 << 20, 1]), system.ions.starting_density.astype(complex)
        _, here, there = np.intersect1d(system.grid.millers @ digits, self.millers @ digits, return_indices=True)
        density[:, here] += self.charges[:, there] / system.crystal.lattice.volume
        return system.grid.symmetrised(density, system.symmetry)
