"""Which bands of a model are too close to be told apart, given that its hoppings are noisy."""

from collections.abc import Sequence

import numpy as np

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import DEGENERACY_THRESHOLD, distinctness
from mlsmwf_hpc.units import EV

# Bands that are closer than this differ by rounding alone.
EXACT = 1e-8  # Ha
# A model whose spectrum is narrower than this, such as a moiré lattice, gets a threshold in proportion.
NARROW_SPECTRUM = 0.1 * EV
# Noise of 5e-5 eV in each element splits a level by up to 2e-4 eV times the root of the number of lattice vectors.
SPLITTING_PER_VECTOR = 0.5  # thresholds
# That noise opens a crossing by less, since two of its three parts only move the crossing.
GAP_PER_VECTOR = 0.15
SAMPLED_POINTS = 32


def default_threshold(channels: Sequence[ChannelModel]) -> float:
    """The gap in Ha below which two bands begin to count as degenerate."""
    return max(EXACT, DEGENERACY_THRESHOLD * min(1.0, max(map(_spectral_width, channels)) / NARROW_SPECTRUM))


def sampled_bands(model: ChannelModel) -> Real:
    """The energies (k, band) in Ha at a few points that cover the zone."""
    return Interpolator(model).at_points(points_off_mesh(SAMPLED_POINTS)).energies


def mean_splittings(model: ChannelModel) -> Real:
    """The root mean square over the zone of E_m − E_n, as (n, m) in Ha."""
    energies = sampled_bands(model)
    return np.sqrt(np.mean((energies[:, :, None] - energies[:, None, :]) ** 2, axis=0))


def splitting_threshold(model: ChannelModel, threshold: float) -> float:
    """The mean splitting in Ha below which two bands begin to count as one, for a given threshold of gaps."""
    return threshold * max(1.0, SPLITTING_PER_VECTOR * _lattice_vectors(model) ** 0.5)


def doubtful_gap(model: ChannelModel, threshold: float, dimensions: int) -> float:
    """The gap in Ha below which what a crossing adds may come from noise, for a given threshold of gaps.

    In three dimensions noise turns the sign of the gap back and forth along the line of crossings, and mostly cancels.
    """
    return threshold * max(1.0, (dimensions == 2) * GAP_PER_VECTOR * _lattice_vectors(model) ** 0.5)


def band_distinctness(model: ChannelModel, threshold: float) -> Real:
    """For each two bands (n, m): 0 if they stay together throughout the zone, as Kramers pairs do, and else 1.

    The change from one to the other is smooth.
    """
    return distinctness(mean_splittings(model), splitting_threshold(model, threshold))


def _lattice_vectors(model: ChannelModel) -> int:
    return int(np.count_nonzero(model.hamiltonian.any(axis=(1, 2))))


def _spectral_width(model: ChannelModel) -> float:
    """The standard deviation in Ha of all the model's energies."""
    size, onsite = len(model.centres), model.hamiltonian[~model.cells.any(axis=1)][0]
    variance = np.sum(np.abs(model.hamiltonian) ** 2) / size - (onsite.trace().real / size) ** 2
    return float(np.sqrt(max(variance, 0.0)))
