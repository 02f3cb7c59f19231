"""Energies, spectral weights and spin polarisation at chosen k-points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.wannier.model import Model


@dataclass(frozen=True)
class WeightedBands:
    """Arrays (k, state), ascending in energy, with the states of all spin channels together."""

    energies: Real
    weights: Real
    polarizations: Real
    """The ↑ part of the weight minus the ↓ part."""


def weighted_bands(models: Sequence[Model], points: Real) -> WeightedBands:
    channels = [Interpolator(model, [model.weight, model.polarization]).at_points(points) for model in models]
    energies = np.concatenate([bands.energies for bands in channels], axis=1)
    weights, polarizations = np.concatenate([bands.expectations for bands in channels], axis=2).swapaxes(0, 1)
    order = np.argsort(energies, axis=1, kind="stable")
    return WeightedBands(*(np.take_along_axis(values, order, axis=1) for values in (energies, weights, polarizations)))
