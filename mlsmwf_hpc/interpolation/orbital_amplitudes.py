"""Where the trial orbitals lie among a model's functions, so that an operator between them can be interpolated."""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Real, dagger, in_basis, nearest_isometry
from mlsmwf_hpc.crystal.replicas import Replicas
from mlsmwf_hpc.crystal.stencil import Stencil


@dataclass(frozen=True)
class OrbitalAmplitudes:
    """The overlaps of the orbitals with the Wannier functions on their mesh, and the way from there to real space.

    The orbitals χ are the trial functions, projected on the model's states and made orthonormal as Löwdin does. So
    they do not depend on how the Wannier functions were turned or mixed.
    """

    on_mesh: Complex
    """⟨χ|w⟩ (n1, n2, n3, trial, W), with the physical component of the functions w."""
    offset: Real
    """The fractional shift (3,) of the mesh from Γ."""
    ties: Integer
    """Among how many replicas each element (R, W, W) is shared. It is zero where R is not one of them."""

    @classmethod
    def of(cls, stencil: Stencil, replicas: Replicas, physical: Complex, trials: Complex) -> "OrbitalAmplitudes":
        """From the functions' physical component (k, N, W) and the trial functions (k, N, trial), in one basis."""
        amplitudes = dagger(nearest_isometry(physical @ (dagger(physical) @ trials))) @ physical
        ties = np.rint(_inverse_or_zero(replicas.shares))
        return cls(
            amplitudes.reshape(*stencil.mesh.shape, *amplitudes.shape[1:]),
            stencil.offset,
            ties.astype(np.min_scalar_type(int(ties.max()))),
        )

    def in_real_space(self, matrix: Complex, cells: Integer) -> Complex:
        """The operator (R, W, W) on the model's cells (R, 3) of a matrix between the orbitals.

        The matrix is (trial, trial), or (n1, n2, n3, trial, trial) if it depends on k.
        """
        periodic = np.fft.fftn(in_basis(matrix, self.on_mesh), axes=(0, 1, 2), norm="forward")
        operator = periodic[tuple((cells % periodic.shape[:3]).T)]
        operator *= _inverse_or_zero(self.ties)
        operator *= np.exp(-2j * np.pi * cells @ self.offset)[:, None, None]
        return operator

    def between_orbitals(self, operator: Complex, cells: Integer) -> Complex:
        """The matrices (n1, n2, n3, trial, trial) on the mesh of an operator (R, W, W) on the model's cells (R, 3)."""
        *shape, _, size = self.on_mesh.shape
        periodic = np.zeros((*shape, size, size), dtype=complex)
        phases = np.exp(2j * np.pi * cells @ self.offset)[:, None, None]
        np.add.at(periodic, tuple((cells % shape).T), phases * operator[:, :size, :size])
        return in_basis(np.fft.ifftn(periodic, axes=(0, 1, 2), norm="forward"), dagger(self.on_mesh))


def _inverse_or_zero(values: Real | Integer) -> Real:
    return np.divide(1, values, out=np.zeros(values.shape), where=values != 0)
