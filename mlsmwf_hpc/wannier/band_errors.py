"""How well interpolated bands agree with direct diagonalisation, away from the mesh."""

import numpy as np

from mlsmwf_hpc.arrays import Real, Window, within
from mlsmwf_hpc.units import EV

REACH = 1 * EV
SAME_EDGE = 1e-6 * EV


def band_gap(energies: Real) -> Window:
    """The edges of the gap around zero in energies (k, state), or (0, 0) if a band crosses zero."""
    filled = energies <= 0
    if np.ptp(filled.sum(axis=1)) > 0 or filled.all() or not filled.any():
        return 0.0, 0.0
    return float(energies[filled].max()), float(energies[~filled].min())


def checked_window(gap: Window, outer: Window) -> Window:
    """The window within 1 eV of the Fermi level or of its gap's edges. All energies are in Ha from that level."""
    return max(gap[0] - REACH, outer[0]), min(gap[1] + REACH, outer[1])


def window_of_model(window: Window, gap: Window, levels: Real) -> Window:
    """A window without the far side of the gap, if the model's energies (k, function) all lie on one side."""
    if not any(gap):
        return window
    lower = max(window[0], gap[0] + SAME_EDGE) if levels.min() > gap[0] + SAME_EDGE else window[0]
    upper = min(window[1], gap[1] - SAME_EDGE) if levels.max() < gap[1] - SAME_EDGE else window[1]
    return float(lower), float(upper)


def group_errors(direct: Real, interpolated: Real, window: Window) -> Real:
    """Interpolated minus direct energies of the same bands (k, band), where either is in the window."""
    return (interpolated - direct)[within(direct, window) | within(interpolated, window)]


def band_errors(direct: Real, interpolated: Real, window: Window) -> Real:
    """Interpolated minus direct energies, for all pairs of states with either one in the window.

    Both are (k, state), ascending. The model lacks some states, so at each k the two ladders are paired at
    the offset that fits best. A missing or spurious band in the window then shows as a large error.
    """
    errors = []
    for exact, model in zip(direct, interpolated, strict=True):
        in_exact, in_model = np.flatnonzero(within(exact, window)), np.flatnonzero(within(model, window))
        if len(in_exact) + len(in_model) == 0:
            continue
        candidates = []
        for offset in range(1 - len(model), len(exact)):
            rungs = np.union1d(in_exact - offset, in_model)
            candidates.append(model.take(rungs, mode="clip") - exact.take(rungs + offset, mode="clip"))
        errors.append(min(candidates, key=lambda differences: differences @ differences))
    return np.concatenate([np.zeros(0), *errors])
