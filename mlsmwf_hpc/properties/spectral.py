"""The spectral function A(k, ω) = Σ_n a_kn δ(ω − E_kn), with Lorentzians in place of the δ."""

from math import ceil

import numpy as np

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.interpolation.weighted_bands import WeightedBands

# At this spacing the samples of a Lorentzian add up to its area to within 1e-5.
STEPS_PER_WIDTH = 2


def frequencies(window: Window, width: float) -> Real:
    return np.linspace(*window, ceil(STEPS_PER_WIDTH * (window[1] - window[0]) / width - 1e-9) + 1)


def spectral_function(bands: WeightedBands, energies: Real, width: float) -> Real:
    """(2, k, energy) per Ha, ↑ then ↓, for a half width in Ha."""
    by_spin = (bands.weights[:, None] + np.array([[1], [-1]]) * bands.polarizations[:, None]) / 2
    rows = [
        weights @ (width / np.pi / ((energies - poles[:, None]) ** 2 + width**2))
        for poles, weights in zip(bands.energies, by_spin, strict=True)
    ]
    return np.stack(rows, axis=1)
