"""Closing the Hubbard moments: correlators from the spectrum, and the self-energy from them.

Orbitals come in pairs ↑, ↓ along the magnetisation axis. On each orbital only the parts of ρ and F along that
axis are kept, which holds the moment there.
"""

from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, dagger
from mlsmwf_hpc.tightbinding import hubbard
from mlsmwf_hpc.tightbinding.density_matrix import FilledModel
from mlsmwf_hpc.tightbinding.hoppings import Hoppings
from mlsmwf_hpc.tightbinding.self_energy import SelfEnergy
from mlsmwf_hpc.units import EV

# Below this n (1 − n) an orbital counts as empty or full. Its correlators would be rounding noise.
SATURATED = 1e-12


@dataclass(frozen=True)
class HubbardInteraction:
    """The Hubbard interaction U n↑ n↓ on each orbital, and the approximation in which it is treated."""

    strengths: Real
    """U (orbital,) in Ha."""
    poles: int
    """The number of poles for each orbital: 2, or 1 for Hartree-Fock theory."""
    keeps_intersite: bool
    """Whether correlators between different orbitals are kept, factorised by Wick's theorem, or are dropped."""


@dataclass(frozen=True)
class Correlators:
    """The expectation values that fix the Hubbard self-energy. The self-consistency iterates these."""

    occupations: Real
    """The occupation n (N,) of each orbital and spin, between 0 and 1."""
    band_shifts: Complex
    """F (R, N, N) in Ha, divided on both sides by the fluctuations. Mixing these keeps Σ2 in step with Σ1."""

    @classmethod
    def uncorrelated(cls, hoppings: Hoppings, occupations: Real) -> "Correlators":
        """A start for the loop, with these occupations (N,) and the on-site energies as the band shifts."""
        return cls(occupations, hoppings.local(np.diag(hoppings.hamiltonian[hoppings.home].diagonal())))

    @classmethod
    def from_vector(cls, vector: Complex, size: int) -> "Correlators":
        """The correlators of N = `size` orbitals from their flat `vector`, with occupations clipped to [0, 1]."""
        return cls(np.clip(vector[:size].real, 0, 1), vector[size:].reshape(-1, size, size) * EV)

    @property
    def vector(self) -> Complex:
        """All values as one flat vector for mixing: the occupations, then the band shifts in eV."""
        return np.concatenate([self.occupations, self.band_shifts.ravel() / EV])

    @property
    def opposite(self) -> Real:
        """The occupation ñ (N,) of the other spin on the same orbital."""
        return self.occupations.reshape(-1, 2)[:, ::-1].ravel()

    @property
    def fluctuations(self) -> Real:
        """The standard deviation √(ñ (1 − ñ)) (N,) of the other spin's occupation. It is zero if that is 0 or 1."""
        variances = self.opposite * (1 - self.opposite)
        return np.sqrt(np.where(variances > SATURATED, variances, 0))

    def self_energy(self, interaction: HubbardInteraction) -> SelfEnergy:
        """The terms Σ0, Σ1 and Σ2 of the self-energy that these correlators give, or Σ0 alone for one pole."""
        strengths = interaction.strengths.repeat(2)
        static = np.diag(strengths * self.opposite).astype(complex)
        if interaction.poles == 1:
            return SelfEnergy(static[None])
        couplings, home = strengths * self.fluctuations, len(self.band_shifts) // 2
        dispersion = np.outer(couplings, couplings) * self.band_shifts
        second = dispersion[home] + np.diag(couplings**2 * strengths * (1 - self.opposite))
        dispersion[home] = 0
        return SelfEnergy(np.array([static, np.diag(couplings**2), second]), dispersion)


def measure_correlators(hoppings: Hoppings, interaction: HubbardInteraction, filled: FilledModel) -> Correlators:
    """The correlators that follow from the density matrices of the filled poles: the output of one step."""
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


def double_occupancies(hoppings: Hoppings, interaction: HubbardInteraction, filled: FilledModel) -> Real:
    """The double occupancy ⟨n↑ n↓⟩ (orbital,). Where U = 0 it is that of independent electrons."""
    assisted = hubbard.on_site(_per_strength(filled.interaction[hoppings.home], interaction))
    independent = np.linalg.eigvalsh(hubbard.on_site(filled.density[hoppings.home])).prod(axis=1)
    return np.where(interaction.strengths != 0, np.trace(assisted, axis1=1, axis2=2).real / 2, independent)


def _per_strength(matrices: Complex, interaction: HubbardInteraction) -> Complex:
    """Rows (..., N, N) divided by their U. Where it is zero, they are not needed."""
    return matrices / np.where(interaction.strengths != 0, interaction.strengths, np.inf).repeat(2)[:, None]
