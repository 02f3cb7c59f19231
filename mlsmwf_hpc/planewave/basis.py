"""The plane waves at one k-point, and local potentials acting on them.

Wavefunctions are arrays (state, component, G), normalised to Σ |c|² = 1.
"""

from functools import cached_property
from math import prod

import numpy as np
from scipy import fft

from mlsmwf_hpc.arrays import Complex, Integer, Real
from mlsmwf_hpc.crystal.lattice import points_in_sphere
from mlsmwf_hpc.planewave.eigensolver import Operator
from mlsmwf_hpc.planewave.grid import SPACE_AXES, Grid
from mlsmwf_hpc.planewave.wave_transform import WaveTransform

DOUBLE, SINGLE = np.dtype(np.complex128), np.dtype(np.complex64)
# If the grid is this much larger than the compact one, a density is worth the detour over the latter.
SKEWED = 2


class LocalPotential:
    """A local potential, given by its Fourier coefficients (component, G), ready to act on wavefunctions."""

    def __init__(self, grid: Grid, coefficients: Complex) -> None:
        self._grid = grid
        self._coefficients = coefficients
        self._asymmetries: dict[tuple[float, ...], float] = {}
        self.is_zero = not coefficients.any()

    @property
    def mean(self) -> float:
        """The average of the potential over the cell and the spin components."""
        return float(self._coefficients[:, self._grid.origin].real.mean())

    @cached_property
    def values(self) -> Real:
        """The potential (component, n1, n2, n3) on the compact grid."""
        return self._grid.compact_values(self._coefficients, self._grid.radius)

    @cached_property
    def rough_values(self) -> Real:
        """Its smooth part, on a grid that only just holds a wavefunction, and so has an eighth of the points."""
        return self._grid.compact_values(self._coefficients, self._grid.radius / 2)

    @cached_property
    def depth(self) -> float:
        """The largest magnitude of the potential."""
        return float(np.abs(self.values).max())

    def matrices(self, millers: Integer) -> Complex:
        """The matrices V(G − G') (component, G, G') between waves with these integer coordinates (G, 3)."""
        _, n2, n3 = self._grid.shape
        strides = np.array([n2 * n3, n3, 1])
        offsets, centre = millers @ strides, np.array(self._grid.shape) // 2 @ strides
        return self._centred_box.take(offsets[:, None] + (centre - offsets), axis=1)

    def asymmetry_about(self, centre: tuple[float, ...]) -> float:
        """The largest Fourier coefficient of the part that is odd under inversion about a fractional point."""
        if centre not in self._asymmetries:
            centred = self._coefficients * self._grid.structure_factor(-np.array(centre))
            self._asymmetries[centre] = float(np.abs(centred.imag).max())
        return self._asymmetries[centre]

    @cached_property
    def _centred_box(self) -> Complex:
        """The coefficients (component, n1·n2·n3) with G = 0 in the middle of the box, so that G − G' does not wrap."""
        box = fft.fftshift(self._grid.to_box(self._coefficients), axes=SPACE_AXES)
        return box.reshape(len(box), -1)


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

    def multiplier(self, potential: LocalPotential, precision: np.dtype = DOUBLE) -> Operator:
        """The function ψ → V ψ on wavefunctions (state, component, G) of the complex type `precision`."""
        return self._multiplier(potential.values, precision)

    def rough_multiplier(self, potential: LocalPotential) -> Operator:
        """A cheap likeness of ψ → V ψ in single precision. It errs only in couplings to the fastest waves."""
        return self._multiplier(potential.rough_values, SINGLE)

    def _multiplier(self, samples: Real, precision: np.dtype) -> Operator:
        transform = WaveTransform(self.grid.in_short_cell(self.millers), samples.shape[1:], precision)
        factors = samples.astype(np.finfo(precision).dtype).repeat(2, axis=-1)

        def multiply(states: Complex) -> Complex:
            products = np.empty(states.shape, dtype=precision)
            for component, factor in enumerate(factors):
                for batch in transform.batches(len(states)):
                    values = transform.to_grid(states[batch, component])
                    values *= factor
                    products[batch, component] = transform.to_waves(values)
            return products

        return multiply

    def density(self, states: Complex, occupations: Real) -> Real:
        """The density Σ f |ψ(r)|² (component, n1, n2, n3), in 1/bohr³, of states with the occupations f (state,)."""
        grid, compact = self.grid, self.grid.compact_shape(self.grid.radius)
        weighted = states * np.sqrt(occupations / grid.lattice.volume)[:, None, None]
        if prod(grid.shape) < SKEWED * prod(compact):
            return _sum_of_squares(weighted, self.millers, grid.shape)
        values = _sum_of_squares(weighted, grid.in_short_cell(self.millers), compact)
        return grid.values(grid.compact_coefficients(values))


def _sum_of_squares(states: Complex, millers: Integer, shape: tuple[int, ...]) -> Real:
    """Σ |Σ_G c e^{iG·r}|² (component, n1, n2, n3) over states (state, component, G), on a grid of this shape."""
    transform = WaveTransform(millers, shape, DOUBLE)
    squares = np.zeros((states.shape[1], *shape[:2], 2 * shape[2]))
    for component, total in enumerate(squares):
        for batch in transform.batches(len(states)):
            for values in transform.to_grid(states[batch, component]):
                total += np.square(values, out=values)
    return prod(shape) * (squares[..., ::2] + squares[..., 1::2])


def braket(left: Complex, right: Complex) -> Complex:
    """The overlaps ⟨left_m|right_n⟩ (m, n) of two sets of wavefunctions (state, component, G) on the same waves."""
    return left.reshape(len(left), -1).conj() @ right.reshape(len(right), -1).T
