"""Sums of operators over the occupied states, which give the spin moment and the anisotropy torque."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Complex, Real, expectation_values
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.twin import Bands
from mlsmwf_hpc.moments.occupations import entropy, occupation
from mlsmwf_hpc.wannier.model import Model
from mlsmwf_hpc.wannier.states import MeshStates


@dataclass(frozen=True)
class Totals:
    """Per cell, over the physical components."""

    values: Real
    """As `OccupiedSum` gives them. An operator that the source lacks counts as zero."""

    @property
    def band_free_energy(self) -> float:
        """Σ a (f E − T S)."""
        return float(self.values[0])

    @property
    def electrons(self) -> float:
        return float(self.values[1])

    @property
    def polarization(self) -> float:
        """N↑ − N↓."""
        return float(self.values[2])

    @property
    def spin_moment(self) -> Real:
        """−Σ f ⟨σ⟩ (3,) in μB."""
        return -self.values[3:6]

    @property
    def anisotropy_torque(self) -> Real:
        """−Σ f ⟨𝒯⟩ (3,), which is −∂E/∂θ for a turn of the moment about each axis."""
        return -self.values[6:9]


@dataclass(frozen=True)
class OccupiedSum:
    fermi_level: float
    temperature: float

    def zero(self) -> Real:
        return np.zeros(9)

    def interpolator(self, model: Model) -> Interpolator:
        return Interpolator(model, _operators(model.weight, model))

    def summed(self, bands: Bands, k_weights: Real) -> Real:
        filled = occupation(bands.energies, self.fermi_level, self.temperature)
        free_energies = filled * bands.energies - self.temperature * entropy(filled)
        energy = np.einsum("k,kn,kn->", k_weights, free_energies, bands.expectations[:, 0])
        return np.append(energy, np.einsum("k,kn,kon->o", k_weights, filled, bands.expectations))

    def on_own_mesh(self, states: MeshStates) -> Real:
        """The same sum over all pole states of the Wannier mesh, those outside the model included."""
        operators = _operators(np.broadcast_to(np.eye(states.physical.shape[1]), states.polarization.shape), states)
        values = np.stack([expectation_values(operator, states.physical) for operator in operators], axis=1)
        return self.summed(Bands(states.energies, values, values[:, :0]), np.full(len(values), 1 / len(values)))


def _operators(weight: Complex, holder: Model | MeshStates) -> Sequence[Complex]:
    nothing = np.broadcast_to(0.0, (len(weight), 3, *weight.shape[1:]))
    vectors = [holder.operators.get(name, nothing) for name in ("pauli", "torque")]
    return [weight, holder.polarization, *(vector[:, x] for vector in vectors for x in range(3))]
