"""The block Hamiltonian whose physical block reproduces the spectral moments, and its eigenstates."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, from_spectrum, hermitian_part
from mlsmwf_hpc.errors import InputError

# Eigenvalues of M2+ below this fraction of the largest are rounding noise.
SINGULAR = 1e-12


@dataclass(frozen=True)
class Moments:
    """The first 2P moments in an orthonormal basis of N functions: M_I = (M1 − zero)^I + M_I+."""

    first: Complex
    """M1 (..., N, N) in Ha, on the source's own energy scale."""
    excess: tuple[Complex, ...] = ()
    """M_I+ (..., N, N) in Ha^I for I = 2 … 2P − 1. Empty for one pole."""
    energy_zero: float = 0.0
    """The energy from which the powers are measured."""


@dataclass(frozen=True)
class Poles:
    energies: Real
    """(..., P·N), ascending, in Ha on the source's own scale."""
    vectors: Complex
    """(..., P, N, P·N) by component, basis function and state. Component 0 is the physical one."""

    @property
    def physical(self) -> Complex:
        return self.vectors[..., 0, :, :]

    @property
    def weights(self) -> Real:
        """Spectral weights (..., P·N), which sum to N."""
        return np.sum(np.abs(self.physical) ** 2, axis=-2)


def block_hamiltonian(moments: Moments) -> Complex:
    """The matrix (..., P·N, P·N), with auxiliary components expressed in the physical basis."""
    if not moments.excess:
        return moments.first
    second, third = moments.excess
    zero = moments.energy_zero * np.eye(second.shape[-1])
    shifted = moments.first - zero
    coupling, inverse = _root_and_inverse(second)
    # In terms of the excess moments, the large powers of M1 have cancelled analytically.
    auxiliary = hermitian_part(inverse @ (third - second @ shifted - shifted @ second) @ inverse)
    return np.block([[moments.first, coupling], [coupling, auxiliary + zero]])


def solve_poles(moments: Moments) -> Poles:
    energies, vectors = np.linalg.eigh(block_hamiltonian(moments))
    *leading, size, _ = moments.first.shape
    states = energies.shape[-1]
    return Poles(energies, vectors.reshape(*leading, states // size, size, states))


def _root_and_inverse(variance: Complex) -> tuple[Complex, Complex]:
    """The Hermitian root, which is smooth in k, and its pseudo-inverse, which decouples singular directions."""
    values, vectors = np.linalg.eigh(variance)
    noise = SINGULAR * np.abs(values).max(axis=-1, keepdims=True)
    if np.any(values < -noise):
        raise InputError(
            f"The moment of order 2 has a negative variance, {values.min():.3g} Ha², so no spectrum has these moments."
        )
    coupled = values > noise
    roots = np.sqrt(np.where(coupled, values, 1.0))
    return from_spectrum(coupled * roots, vectors), from_spectrum(coupled / roots, vectors)
