"""Pole states on the Wannier mesh: overlaps and projections that run over all P components."""

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.moments.occupations import rough_fermi_level


@dataclass(frozen=True)
class MeshStates:
    """S = P·N pole states at each point of the mesh, for one spin channel."""

    energies: Real
    """(k, S) in Ha."""
    overlaps: Complex
    """⟨u_k|u_k+b⟩ (k, b, S, S) for the b of the stencil. Those for −b are their conjugates."""
    projections: Complex
    """The overlaps (k, S, W) with the trial orbitals."""
    vectors: Complex
    """The states (k, P, N, S) by component, in the source's basis. The matrices below are in that basis too."""
    energy_zeros: Real
    """The energy (k, 1) in Ha from which the moments are measured. It is the same at all k."""
    first_moment: Complex
    """M1 − energy zero (k, N, N)."""
    polarization: Complex
    """The spin along the axis (k, N, N): +1 for ↑ and −1 for ↓."""
    anchors: Complex
    """The overlaps (k, N, N) with fixed functions, from which the basis can be found again. It may be empty."""
    operators: dict[str, Complex] = field(default_factory=dict)
    """The Cartesian matrices (k, 3, N, N) of `velocity`, `pauli`, `torque` and `position`, where they are known."""

    @property
    def physical(self) -> Complex:
        """The physical component (k, N, S) of the pole states."""
        return self.vectors[:, 0]

    @property
    def trial_functions(self) -> Complex:
        """The trial orbitals of one component (k, N, trial), as columns over the source's basis."""
        poles = self.vectors.shape[1]
        return self.physical @ self.projections[..., : self.projections.shape[-1] // poles]

    @property
    def digest(self) -> int:
        """A checksum of the states' phases. A gauge fits only those that it was found for, and machines differ."""
        return zlib.crc32(
            np.ascontiguousarray(self.projections).data, zlib.crc32(np.ascontiguousarray(self.vectors).data)
        )

    def within(self, gauge: Complex) -> "MeshStates":
        """The eigenstates within the subspace of a gauge (k, S, W). Overlaps and projections are not carried along."""
        energies, mixtures = np.linalg.eigh(dagger(gauge) @ (self.energies[..., None] * gauge))
        return replace(self, energies=energies, vectors=self.vectors @ (gauge @ mixtures)[:, None])

    @property
    def weights(self) -> Real:
        """The spectral weight (k, S) of each pole state: the squared norm of its physical component."""
        return np.sum(np.abs(self.physical) ** 2, axis=1)


def level_on_mesh(channels: list[MeshStates], electrons: float, spin_factor: int) -> float:
    """The Fermi level in Ha at which the states of all spin channels hold so many electrons per cell."""
    energies, weights = np.array([(states.energies, states.weights) for states in channels]).swapaxes(0, 1)
    return rough_fermi_level(energies, spin_factor * weights / weights.shape[1], electrons)


def pole_overlap(left: Complex, basis_overlap: Complex, right: Complex) -> Complex:
    """The overlap X_k† · diag(O, …, O) · X_k+b (S, S) of pole states X (P, N, S), from that of the bases O (N, N)."""
    return np.sum(dagger(left) @ basis_overlap @ right, axis=0)


def pole_projections(vectors: Complex, basis_projections: Complex) -> Complex:
    """The overlaps (S, P × trial) of pole states (P, N, S) with trial orbitals, from those of the basis (N, trial).

    Each trial orbital is used once in each component.
    """
    return np.concatenate(dagger(vectors) @ basis_projections, axis=1)
