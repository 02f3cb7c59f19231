"""Energies, spectral weights, spins and torques at chosen k-points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.characters import Characters
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.units import EV, MEV

# The Fourier sums keep the degeneracies of a symmetric model to better than this.
SAME_LEVEL = 1e-3 * MEV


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
    projected: Real | None = None
    """The weight and the polarization (k, projection, 2, state) on chosen orbitals, if there are any."""

    @property
    def parts(self) -> Real:
        """The weight and the polarization (k, part, 2, state): in all, and then on each projection."""
        whole = np.stack([self.weights, self.polarizations], axis=1)[:, None]
        return whole if self.projected is None else np.concatenate([whole, self.projected], axis=1)

    def by_result_name(self) -> dict[str, Real]:
        """The arrays under the names, and in the units, that results have: `energies_eV`, `torques_meV` and so on."""
        names = {"pauli": ("spins", 1.0), "torque": ("torques_meV", MEV)}
        vectors = {names[name][0]: values / names[name][1] for name, values in self.vectors.items()}
        return {
            "energies_eV": self.energies / EV,
            "weights": self.weights,
            "polarizations": self.polarizations,
        } | vectors


def weighted_bands(models: Sequence[ChannelModel], points: Real, characters: Characters | None = None) -> WeightedBands:
    """Interpolate the models of all spin channels at fractional k-points (k, 3), and sort their bands together."""
    names: list[str] = [name for name in ("pauli", "torque") if name in models[0].operators]
    channels = [_channel_bands(model, points, characters or Characters(), names) for model in models]
    energies, parts, components = (np.concatenate(arrays, axis=-1) for arrays in zip(*channels, strict=True))
    del channels
    order = np.argsort(energies, axis=1, kind="stable")
    parts = np.take_along_axis(parts, order[:, None, None], axis=3)
    components = np.take_along_axis(components.swapaxes(1, 2), order[..., None], axis=1)
    return WeightedBands(
        energies=np.take_along_axis(energies, order, axis=1),
        weights=parts[:, 0, 0],
        polarizations=parts[:, 0, 1],
        vectors={name: components[..., 3 * i : 3 * i + 3] for i, name in enumerate(names)},
        projected=parts[:, 1:] if parts.shape[1] > 1 else None,
    )


def _channel_bands(model: ChannelModel, points: Real, characters: Characters, names: list[str]) -> tuple[Real, ...]:
    """The energies (k, n), the characters' parts (k, part, 2, n), and the named vectors' components (k, x, n)."""
    scalars = characters.operators(model)
    count, components = len(scalars), [model.operators[name][:, x] for name in names for x in range(3)]
    interpolator = Interpolator(model, Operators([*scalars, *components]))
    del scalars
    solved = interpolator.at_points(points)
    parts = characters.parts(solved.expectations[:, :count])
    if characters.projectors:
        _share_among_degenerate(solved.energies, parts)
    return solved.energies, parts, solved.expectations[:, count:]


def _share_among_degenerate(energies: Real, parts: Real) -> None:
    """Give the states of one level the same character, in place. Otherwise rounding would decide on each one's."""
    levels = np.cumsum(np.diff(energies, prepend=-np.inf) > SAME_LEVEL).reshape(energies.shape) - 1

    def of_level(values: Real) -> Real:
        return np.bincount(levels.ravel(), values.ravel())[levels]

    # The floor shares a level evenly if it has no weight, or through interpolation a slightly negative one.
    weights = np.maximum(parts[:, 0, 0], np.finfo(float).eps)
    shares = weights / of_level(weights)
    for part, kind in np.ndindex(parts.shape[1] - 1, 2):
        parts[:, 1 + part, kind] = shares * of_level(parts[:, 1 + part, kind])
