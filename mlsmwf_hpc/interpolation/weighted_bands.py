"""Energies, spectral weights, spins and torques at chosen k-points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.units import EV, MEV


@dataclass(frozen=True)
class WeightedBands:
    """The bands of all spin channels together at some k-points, ascending in energy, with their weights and spins."""

    energies: Real
    """The energies (k, state) in Ha."""
    weights: Real
    """The spectral weights (k, state), between 0 and 1."""
    polarizations: Real
    """The ↑ part of the weight minus the ↓ part, (k, state)."""
    vectors: dict[str, Real]
    """The Cartesian ⟨σ⟩ as `pauli` and the torque in Ha as `torque`, each (k, state, 3), if the model has them."""

    def by_result_name(self) -> dict[str, Real]:
        """The arrays under the names, and in the units, that results have: `energies_eV`, `torques_meV` and so on."""
        names = {"pauli": ("spins", 1.0), "torque": ("torques_meV", MEV)}
        vectors = {names[name][0]: values / names[name][1] for name, values in self.vectors.items()}
        return {
            "energies_eV": self.energies / EV,
            "weights": self.weights,
            "polarizations": self.polarizations,
        } | vectors


def weighted_bands(models: Sequence[ChannelModel], points: Real) -> WeightedBands:
    """Interpolate the models of all spin channels at fractional k-points (k, 3), and sort their bands together."""
    names: list[str] = [name for name in ("pauli", "torque") if name in models[0].operators]
    channels = []
    for model in models:
        components = [model.operators[name][:, x] for name in names for x in range(3)]
        operators = Operators([model.weight, model.polarization, *components])
        channels.append(Interpolator(model, operators).at_points(points))
    energies = np.concatenate([bands.energies for bands in channels], axis=1)
    order = np.argsort(energies, axis=1, kind="stable")
    values = np.concatenate([bands.expectations for bands in channels], axis=2).swapaxes(1, 2)
    values = np.take_along_axis(values, order[..., None], axis=1)
    vectors = {name: values[..., 2 + 3 * i : 5 + 3 * i] for i, name in enumerate(names)}
    return WeightedBands(np.take_along_axis(energies, order, axis=1), values[..., 0], values[..., 1], vectors)
