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
    """(k, S, W)."""
    vectors: Complex
    """(k, P, N, S), by component, in the source's basis, which the operators below are in."""
    energy_zeros: Real
    """(k, 1), all alike."""
    first_moment: Complex
    """M1 − energy zero (k, N, N)."""
    polarization: Complex
    """(k, N, N)."""
    anchors: Complex
    """(k, N, N), or empty. See `BlochBasis`."""
    operators: dict[str, Complex] = field(default_factory=dict)
    """(k, 3, N, N) each, by the names of `Outline.operators`."""

    @property
    def physical(self) -> Complex:
        return self.vectors[:, 0]

    @property
    def digest(self) -> int:
        """A gauge fits only the states that it was found for, and their phases differ between machines."""
        return zlib.crc32(
            np.ascontiguousarray(self.projections).data, zlib.crc32(np.ascontiguousarray(self.vectors).data)
        )

    def within(self, gauge: Complex) -> "MeshStates":
        """The eigenstates within the subspace of a gauge (k, S, W). Overlaps and projections are not carried along."""
        energies, mixtures = np.linalg.eigh(dagger(gauge) @ (self.energies[..., None] * gauge))
        return replace(self, energies=energies, vectors=self.vectors @ (gauge @ mixtures)[:, None])

    @property
    def weights(self) -> Real:
        return np.sum(np.abs(self.physical) ** 2, axis=1)


def level_on_mesh(channels: list[MeshStates], electrons: float, spin_factor: int) -> float:
    """The Fermi level in Ha at which the states of all spin channels hold so many electrons per cell."""
    energies, weights = np.array([(states.energies, states.weights) for states in channels]).swapaxes(0, 1)
    return rough_fermi_level(energies, spin_factor * weights / weights.shape[1], electrons)


def pole_overlap(left: Complex, basis_overlap: Complex, right: Complex) -> Complex:
    """X_k† · diag(O, …, O) · X_k+b (S, S) from eigenvectors (P, N, S) and the overlap O (N, N)."""
    return np.sum(dagger(left) @ basis_overlap @ right, axis=0)


def pole_projections(vectors: Complex, basis_projections: Complex) -> Complex:
    """(S, P × trial) from (P, N, S) and (N, trial). Each trial orbital is used once, purely, in each component."""
    return np.concatenate(dagger(vectors) @ basis_projections, axis=1)
