"""Periodic fields: Fourier coefficients inside a sphere, and values on the FFT grid that holds it."""

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice, points_in_sphere
from mlsmwf_hpc.crystal.symmetry import Symmetry

SPACE_AXES = (-3, -2, -1)


class Grid:
    """Holds every product of two wavefunctions whose kinetic energy is below `cutoff` (Ha)."""

    def __init__(self, lattice: Lattice, cutoff: float) -> None:
        self.lattice = lattice
        self.cutoff = cutoff
        self.radius = 2 * float(np.sqrt(2 * cutoff))
        self.millers = points_in_sphere(lattice.reciprocal, self.radius)
        self.lengths = np.linalg.norm(self.millers @ lattice.reciprocal, axis=1)
        self.origin = int(self.lengths.argmin())
        reach = np.abs(self.millers).max(axis=0)
        self.shape = tuple(fft.next_fast_len(int(2 * n + 1), real=True) for n in reach)

    def to_box(self, coefficients: Complex) -> Complex:
        """(..., G) → (..., n1, n2, n3) in FFT order, with zeros outside the sphere."""
        box = np.zeros((*coefficients.shape[:-1], *self.shape), dtype=complex)
        box[(..., *self.millers.T)] = coefficients
        return box

    def values(self, coefficients: Complex) -> Real:
        """(..., G) → (..., n1, n2, n3) for a real field f(r) = Σ f_G e^{iG·r}."""
        return fft.ifftn(self.to_box(coefficients), axes=SPACE_AXES, norm="forward").real

    def coefficients(self, values: Real) -> Complex:
        """(..., n1, n2, n3) → (..., G). The values may be on a finer grid than this one."""
        return fft.fftn(values, axes=SPACE_AXES, norm="forward")[(..., *self.millers.T)]

    def integral(self, left: Complex, right: Complex) -> float:
        """∫ f g over the cell, summed over leading axes, from the coefficients of two real fields."""
        return self.lattice.volume * float(np.sum(left.conj() * right).real)

    def structure_factor(self, position: Real) -> Complex:
        """e^{−iG·τ} (G,) for a fractional position."""
        return np.exp(-2j * np.pi * (self.millers @ position))

    def symmetrised(self, field: Complex, symmetry: Symmetry) -> Complex:
        """The group average of a field (spin, G)."""
        # Averaging over the pure translations first leaves one operation per rotation to be done.
        is_translation = np.all(symmetry.rotations == np.eye(3), axis=(1, 2))
        one_per_rotation: Integer = np.unique(symmetry.rotations, axis=0, return_index=True)[1]
        return self._average(self._average(field, symmetry.select(is_translation)), symmetry.select(one_per_rotation))

    def _average(self, field: Complex, operations: Symmetry) -> Complex:
        box = self.to_box(field).reshape(len(field), -1)
        total = np.zeros_like(field)
        for rotation, translation, swaps in zip(
            operations.rotations, operations.translations, operations.swaps_spins, strict=True
        ):
            images = np.ravel_multi_index(tuple((self.millers @ rotation).T), self.shape, mode="wrap")
            total += (box[::-1] if swaps else box)[:, images] * self.structure_factor(translation)
        return total / len(operations)
