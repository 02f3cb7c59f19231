"""The density of states, weighted and resolved by spin."""

from math import ceil

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mlsmwf_hpc.arrays import Real
from mlsmwf_hpc.interpolation.interpolator import Interpolator
from mlsmwf_hpc.interpolation.twin import Bands
from mlsmwf_hpc.properties.histogram import EnergyBins
from mlsmwf_hpc.wannier.model import Model
from mlsmwf_hpc.wannier.windows import Window

BINS_PER_BROADENING = 20
OUTPUT_STRIDE = 4
GAUSSIAN_REACH = 6


class DensityOfStates:
    """Within a window, with Gaussians of standard deviation `broadening`, all in Ha."""

    def __init__(self, window: Window, broadening: float) -> None:
        step = broadening / BINS_PER_BROADENING
        # The margin keeps the end bins, which hold all states outside, beyond the Gaussian's reach.
        margin = GAUSSIAN_REACH * BINS_PER_BROADENING + 1
        inside = OUTPUT_STRIDE * ceil((window[1] - window[0]) / (OUTPUT_STRIDE * step) - 1e-9) + 1
        self._bins = EnergyBins(window[0] - margin * step, step, inside + 2 * margin)
        self._shown = slice(margin, -margin, OUTPUT_STRIDE)

    @property
    def energies(self) -> Real:
        return self._bins.energies[self._shown]

    def zero(self) -> Real:
        return np.zeros((2, self._bins.count))

    def interpolator(self, model: Model) -> Interpolator:
        return Interpolator(model, [model.weight, model.polarization])

    def summed(self, bands: Bands, k_weights: Real) -> Real:
        weights, polarizations = k_weights[:, None] * bands.expectations.swapaxes(0, 1)
        return np.array([self._bins.deposit(bands.energies, (weights + s * polarizations) / 2) for s in (1, -1)])

    def broadened(self, total: Real) -> Real:
        """States per Ha and cell (2, energy), ↑ then ↓, from the sum over the zone."""
        smooth = gaussian_filter1d(total, BINS_PER_BROADENING, axis=1, truncate=GAUSSIAN_REACH)
        return smooth[:, self._shown] / self._bins.step
