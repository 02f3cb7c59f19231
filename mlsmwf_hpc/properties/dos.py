"""The density of states, weighted and resolved by spin."""

from math import ceil

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mlsmwf_hpc.arrays import Real, Window
from mlsmwf_hpc.crystal.lattice import Lattice
from mlsmwf_hpc.crystal.symmetry import Symmetry
from mlsmwf_hpc.integration.histogram import EnergyBins
from mlsmwf_hpc.integration.integrand import Integrand
from mlsmwf_hpc.interpolation.interpolator import Operators
from mlsmwf_hpc.interpolation.model import ChannelModel
from mlsmwf_hpc.interpolation.numpy_kernel import Eigensystem

BINS_PER_BROADENING = 20
OUTPUT_STRIDE = 4
GAUSSIAN_REACH = 6


class DensityOfStates(Integrand):
    """States per Ha and cell (energy, spin) within a window, with Gaussians of standard deviation `broadening`."""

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

    @property
    def shape(self) -> tuple[int, int]:
        return self._bins.count, 2

    def operators(self, model: ChannelModel) -> Operators:
        return Operators([model.weight, model.polarization])

    def projector(self, symmetry: Symmetry, lattice: Lattice) -> Real:
        return np.full((2, 2), 0.5) if symmetry.swaps_spins.any() else np.eye(2)

    def terms(self, bands: Eigensystem, window: Window) -> Real:
        """The weights (k, spin, n)."""
        return np.array([[1, 1], [1, -1]]) / 2 @ bands.expectations

    def summed(self, energies: Real, terms: Real, k_weights: Real, levels: Real) -> Real:
        sums = [[self._bins.deposit(energies, own[:, None] * terms[:, spin]) for spin in (0, 1)] for own in k_weights]
        return np.swapaxes(sums, 1, 2)[:, None]

    def finished(self, total: Real) -> Real:
        smooth = gaussian_filter1d(total, BINS_PER_BROADENING, axis=-2, truncate=GAUSSIAN_REACH)
        return smooth[..., self._shown, :] / self._bins.step
