"""Hoppings with a self-energy. Their block Hamiltonian is again a tight-binding model, with P·N orbitals."""

from dataclasses import dataclass, replace

import numpy as np

from mlsmwf_hpc.arrays import Complex
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.moments.jacobi import block_hamiltonian
from mlsmwf_hpc.moments.series import DOUBLE_PRECISION, SpectralMoments
from mlsmwf_hpc.tightbinding.hoppings import Hoppings

# Between the weakest coupling that `block_hamiltonian` keeps and the rounding in those that it has dropped.
UNCOUPLED = 1e-10


@dataclass(frozen=True)
class SelfEnergy:
    """The series Σ(k, ω) = Σ0 + Σ1/ω + Σ2/ω² + … of a self-energy. Only the Σ2 of two poles may depend on k."""

    terms: Complex
    """The parts of Σ_n within the cell, (2P − 1, N, N), in Ha^(n+1) for n = 0 … 2P − 2."""
    dispersion: Complex | None = None
    """The part of Σ2 between different cells, (R, N, N) in Ha³. It is zero at R = 0."""
    precision: float = DOUBLE_PRECISION
    """The relative error of the terms."""

    @property
    def poles(self) -> int:
        """P, the number of poles for each orbital."""
        return len(self.terms) // 2 + 1

    @property
    def tells_orbitals_apart(self) -> bool:
        """Whether its parts within the cell would change if the orbitals were mixed."""
        return bool(np.any(self.terms != self.terms[:, :1, :1] * np.eye(self.terms.shape[-1])))

    def moments(self, hamiltonian: Complex, dispersion: Complex | float = 0.0) -> SpectralMoments:
        """The spectral moments at one k-point, from H(k) (N, N) in Ha and the Fourier sum of `dispersion` there."""
        static, *dynamic = self.terms
        if self.poles == 2:
            dynamic[1] = dynamic[1] + dispersion
        return SpectralMoments.from_self_energy(hamiltonian + static, dynamic, self.precision)


def with_static_part_moved(hoppings: Hoppings, self_energy: SelfEnergy) -> tuple[Hoppings, SelfEnergy]:
    """The same model with Σ0 moved from the self-energy to the hoppings, where it counts for the torque."""
    static, *dynamic = self_energy.terms
    hamiltonian = hoppings.hamiltonian + hoppings.local(static)
    return replace(hoppings, hamiltonian=hamiltonian), replace(self_energy, terms=np.array([0 * static, *dynamic]))


def block_hoppings(hoppings: Hoppings, self_energy: SelfEnergy) -> Complex:
    """The block Hamiltonian (R, P·N, P·N) of hoppings with a self-energy, in Ha, with the physical orbitals first."""
    size = hoppings.size
    blocks = hoppings.local(block_hamiltonian(self_energy.moments(np.zeros((size, size)))))
    blocks[:, :size, :size] += hoppings.hamiltonian
    if self_energy.dispersion is not None:
        inverse = np.linalg.pinv(blocks[hoppings.home, :size, size:], rtol=UNCOUPLED, hermitian=True)
        blocks[:, size:, size:] += inverse @ self_energy.dispersion @ inverse
    return blocks


def with_self_energy(model: ChannelModel, self_energy: SelfEnergy) -> ChannelModel:
    """A one-pole model of N functions with a self-energy added, as a model of P·N functions.

    Each function appears once in each component. All operators but the Hamiltonian act on the physical one alone.
    """
    hoppings = Hoppings(model.lattice, model.cells, model.centres, model.hamiltonian, model.position)
    shifted = replace(model, first_moment=model.first_moment + hoppings.local(self_energy.terms[0]))
    enlarged = shifted.with_auxiliaries(np.tile(model.centres, (self_energy.poles - 1, 1)))
    return replace(enlarged, hamiltonian=block_hoppings(hoppings, self_energy))
