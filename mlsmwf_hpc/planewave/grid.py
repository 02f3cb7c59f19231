"""Periodic fields: Fourier coefficients inside a sphere, and values on the FFT grid that holds it."""

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import Lattice, points_in_sphere
from mlsmwf_hpc.crystal.symmetry import Symmetry

SPACE_AXES = (-3, -2, -1)


class Grid:
    """The vectors G, and the FFT grid, that hold every product of two plane waves below `cutoff` in Ha."""

    def __init__(self, lattice: Lattice, cutoff: float) -> None:
        self.lattice = lattice
        self.cutoff = cutoff
        self.radius = 2 * float(np.sqrt(2 * cutoff))
        """The largest |G|, in 1/bohr: twice the largest wavenumber of a wavefunction."""
        self.millers = points_in_sphere(lattice.reciprocal, self.radius)
        """The integer coordinates (G, 3) of the vectors G."""
        self.lengths = np.linalg.norm(self.millers @ lattice.reciprocal, axis=1)
        """|G| (G,) in 1/bohr."""
        self.origin = int(self.lengths.argmin())
        """The index of G = 0."""
        reach = np.abs(self.millers).max(axis=0)
        self.shape = tuple(fft.next_fast_len(int(2 * n + 1), real=True) for n in reach)
        self._short_basis = lattice.short_basis

    def to_box(self, coefficients: Complex) -> Complex:
        """Coefficients (..., G) placed in an array (..., n1, n2, n3) in FFT order, with zeros outside the sphere."""
        box = np.zeros((*coefficients.shape[:-1], *self.shape), dtype=complex)
        box[(..., *self.millers.T)] = coefficients
        return box

    def values(self, coefficients: Complex) -> Real:
        """The values (..., n1, n2, n3) of a real field f(r) = Σ f_G e^{iG·r}, from its coefficients (..., G)."""
        return fft.ifftn(self.to_box(coefficients), axes=SPACE_AXES, norm="forward").real

    def coefficients(self, values: Real) -> Complex:
        """The coefficients (..., G) of a field, from its values (..., n1, n2, n3) on this grid or a finer one."""
        return fft.fftn(values, axes=SPACE_AXES, norm="forward")[(..., *self.millers.T)]

    def in_short_cell(self, millers: Integer) -> Integer:
        """Integer coordinates (G, 3) of vectors G, taken to the cell of the shortest lattice vectors, longest last."""
        return millers @ self._short_basis.T

    def compact_shape(self, radius: float) -> tuple[int, int, int]:
        """The least grid in that cell that holds a sphere of waves, with this radius in 1/bohr, around any point.

        The grid of a skewed cell can be several times larger. Only the last axis is padded for a fast FFT.
        """
        lengths = np.linalg.norm(self._short_basis @ self.lattice.vectors, axis=1)
        n1, n2, n3 = (int(radius * (1 + 1e-9) * length / np.pi) + 1 for length in lengths)
        return n1, n2, fft.next_fast_len(n3, real=True)

    def compact_values(self, coefficients: Complex, radius: float) -> Real:
        """The values (..., n1, n2, n3) on such a grid, of the part of a real field (..., G) within its radius."""
        box = np.zeros((*coefficients.shape[:-1], *self.compact_shape(radius)), dtype=complex)
        is_kept = self.lengths <= radius * (1 + 1e-10)
        box[(..., *self.in_short_cell(self.millers[is_kept]).T)] = coefficients[..., is_kept]
        return fft.ifftn(box, axes=SPACE_AXES, norm="forward").real.copy()

    def compact_coefficients(self, values: Real) -> Complex:
        """The coefficients (..., G) of a field, from its values (..., n1, n2, n3) on the compact grid of all G."""
        return fft.fftn(values, axes=SPACE_AXES, norm="forward")[(..., *self.in_short_cell(self.millers).T)]

    def integral(self, left: Complex, right: Complex) -> float:
        """∫ f g d³r over the cell, summed over leading axes, from the coefficients (..., G) of two real fields."""
        return self.lattice.volume * float(np.sum(left.conj() * right).real)

    def structure_factor(self, position: Real) -> Complex:
        """The phases e^{−iG·τ} (G,) of an atom at the fractional position τ (3,)."""
        return np.exp(-2j * np.pi * (self.millers @ position))

    def symmetrised(self, field: Complex, symmetry: Symmetry) -> Complex:
        """The coefficients (spin, G) of a density or potential, averaged over the operations of a group."""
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
