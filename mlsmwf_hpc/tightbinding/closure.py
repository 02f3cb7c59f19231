"""Closing the Hubbard moments: correlators from the spectrum, and the self-energy from them.

Orbitals come in pairs ↑, ↓ along the magnetisation axis. On each orbital only the parts of ρ and F along that
axis are kept, which holds the moment there.
"""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.tightbinding import hubbard
from mlsmwf_hpc.tightbinding.correlated import SelfEnergy
from mlsmwf_hpc.tightbinding.filling import Filled
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.units import EV

# Below this n (1 − n) an orbital counts as empty or full. Its correlators would be rounding noise.
SATURATED = 1e-12


@dataclass(frozen=True)
class Interaction:
    strengths: Real
    """U (orbital,) in Ha."""
    poles: int
    """2, or 1 for Hartree-Fock theory."""
    keeps_intersite: bool


@dataclass(frozen=True)
class Correlators:
    occupations: Real
    """(N,)."""
    band_shifts: Complex
    """F (R, N, N), divided on both sides by the fluctuations. Mixing these keeps Σ2 in step with Σ1."""

    @classmethod
    def uncorrelated(cls, hoppings: Hoppings, occupations: Real) -> "Correlators":
        return cls(occupations, hoppings.local(np.diag(hoppings.hamiltonian[hoppings.home].diagonal())))

    @classmethod
    def from_vector(cls, vector: Complex, size: int) -> "Correlators":
        return cls(np.clip(vector[:size].real, 0, 1), vector[size:].reshape(-1, size, size) * EV)

    @property
    def vector(self) -> Complex:
        return np.concatenate([self.occupations, self.band_shifts.ravel() / EV])

    @property
    def opposite(self) -> Real:
        """ñ (N,): the occupation of the other spin."""
        return self.occupations.reshape(-1, 2)[:, ::-1].ravel()

    @property
    def fluctuations(self) -> Real:
        """√(ñ (1 − ñ)) (N,)."""
        variances = self.opposite * (1 - self.opposite)
        return np.sqrt(np.where(variances > SATURATED, variances, 0))

    def self_energy(self, interaction: Interaction) -> SelfEnergy:
        strengths = interaction.strengths.repeat(2)
        static = np.diag(strengths * self.opposite).astype(complex)
        if interaction.poles == 1:
            return SelfEnergy(static[None])
        couplings, home = strengths * self.fluctuations, len(self.band_shifts) // 2
        dispersion = np.outer(couplings, couplings) * self.band_shifts
        second = dispersion[home] + np.diag(couplings**2 * strengths * (1 - self.opposite))
        dispersion[home] = 0
        return SelfEnergy(np.array([static, np.diag(couplings**2), second]), dispersion)


def measure(hoppings: Hoppings, interaction: Interaction, filled: Filled) -> Correlators:
    home, orbitals = hoppings.home, np.arange(hoppings.size // 2)
    bonds = hubbard.spin_blocks(hoppings.hamiltonian).copy()
    levels = bonds[home, orbitals, orbitals]
    bonds[home, orbitals, orbitals] = 0
    density = hubbard.on_site(filled.density[home]) * np.eye(2)
    bond, assisted_bond = (
        np.sum(hubbard.spin_blocks(matrices) @ dagger(bonds), axis=(0, 2))
        for matrices in (filled.density, _per_strength(filled.interaction, interaction))
    )
    blocks = interaction.keeps_intersite * hubbard.factorised_correlator(bonds, hubbard.spin_blocks(filled.density))
    blocks[home, orbitals, orbitals] = hubbard.local_correlator(levels, density, bond, assisted_bond) * np.eye(2)

    occupations = np.clip(filled.density[home].diagonal().real, 0, 1)
    fluctuations = Correlators(occupations, blocks).fluctuations
    fluctuations[fluctuations == 0] = np.inf
    return Correlators(occupations, hubbard.from_spin_blocks(blocks) / np.outer(fluctuations, fluctuations))


def double_occupancies(hoppings: Hoppings, interaction: Interaction, filled: Filled) -> Real:
    """⟨n↑ n↓⟩ (orbital,). Where U = 0 it is that of independent electrons."""
    assisted = hubbard.on_site(_per_strength(filled.interaction[hoppings.home], interaction))
    independent = np.linalg.eigvalsh(hubbard.on_site(filled.density[hoppings.home])).prod(axis=1)
    return np.where(interaction.strengths != 0, np.trace(assisted, axis1=1, axis2=2).real / 2, independent)


def _per_strength(matrices: Complex, interaction: Interaction) -> Complex:
    """Rows (..., N, N) divided by their U. Where it is zero, they are not needed."""
    return matrices / np.where(interaction.strengths != 0, interaction.strengths, np.inf).repeat(2)[:, None]
