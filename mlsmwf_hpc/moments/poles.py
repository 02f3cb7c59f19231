"""Poles and spectral weights: the eigenstates of the block Hamiltonian."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum, point_text
from mlsmwf_hpc.errors import InputError
from mlsmwf_hpc.moments.jacobi import NoSpectrum, block_hamiltonian
from mlsmwf_hpc.moments.series import SpectralMoments

# A state with less weight than this is an uncoupled auxiliary one.
WEIGHTLESS = 1e-20


@dataclass(frozen=True)
class Poles:
    """The P·N poles of a spectral function of N basis functions, at any number of k-points."""

    energies: Real
    """The energies (..., P·N) of the poles, ascending, in Ha on the source's scale."""
    vectors: Complex
    """The eigenvectors (..., P, N, P·N) by component, basis function and state. Component 0 is the physical one."""

    @property
    def physical(self) -> Complex:
        """The physical component (..., N, P·N) of each state, by basis function and state."""
        return self.vectors[..., 0, :, :]

    @property
    def weights(self) -> Real:
        """The spectral weight (..., P·N) of each pole: the squared norm of its physical component. They sum to N."""
        return np.sum(np.abs(self.physical) ** 2, axis=-2)

    def powers(self, energy_zero: float) -> Complex:
        """The moments M_I (..., 2P − 1, N, N) in Ha^I for I = 1 … 2P − 1, measured from `energy_zero` in Ha."""
        orders = range(1, 2 * self.vectors.shape[-3])
        return np.stack([from_spectrum((self.energies - energy_zero) ** n, self.physical) for n in orders], axis=-3)


def solve_poles(moments: SpectralMoments, k_points: Real) -> Poles:
    """The poles that have the given moments, by diagonalising the block Hamiltonian.

    If no spectrum has these moments, an `InputError` names the point among the fractional `k_points` (..., 3).
    """
    *leading, size, _ = moments.first.shape
    try:
        energies, vectors = np.linalg.eigh(block_hamiltonian(moments))
    except NoSpectrum as fault:
        point = np.broadcast_to(k_points, (*leading, 3))[fault.index]
        raise InputError(
            f"No spectrum has these moments: at k = {point_text(point)} the moment of order {fault.order} {fault}."
        ) from None
    states = energies.shape[-1]
    return Poles(energies, vectors.reshape(*leading, states // size, size, states))
