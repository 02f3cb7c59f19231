"""Isolated groups of bands: those that gaps separate from all others throughout the zone."""

import numpy as np

from mlsmwf_hpc.arrays import Complex, Integer, Mask, Real, Window, nearest_isometry, within
from mlsmwf_hpc.units import EV
from mlsmwf_hpc.wannier.windows import CLEARANCE, trial_weights

LEAST_GAP = 2 * CLEARANCE
# Trial orbitals mean a group if about half of it, or more, lies in their span.
LEAST_MEAN_WEIGHT = 0.45
# Below this overlap, symmetry or topology keeps them from some state of the group.
LEAST_OVERLAP = 1e-3
WHOLE_WEIGHT = 0.999


def band_groups(energies: Real) -> list[Integer]:
    """The bands of each isolated group, from the lowest upwards. Energies (k, band) ascend."""
    gaps = energies[:, 1:].min(axis=0) - energies[:, :-1].max(axis=0)
    return np.split(np.arange(energies.shape[1]), np.flatnonzero(gaps > LEAST_GAP) + 1)


def matching_bands(energies: Real, projections: Complex, outer: Window) -> Mask | None:
    """The bands (band,) of the isolated groups that match the trial orbitals in number and character, if any do.

    Energies are (k, band), projections (k, band, function). The groups lie within the outer window.
    """
    allowed, functions = within(energies, outer), projections.shape[2]
    weights = trial_weights(projections, allowed).mean(axis=0)
    groups = [
        bands
        for bands in band_groups(energies)
        if allowed[:, bands].all() and weights[bands].mean() > LEAST_MEAN_WEIGHT
    ]
    chosen = np.zeros(len(weights), dtype=bool)
    # Rounding lets the lower of two equal groups win.
    for group in sorted(groups, key=lambda bands: -weights[bands].mean().round(2)):
        if chosen.sum() < functions:
            chosen[group] = True
    if chosen.sum() != functions:
        return None
    overlaps = np.linalg.svd(nearest_isometry(projections * allowed[..., None])[:, chosen], compute_uv=False)
    return chosen if overlaps.min() > LEAST_OVERLAP else None


def spanned_bands(gauge: Complex, energies: Real) -> Mask | None:
    """The bands (band,) that a gauge (k, band, function) spans, if they are whole isolated groups.

    The energies (any k, band) may include k-points off the gauge's mesh.
    """
    spanned = np.sum(np.abs(gauge) ** 2, axis=2).min(axis=0) > WHOLE_WEIGHT
    is_whole = all(spanned[group].all() or not spanned[group].any() for group in band_groups(energies))
    return spanned if is_whole and spanned.sum() == gauge.shape[2] else None


def consecutive_runs(bands: Mask) -> list[Integer]:
    """The indices of the chosen bands (band,), split wherever one is skipped."""
    indices = np.flatnonzero(bands)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)


def window_around(energies: Real, bands: Mask) -> Window:
    """A window that holds the longest run of the isolated bands, and reaches nearly to the bands beside it."""
    run = max(consecutive_runs(bands), key=len)
    below, above = energies[:, : run[0]], energies[:, run[-1] + 1 :]
    lower = below.max() + CLEARANCE if below.size else energies.min() - EV
    upper = above.min() - CLEARANCE if above.size else energies.max() + EV
    return float(lower), float(upper)
