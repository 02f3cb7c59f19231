"""The fit of a self-energy on the real axis, which goes to the Matsubara axis by the Hilbert transform of Im Σ."""

import numpy as np
from scipy.special import xlogy

from mlsmwf_hpc.arrays import Complex, Real, hermitian_part
from mlsmwf_hpc.fitting.checks import ascending
from mlsmwf_hpc.fitting.pole_fit import LEAST_NOISE, fit_with_noise
from mlsmwf_hpc.fitting.samples import PoleFit, Samples
from mlsmwf_hpc.units import EV

DEFAULT_TEMPERATURE = EV / 40


def fit_real_axis(samples: Samples, tolerance: float, temperature: float | None = None) -> PoleFit:
    """The fit to the data's transform to the Matsubara frequencies of k_B · T in Ha."""
    data = ascending(samples)
    lowest = np.pi * (temperature or DEFAULT_TEMPERATURE)
    frequencies = lowest * (2 * np.unique(np.round(np.geomspace(1, 300 * EV / lowest, 120))) - 1)
    spectrum = hermitian_part(1j * data.values) / np.pi
    mismatch = hermitian_part(data.values[np.argmin(np.abs(data.frequencies))])
    nearest = data.frequencies[[np.argmin(np.abs(data.frequencies))]]
    static = mismatch - hermitian_part(_hilbert(data.frequencies, spectrum, nearest + 1e-12j))
    values = static + _hilbert(data.frequencies, spectrum, 1j * frequencies)
    return fit_with_noise(Samples(frequencies, values), np.full(values.shape, LEAST_NOISE * tolerance), tolerance)


def _hilbert(grid: Real, spectrum: Complex, points: Complex) -> Complex:
    distances = points[:, None] - grid
    means = -np.diff(xlogy(distances, distances), axis=1) / np.diff(grid) - 1
    weights = -np.diff(np.hstack([np.log(distances[:, :1]), means, np.log(distances[:, -1:])]), axis=1)
    return np.tensordot(weights, spectrum, 1)
