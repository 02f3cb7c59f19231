"""The plane waves at one k-point, and local potentials acting on them.

Wavefunctions are arrays (state, component, G), normalised to Σ |c|² = 1.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import prod

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import points_in_sphere
from mlsmwf_hpc.planewave.grid import Grid

Operator = Callable[[Complex], Complex]

# Below this many waves, one matrix product is faster than a pair of FFTs.
DENSE_LIMIT = 1400
# Grid points transformed at once, so that the work stays in cache.
BATCH_POINTS = 2**16
NEGLIGIBLE_IMAGINARY_PART = 1e-12


class LocalPotential:
    """A local potential, given by its Fourier coefficients (component, G), ready to act on wavefunctions.

    It keeps the two forms that `Basis.multiplier` needs, so that each is made once for all k-points.
    """

    def __init__(self, grid: Grid, coefficients: Complex) -> None:
        self._grid = grid
        self._coefficients = coefficients
        self.is_zero = not coefficients.any()

    @property
    def mean(self) -> float:
        """The average of the potential over the cell and the spin components."""
        return float(self._coefficients[:, self._grid.origin].real.mean())

    @cached_property
    def values(self) -> Real:
        """The potential (component, n1, n2, n3) on the FFT grid."""
        return self._grid.values(self._coefficients)

    @cached_property
    def centred_coefficients(self) -> Complex | Real:
        """The coefficients (component, n1·n2·n3) with G = 0 in the middle of the box, so that G − G' does not wrap.

        They are real with a centre of inversion at the origin, which halves the work.
        """
        box = fft.fftshift(self._grid.to_box(self._coefficients), axes=(1, 2, 3)).reshape(len(self._coefficients), -1)
        return box.real.copy() if np.abs(box.imag).max() < NEGLIGIBLE_IMAGINARY_PART * np.abs(box).max() else box


class Basis:
    """The plane waves k + G within the grid's cutoff, at one fractional k-point (3,)."""

    def __init__(self, grid: Grid, k_point: Real) -> None:
        self.grid = grid
        self.k_point = k_point
        self.millers = points_in_sphere(grid.lattice.reciprocal, grid.radius / 2, k_point)
        """The integer coordinates (G, 3) of the vectors G."""
        self.wavevectors = (self.millers + k_point) @ grid.lattice.reciprocal
        """The Cartesian k + G (G, 3) in 1/bohr."""
        self.kinetic = np.sum(self.wavevectors**2, axis=1) / 2
        """The kinetic energies |k + G|²/2 (G,) in Ha."""

    def __len__(self) -> int:
        return len(self.millers)

    def multiplier(self, potential: LocalPotential) -> Operator:
        """The function ψ → V ψ on wavefunctions (state, component, G): by a dense matrix or by FFTs, as is faster."""
        return self._dense_multiplier(potential) if len(self) <= DENSE_LIMIT else self._fft_multiplier(potential)

    def density(self, states: Complex, occupations: Real) -> Real:
        """The density Σ f |ψ(r)|² (component, n1, n2, n3), in 1/bohr³, of states with the occupations f (state,)."""
        total = np.zeros((states.shape[1], *self.grid.shape))
        for batch in self._batches(states):
            values = self._to_real_space(states[batch])
            total += np.tensordot(occupations[batch], values.real**2 + values.imag**2, axes=1)
        return total / self.grid.lattice.volume

    def _dense_multiplier(self, potential: LocalPotential) -> Operator:
        _, n2, n3 = self.grid.shape
        strides = np.array([n2 * n3, n3, 1])
        offsets = self.millers @ strides
        differences = (offsets + np.array(self.grid.shape) // 2 @ strides) - offsets[:, None]
        transposed = potential.centred_coefficients.take(differences, axis=1)

        def multiply(states: Complex) -> Complex:
            by_component = states.swapaxes(0, 1)
            if np.iscomplexobj(transposed):
                return (by_component @ transposed).swapaxes(0, 1)
            real, imaginary = np.split(
                np.concatenate([by_component.real, by_component.imag], axis=1) @ transposed, 2, 1
            )
            return (real + 1j * imaginary).swapaxes(0, 1)

        return multiply

    def _fft_multiplier(self, potential: LocalPotential) -> Operator:
        def multiply(states: Complex) -> Complex:
            products = np.empty_like(states)
            for batch in self._batches(states):
                products[batch] = self._to_waves(self._to_real_space(states[batch]) * potential.values)
            return products

        return multiply

    def _batches(self, states: Complex) -> Iterator[slice]:
        size = max(1, BATCH_POINTS // (states.shape[1] * prod(self.grid.shape)))
        return (slice(start, start + size) for start in range(0, len(states), size))

    @cached_property
    def _corner_addresses(self) -> Integer:
        """The waves moved into one corner of the box. That changes ψ(r) by a phase, which never shows."""
        return (self.millers - self.millers.min(axis=0)).T

    def _to_real_space(self, states: Complex) -> Complex:
        # Padding one axis at a time skips the lines that hold only zeros.
        values = np.zeros((*states.shape[:2], *(self._corner_addresses.max(axis=1) + 1)), dtype=complex)
        values[(..., *self._corner_addresses)] = states
        for axis, size in enumerate(self.grid.shape, start=2):
            values = fft.ifft(values, n=size, axis=axis, norm="forward")
        return values

    def _to_waves(self, values: Complex) -> Complex:
        for axis, last in reversed(list(enumerate(self._corner_addresses.max(axis=1), start=2))):
            transformed = fft.fft(values, axis=axis, norm="forward", overwrite_x=True)
            values = transformed[(slice(None),) * axis + (slice(last + 1),)]
        return values[(..., *self._corner_addresses)]


def braket(left: Complex, right: Complex) -> Complex:
    """The overlaps ⟨left_m|right_n⟩ (m, n) of two sets of wavefunctions (state, component, G) on the same waves."""
    return left.reshape(len(left), -1).conj() @ right.reshape(len(right), -1).T
