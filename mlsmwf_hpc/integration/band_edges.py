"""Whether a model's electrons fill whole bands, and where the gap above them lies, however narrow it is."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mlsmwf_hpc.arrays import Mask, Real, Window
from mlsmwf_hpc.crystal.mesh import points_off_mesh
from mlsmwf_hpc.integration.crossings import CrossingSearch, Dispersion
from mlsmwf_hpc.integration.degeneracy import EXACT
from mlsmwf_hpc.interpolation.interpolator import Interpolator, Operators
from mlsmwf_hpc.interpolation.model import ChannelModel

# The first few show most metals for what they are.
SAMPLES = (24, 400)
# Beyond one pole, the weights below a gap hold the electrons only roughly.
COUNT_SLACK = 0.02
SEEDS, TIP_SEEDS, ZOOMS = 3, 12, 6


def band_edges(channels: Sequence[ChannelModel], axes: Mask, electrons: float, guess: float) -> Window | None:
    """The top of the filled bands and the bottom of the empty ones, in Ha, or None for a metal.

    `electrons` are those in these channels, and `guess` is a rough Fermi level. The edges overlap in a semimetal.
    One is infinite if the model has no bands on its side.
    """
    for count in SAMPLES:
        points = points_off_mesh(count) * axes
        solved = [Interpolator(channel, Operators([channel.weight])).at_points(points) for channel in channels]
        energies, weights = np.array([(bands.energies, bands.expectations[:, 0]) for bands in solved]).swapaxes(0, 1)
        if (is_filled := _filled_bands(energies, weights, electrons, guess)) is None:
            return None
        filled = is_filled.sum(axis=1).tolist()
    edges = [_edges(model, energies[c], filled[c], points, axes) for c, model in enumerate(channels)]
    return max(lower for lower, _ in edges), min(upper for _, upper in edges)


def band_bottom(channels: Sequence[ChannelModel], axes: Mask) -> float:
    """The lowest energy of the model, in Ha."""
    points = points_off_mesh(SAMPLES[-1]) * axes
    sampled = [(channel, Interpolator(channel).at_points(points).energies) for channel in channels]
    return min(_edges(channel, energies, 0, points, axes)[1] for channel, energies in sampled)


def _filled_bands(energies: Real, weights: Real, electrons: float, guess: float) -> Mask | None:
    """Which bands (channel, band) lie below a gap that holds the electrons, from samples (channel, k, band)."""
    tops, bottoms, capacities = energies.max(axis=1), energies.min(axis=1), weights.mean(axis=1)
    levels = np.append(guess, tops.ravel()[np.argsort(np.abs(tops.ravel() - guess))])
    for level in levels:
        is_filled = tops <= level
        if (is_filled | (bottoms > level)).all() and abs(capacities[is_filled].sum() - electrons) < COUNT_SLACK:
            return is_filled
    return None


def _edges(model: ChannelModel, energies: Real, filled: int, points: Real, axes: Mask) -> Window:
    """The band edges of one channel with so many filled bands, from its energies (k, band) at points (k, 3)."""
    interpolator, size, spacing = Interpolator(model), energies.shape[1], len(points) ** (-1 / max(axes.sum(), 1))
    more = np.unique(np.indices((2, 2, 2)).reshape(3, -1).T / 2 * axes, axis=0)
    if 0 < filled < size and axes.any():
        dispersion = Dispersion(model.lattice, axes)
        starts = points[np.argsort(energies[:, filled] - energies[:, filled - 1])[:TIP_SEEDS]]
        reach = 2 * spacing * np.linalg.norm(dispersion.reciprocal, axis=1).max()
        tips = CrossingSearch(model, dispersion, EXACT).above_band(starts, filled - 1, reach)
        more = np.vstack([more, starts + dispersion.fractional(tips.offsets)])
    points, energies = np.vstack([points, more]), np.vstack([energies, interpolator.at_points(more).energies])

    def summit(band: int, sign: int) -> float:
        """The largest value of ± a band, by ever smaller meshes around the best points so far."""
        best = points[np.argsort(-sign * energies[:, band])[:SEEDS]]
        around = np.unique(np.array(list(product((-1, 0, 1), repeat=3))) * axes, axis=0)
        for zoom in range(1, ZOOMS + 1):
            trials = best[:, None] + around * spacing / 2**zoom
            heights = sign * interpolator.at_points(trials.reshape(-1, 3)).energies[:, band].reshape(len(best), -1)
            best = trials[np.arange(len(best)), heights.argmax(axis=1)]
        return float(heights.max())

    return summit(filled - 1, 1) if filled else -np.inf, -summit(filled, -1) if filled < size else np.inf
