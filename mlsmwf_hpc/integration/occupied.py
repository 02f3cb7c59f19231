"""Sums of operators over the occupied states, which give the spin moment and the anisotropy torque."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mlsmwf_hpc.arrays import Complex, Mask, Real, Window, expectation_values
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem
from mlsmwf_hpc.moments.occupations import entropy, occupation
from mlsmwf_hpc.wannier.states import MeshStates

SUMS, SPIN, TORQUE = 9, slice(2, 6), slice(6, 9)


@dataclass(frozen=True)
class Totals:
    """The sums over the occupied states of a cell, on their physical components, in atomic units."""

    values: Real
    """As `OccupiedSum` gives them. An operator that the source lacks counts as zero."""

    @property
    def band_free_energy(self) -> float:
        """Σ a (f E − T S)."""
        return float(self.values[0])

    @property
    def electrons(self) -> float:
        """Σ a f, with the spectral weights a."""
        return float(self.values[1])

    @property
    def polarization(self) -> float:
        """N↑ − N↓."""
        return float(self.values[2])

    @property
    def spin_moment(self) -> Real:
        """−Σ f ⟨σ⟩ (3,) in μB."""
        return -self.values[SPIN][1:]

    @property
    def anisotropy_torque(self) -> Real:
        """−Σ f ⟨𝒯⟩ (3,), which is −∂E/∂θ for a turn of the moment about each axis."""
        return -self.values[TORQUE]


@dataclass(frozen=True)
class OccupiedSum(Integrand):
    """The integrand of `Totals` at k_B·T in Ha: band energy, electrons, polarization, spin and torque."""

    temperature: float
    wanted: slice | None = None
    """The values that a tolerance holds for."""

    @property
    def shape(self) -> tuple[int, int]:
        return 1, SUMS

    @property
    def judged(self) -> Mask:
        return np.isin(np.arange(SUMS), np.arange(SUMS)[self.wanted])[None]

    def operators(self, model: ChannelModel) -> Operators:
        return Operators(_operators(model.weight, model))

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        vectors = [symmetry.projector(lattice, "a", is_time_odd) for is_time_odd in (True, False)]
        return block_diag(1.0, 1.0, float(not symmetry.swaps_spins.any()), *vectors)

    def terms(self, solved: Eigensystem, window: Window) -> Real:
        return solved.expectations

    def at_points(self, energies: Real, terms: Real, level: float) -> Real:
        filled = occupation(energies, level, self.temperature)
        free_energies = filled * energies - self.temperature * entropy(filled)
        return np.column_stack([np.sum(free_energies * terms[:, 0], axis=1), np.einsum("kn,kon->ko", filled, terms)])

    def on_wannier_mesh(self, states: MeshStates, level: float) -> Real:
        """The values (SUMS,) of `Totals` from all pole states of the Wannier mesh, those outside the model included."""
        operators = _operators(np.broadcast_to(np.eye(states.physical.shape[1]), states.polarization.shape), states)
        values = np.stack([expectation_values(operator, states.physical) for operator in operators], axis=1)
        return self.at_points(states.energies, values, level).mean(axis=0)


def _operators(weight: Complex, holder: ChannelModel | MeshStates) -> Sequence[Complex]:
    nothing = np.broadcast_to(0.0, (len(weight), 3, *weight.shape[1:]))
    vectors = [holder.operators.get(name, nothing) for name in ("pauli", "torque")]
    return [weight, holder.polarization, *(vector[:, x] for vector in vectors for x in range(3))]
